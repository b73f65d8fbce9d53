"""The QGIS plugin, which imports nothing from hydrogrid, and beside it its installer."""
