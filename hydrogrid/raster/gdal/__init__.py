"""Opening files through GDAL, and checking what it would pass over in silence."""
