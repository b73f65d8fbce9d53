"""The two things that hydrogrid needs of GDAL and rasterio does not offer.

They are called in the very library that rasterio has loaded, whose caches and drivers are the ones
that matter.
"""

import ctypes
import json
import os
import sys
from contextlib import suppress
from functools import cache
from typing import Any

import rasterio
import rasterio._base

_MULTIDIMENSIONAL = 0x10  # a flag of GDALOpenEx


def forget_downloads() -> bool:
    """Drop what GDAL remembers of files on web servers, and return whether that was possible."""
    if _library() is None:
        return False
    for prefix in (b"/vsicurl/http://", b"/vsicurl/https://"):
        _call("VSICurlPartialClearCache", None, prefix)
    return True


def describe_arrays(path: str, *arguments: str) -> dict[str, Any] | None:
    """Return what `gdalmdiminfo` says of a file with these arguments, or None if it cannot."""
    if _library() is None:
        return None
    words = (ctypes.c_char_p * (len(arguments) + 1))(*(word.encode() for word in arguments), None)
    name = _in_ascii(path).encode()
    with rasterio.Env():  # which keeps GDAL from printing
        dataset = _pointer("GDALOpenEx", name, _MULTIDIMENSIONAL, None, None, None)
        if not dataset:
            return None
        options = _pointer("GDALMultiDimInfoOptionsNew", words, None)
        text = _pointer("GDALMultiDimInfo", dataset, options)
        try:
            raw = ctypes.string_at(text) if text else b"null"
            return json.loads(raw.decode(errors="replace"), strict=False)
        except ValueError:
            return None
        finally:
            _call("VSIFree", None, text)
            _call("GDALMultiDimInfoOptionsFree", None, options)
            _call("GDALClose", None, dataset)


def _in_ascii(path: str) -> str:
    """Return a file's short name on Windows, where GDAL garbles others on their way to NetCDF.

    A disk may keep no short names, and the path then stays as it is.
    """
    if sys.platform == "win32" and not path.isascii():
        short = ctypes.create_unicode_buffer(2**15)
        if ctypes.WinDLL("kernel32").GetShortPathNameW(path, short, len(short)):
            return short.value
    return path


def _call(name: str, returns: Any, *arguments: Any) -> Any:
    library = _library()
    assert library
    return ctypes.CFUNCTYPE(returns)((name, library))(*arguments)


def _pointer(name: str, *arguments: Any) -> ctypes.c_void_p:
    return ctypes.c_void_p(_call(name, ctypes.c_void_p, *arguments))


@cache
def _library() -> ctypes.CDLL | None:
    """Unix finds GDAL's functions through a module that links to it. Windows needs its own file."""
    paths = [rasterio._base.__file__]
    if os.name == "nt":
        import psutil

        loaded = [mapping.path for mapping in psutil.Process().memory_maps()]
        paths = [path for path in loaded if os.path.basename(path).lower().startswith("gdal")]
        paths.sort(key=lambda path: "rasterio" not in path)
    for path in paths:
        with suppress(OSError):
            if hasattr(library := ctypes.CDLL(path), "GDALMultiDimInfo"):
                return library
    return None
