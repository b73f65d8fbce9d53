"""The columns that describe catchments: their options, their names and their values."""
