"""Writing features as a vector file or a table."""
