"""The kinds of raster that are read and written, each as a `Source`."""
