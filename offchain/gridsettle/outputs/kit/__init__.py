"""Pages, charts and CSV files, for every part of Gridsettle that shows results."""
