"""Points, tables and features in, and vector files out."""
