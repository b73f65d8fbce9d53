"""Points and shapes from CSV, RDB, workbooks and data frames."""
