"""Rasters on a web server, which GDAL fetches range by range."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import rasterio
from rasterio.errors import RasterioError

from hydrogrid.errors import FetchError
from hydrogrid.raster.formats.file_source import FileSource
from hydrogrid.raster.gdal.datasets import root_cause
from hydrogrid.store.grid import Box

_PATIENCE = 30  # seconds of silence
_DEFAULTS = {
    "GDAL_HTTP_MAX_RETRY": "3",
    "GDAL_HTTP_RETRY_DELAY": "0.5",
    "GDAL_HTTP_CONNECTTIMEOUT": str(_PATIENCE),
    "GDAL_HTTP_LOW_SPEED_TIME": str(_PATIENCE),
    "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
}


def is_url(path: str) -> bool:
    return path.removeprefix("/vsicurl/").startswith(("http://", "https://"))


class HttpSource(FileSource):
    """A file at a URL. Its identity is the version that the server gives it, if any."""

    def __init__(self, url: str, band: int | None = None) -> None:
        self._options = {
            name: value
            for name, value in _DEFAULTS.items()
            if name not in os.environ
            and not (rasterio.env.hasenv() and name in rasterio.env.getenv())
        }
        super().__init__(url, band)
        with self._dataset() as dataset:
            # GDAL may add a sidecar's ending to the query, and so find the same file again.
            alone = len({name.partition("?")[0] for name in dataset.files}) == 1
        headers = _headers(url.removeprefix("/vsicurl/")) if alone else {}
        if (length := headers.get("content-length", "")).isdecimal() and int(length):
            self.size = int(length)
            if version := _version(headers):
                self.identity = repr((url, band, length, version))

    @contextmanager
    def _dataset(self) -> Iterator[Any]:
        with rasterio.Env(**self._options), super()._dataset() as dataset:
            yield dataset

    def _unopened(self, error: RasterioError) -> FetchError:
        return FetchError(
            f"{self.name} cannot be opened as a raster ({root_cause(error)}). Check the address, "
            "and that the server accepts range requests; else download the file."
        )

    def _unread(self, box: Box, error: RasterioError) -> FetchError:
        return FetchError(
            f"{self.name} cannot be fetched near {self._place_of(box)} ({root_cause(error)}). "
            "Check the connection and the file on the server, and run the same command again."
        )


def _version(headers: dict[str, str]) -> str | None:
    """Return what tells this content from any other that the address has had, or will have.

    A time of change that is the present second does not: the file may change again within it.
    """
    changed = headers.get("last-modified")
    return headers.get("etag") or (changed if changed != headers.get("date") else None)


def _headers(url: str) -> dict[str, str]:
    """Return what the server says about the file, by which a resumed run knows that it is
    unchanged."""
    from http.client import HTTPException
    from urllib.request import Request, urlopen

    with (
        suppress(OSError, ValueError, HTTPException),
        urlopen(Request(url, method="HEAD"), timeout=_PATIENCE) as response,
    ):
        return {name.lower(): value for name, value in response.headers.items()}
    return {}
