"""Writing a GeoPackage, or one layer of it, with SQL."""
