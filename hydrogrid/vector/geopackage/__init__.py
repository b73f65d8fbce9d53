"""Changing one layer of a GeoPackage with SQL, where GDAL would take several transactions."""
