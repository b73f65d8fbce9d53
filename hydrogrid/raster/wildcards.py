"""Names with `*` or `?`, which the shells of Windows pass on as they are, and so does Python."""

import glob
import os
from typing import Any

from hydrogrid.errors import InputError
from hydrogrid.raster.gdal.datasets import is_remote


def expanded(raster: Any) -> Any:
    """Return the raster, or list of rasters, with the files that each pattern matches in its place.

    They come in the order of their names. A pattern that matches one file stands for that file.
    """
    if type(raster) in (list, tuple):
        return [tile for each in raster for tile in _matches(each)]
    tiles = _matches(raster)
    return tiles[0] if len(tiles) == 1 else tiles


def _matches(raster: Any) -> list[Any]:
    name = os.fspath(raster) if isinstance(raster, str | os.PathLike) else ""
    drive, rest = os.path.splitdrive(name)  # a drive may be written \\?\C:
    if not {"*", "?"} & set(rest) or is_remote(name) or os.path.lexists(name):
        return [raster]
    if found := glob.glob(drive + rest.replace("[", "[[]")):
        return sorted(found)
    if ":" in rest or name.startswith(("/vsi", "<")):  # GDAL's own syntax
        return [raster]
    raise InputError(f"No file matches {name}. Check the folder and the pattern.")
