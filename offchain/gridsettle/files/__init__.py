"""Reading the files that people really have: tables, meter exports and price downloads."""
