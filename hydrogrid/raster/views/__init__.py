"""Rasters that are made from others whenever a box of them is read."""
