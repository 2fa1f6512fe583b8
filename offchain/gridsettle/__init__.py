"""A local electricity market, checked against the grid's physics. This package has no chain in it."""
