"""Opening a dataset, and finding the files behind the names that GDAL knows it by."""

import os
import re
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning

from hydrogrid.raster.gdal.settings import default_settings

_opening = threading.RLock()  # catch_warnings changes state that threads share
_VARIABLE = r'(?is)((?:netcdf|hdf5|gpkg):)(?:"(.+)"|(.+?))((?::(?![\\])[^:"]*)?)'
_ARCHIVE = r"(?s)/vsi(?:zip|gzip|tar)/(.*)"


def open_dataset(path: str | Path, mode: str = "r", **profile: Any) -> Any:
    """Open a dataset without rasterio's warning about plain images, for which we have a notice."""
    with _opening, warnings.catch_warnings(), np.errstate(over="ignore"), default_settings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(path, mode, **profile)


def open_with(path: str, settings: dict[str, str], open_options: dict[str, str]) -> Any:
    """Open a dataset under settings that must not reach one that another thread is opening."""
    with _opening, default_settings(settings):
        return open_dataset(path, **open_options)


def root_cause(error: BaseException) -> str:
    """Return GDAL's own words for an error, on one line."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".")


def is_remote(name: str) -> bool:
    """Return whether GDAL would fetch this name, or an archive that it lies in, from a server."""
    return "/vsicurl" in name or "http://" in name or "https://" in name


def container(name: str) -> str:
    """Return the file in a name such as NETCDF:"dem.nc":z, or any other name as it is."""
    if ":" in name and not os.path.exists(name) and (parts := re.fullmatch(_VARIABLE, name)):
        return parts[2] or parts[3]
    return name


def resolved(name: str, folder: str = "") -> str:
    """Return a name that means the same from any folder. A relative one counts from `folder`."""
    path = container(name)
    if is_remote(name) or not os.path.exists(whole := os.path.join(folder, path)):
        return name
    if path == name:
        return _srtm_tile_in(os.path.abspath(whole))
    parts = re.fullmatch(_VARIABLE, name)
    assert parts
    quote = "" if parts[1].upper() == "GPKG:" and not parts[2] else '"'
    return f"{parts[1].upper()}{quote}{os.path.abspath(whole)}{quote}{parts[4]}"


def file_on_disk(name: str) -> str | None:
    """Return the file that holds what GDAL calls `name`: itself, its container or its archive."""
    if os.path.isfile(path := container(name)):
        return path
    return _archive_and_member(path)[0]


@contextmanager
def opened(name: str) -> Iterator[tuple[IO[bytes], int] | None]:
    """Yield a file on disk or in a zip archive with its size, or None if it is out of reach."""
    archive, member = _archive_and_member(name)
    if os.path.isfile(name) and os.access(name, os.R_OK):
        with open(name, "rb") as file:
            yield file, os.path.getsize(name)
    elif archive and name.startswith("/vsizip/"):
        import zipfile

        try:
            with zipfile.ZipFile(archive) as zipped:
                entry = zipped.getinfo(member) if member else zipped.infolist()[0]
                inner = zipped.open(entry)
        except (zipfile.BadZipFile, LookupError, OSError, RuntimeError):
            yield None
        else:
            with inner:
                yield inner, entry.file_size
    else:
        yield None


def header_texts(names: Iterable[str], endings: tuple[str, ...]) -> Iterator[str]:
    """Yield the text of each of these files whose name has one of the endings."""
    for name in names:
        if name.lower().endswith(endings):
            with opened(name) as found:
                text = found[0].read(2**20).decode(errors="replace") if found else ""
            yield text


def _srtm_tile_in(path: str) -> str:
    """Return the tile in a .hgt.zip that GDAL would miss, as it has another name; else the path."""
    if path.lower().endswith(".hgt.zip"):
        import zipfile

        with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(path) as archive:
            tiles = [name for name in archive.namelist() if name.lower().endswith(".hgt")]
            if len(tiles) == 1 and f"{tiles[0]}.zip" != os.path.basename(path):
                return f"/vsizip/{{{path}}}/{tiles[0]}"
    return path


def _archive_and_member(name: str) -> tuple[str | None, str]:
    if name.startswith("/vsi") and (inside := re.fullmatch(_ARCHIVE, name)):
        parts = re.sub(r"^\{(.*)\}", r"\1", inside[1]).split("/")
        for count in range(1, len(parts) + 1):
            if os.path.isfile(archive := "/".join(parts[:count])):
                return archive, "/".join(parts[count:])
    return None, ""
