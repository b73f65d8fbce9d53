"""Why a file cannot be opened or read as a raster.

GDAL says much the same of an empty file, a shapefile and half a GeoTIFF. These functions look at
the file itself, and only once GDAL has failed.
"""

import os
import re
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from hydrogrid.errors import InputError
from hydrogrid.raster.gdal.completeness import is_cut_short, truncated
from hydrogrid.raster.gdal.datasets import container, file_on_disk, opened

_UNKNOWN_FORMAT = "not recognized as"
_RAN_OUT = (
    r"(?i)failed to read (scanline|block|\d+ bytes)|unable to read (block|\d+ bytes|data page)"
    r"|file (is )?(too )?short|or read (profile|of \d+)|\.bt read failed|can't read ?(\(|from)"
    r"|read of \d+ bytes .* failed|premature end|image file is too small|stream too short"
    r"|inconsistent with stream length"
)
"""How the drivers of formats that do not record their length say that a file ended early."""
_VECTOR_SUFFIXES = (
    *(".shp", ".shx", ".dbf", ".geojson", ".geojsonl", ".geojsons", ".topojson"),
    *(".fgb", ".kml", ".kmz", ".gml", ".gpx", ".gdb", ".tab", ".mif", ".dxf"),
)
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".ods", ".rdb", ".parquet")
_VECTOR_TEXT = rb'"type"\s*:\s*"(Feature|Topology|(Multi)?(Point|LineString|Polygon))|<OGRVRT|<kml'
_SRTM_SIZES = (2 * 1201**2, 2 * 1801 * 3601, 2 * 3601**2)


def why_unopened(name: str, path: str, cause: str) -> InputError:
    """Return the error for a raster that GDAL could not open, for the `cause` that it gave."""
    file = file_on_disk(path) or container(path)
    if not os.path.exists(file):
        if os.path.isdir(folder := os.path.dirname(file)) and not os.access(folder, os.X_OK):
            return _forbidden(name)
        if ":" not in file[2:]:
            return InputError(f"{container(name)} does not exist. Check the path.")
        return InputError(f"{name} cannot be opened as a raster ({cause}). Check the name.")
    if not os.access(file, os.R_OK):
        return _forbidden(name)
    if _holds_features(Path(file)):
        return vector_file(name)
    if os.path.isdir(file):
        return InputError(f"{name} is a folder, not a raster. Name a raster file in it.")
    if not os.path.getsize(file):
        return InputError(f"{name} is empty: it has 0 bytes. Get a fresh copy.")
    if Path(file).suffix.lower() in _TABLE_SUFFIXES:
        return InputError(
            f"{name} is a table or a vector file of points, not a raster. Give a raster here, "
            "such as a GeoTIFF; points must first be interpolated to a grid."
        )
    if _ends_early([file, path], cause) or _is_part_of_srtm_tile(file):
        return truncated(name)
    if file != path:
        unpack = ", or unpack it" if path.startswith("/vsi") else ""
        return InputError(f"{name} names no raster in {file} ({cause}). Check the name{unpack}.")
    if (members := _members(Path(file))) and not file.lower().endswith(".hgt.zip"):
        return InputError(
            f"{name} is a zip archive, not a raster. Unpack it, or name the raster in it, as in "
            f"/vsizip/{name}/{max(members, key=members.__getitem__)}"
        )
    if _UNKNOWN_FORMAT in cause and is_cut_short(file) is None:
        return InputError(
            f"{name} is not a raster in any format that GDAL knows. Check that it is the right "
            "file, and that any header file lies beside it."
        )
    return InputError(f"{name} is damaged, or is not a raster that GDAL can read ({cause}).")


def why_unread(name: str, paths: Iterable[str], place: str, cause: str) -> InputError:
    """Return the error for a raster, made of these files, whose cells at `place` GDAL refused."""
    paths = list(paths)
    for path in paths:
        if not os.path.exists(path):
            return InputError(f"{path} disappeared while it was being read. Put it back.")
        if is_cut_short(path):
            return truncated(
                name if path == os.path.abspath(name) else f"{path}, a part of {name},"
            )
    fault = "truncated" if _ends_early(paths, cause) else "damaged"
    return InputError(
        f"{name} is {fault}: it cannot be read near {place} ({cause}). Get a fresh copy."
    )


def vector_file(name: str) -> InputError:
    return InputError(
        f"{name} is a vector file, but a raster is needed here. Check the order of the arguments, "
        "or rasterize it first."
    )


def _forbidden(name: str) -> InputError:
    return InputError(f"{name} cannot be read: permission denied. Check who may read it.")


def _ends_early(paths: list[str], cause: str) -> bool:
    """Return whether a header, GDAL's words or a last line that breaks off show truncation."""
    if verdicts := [verdict for path in paths if (verdict := is_cut_short(path)) is not None]:
        return any(verdicts)
    if re.search(_RAN_OUT, cause):
        return True
    largest = max(filter(os.path.isfile, paths), key=os.path.getsize, default="")
    return _UNKNOWN_FORMAT not in cause and _breaks_off(largest)


def _breaks_off(path: str) -> bool:
    """Return whether text ends within a line. USGS DEMs have records of 1,024 bytes, not lines."""
    with opened(path) as found:
        if found is None or not found[1] or not re.fullmatch(rb"[\s -~]+", found[0].read(1024)):
            return False
        file, size = found
        file.seek(-1, os.SEEK_END)
        return file.read(1) not in b"\r\n>" and size % 1024 != 0


def _is_part_of_srtm_tile(path: str) -> bool:
    """Return whether a file that is named as an SRTM tile is too short to be one."""
    if not re.fullmatch(r"(?i)[ns]\d\d[ew]\d{3}.*\.hgt(\.zip)?", os.path.basename(path)):
        return False
    size = max(_members(Path(path)).values(), default=os.path.getsize(path))
    return size < max(_SRTM_SIZES) and size not in _SRTM_SIZES


def _holds_features(path: Path) -> bool:
    if path.suffix.lower() in _VECTOR_SUFFIXES:
        return True
    if path.is_dir():
        inside = {Path(name).suffix.lower() for name in os.listdir(path)}
        return ".shp" in inside and not inside & {".tif", ".tiff", ".adf"}
    parts = [part.lower() for member in _members(path) for part in Path(member).parts]
    if any(part.endswith((*_VECTOR_SUFFIXES, ".gpkg")) for part in parts):
        return not any(part.endswith((".tif", ".tiff")) for part in parts)
    with open(path, "rb") as file:
        head = file.read(4096)
    if head.startswith(b"SQLite format 3"):
        return _has_feature_tables(path)
    return bool(re.search(_VECTOR_TEXT, head))


def _has_feature_tables(path: Path) -> bool:
    """Return whether a GeoPackage or SpatiaLite database has no raster, but other layers."""
    import sqlite3

    address = f"{path.absolute().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
        tables = {name for (name,) in database.execute("select name from sqlite_master")}
        if "gpkg_contents" not in tables:
            return "geometry_columns" in tables
        kinds = {kind for (kind,) in database.execute("select data_type from gpkg_contents")}
        return kinds <= {"features", "attributes"}
    return False


def _members(path: Path) -> dict[str, int]:
    """Return the sizes of the files in a zip archive, by name. Any other file has none."""
    import zipfile

    with suppress(zipfile.BadZipFile, OSError, ValueError), zipfile.ZipFile(path) as archive:
        return {entry.filename: entry.file_size for entry in archive.infolist()}
    return {}
