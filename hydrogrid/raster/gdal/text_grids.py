"""Whether GDAL would read an ASCII grid rightly.

hydrogrid parses a grid that it is given. But one in an archive or behind a VRT is GDAL's to read,
and GDAL takes a word for 0, ignores GRASS's multiplier, and drops surplus values, all in silence.
"""

import re
from typing import IO, Any

import numpy as np

from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.raster.gdal.datasets import file_on_disk, opened

DRIVERS = ("AAIGrid", "GRASSASCIIGrid")

_HEADER = re.compile(rb"(?:[\r\n]*(?!nan|null\s)[a-z_]+[ \t:]+\S+[ \t]*(?=[\r\n]))*")
_MULTIPLIER = re.compile(rb"multiplier[ \t:]++(?!1(\.0*)?\s)")
_NODATA_WORD = re.compile(rb"(?:nodata_value|null)[ \t:]+(nan|null)\s")
_OF_NUMBERS = b"0123456789+-.,e \t\r\n\0\x1a"
_CHUNK = 2**20


def check_text_grid(dataset: Any, name: str) -> None:
    """Refuse a grid that GDAL would misread. If its text is out of reach, say what may happen."""
    path = dataset.files[0] if dataset.files else dataset.name
    if path.startswith("/vsimem/"):
        return
    cells = dataset.height * dataset.width
    if path.startswith("/vsigzip/") and (archive := file_on_disk(path)):
        import gzip

        with gzip.open(archive) as unpacked:
            fault = _misreading(unpacked, cells)  # type: ignore[arg-type]
    else:
        with opened(path) as found:
            if found is None:
                notice(f"In {name} any word counts as 0. If it has some, give a copy on disk.")
                return
            fault = _misreading(found[0], cells)
    if fault:
        raise InputError(
            f"{name} {fault}, which GDAL misreads in an archive or behind a VRT. "
            "Give the ASCII grid itself, unpacked; several make a mosaic."
        )


def _misreading(file: IO[bytes], cells: int) -> str | None:
    """Return what a grid's text has that GDAL gets wrong, if anything."""
    text = file.read(_CHUNK).lower()
    header = _HEADER.match(text)
    end = header.end() if header else 0
    if _MULTIPLIER.search(text, 0, end + 1):
        return "has a multiplier"
    nodata = _NODATA_WORD.search(text, 0, end + 1)
    harmless = _OF_NUMBERS + (nodata[1] if nodata else b"")
    text, values, in_value = text[end:], 0, False
    while text:
        if text.translate(None, harmless):
            return "has words or other marks among its values"
        filled = np.frombuffer(text, np.uint8) > ord(" ")
        values += int(np.count_nonzero(filled[1:] > filled[:-1]) + (filled[0] and not in_value))
        text, in_value = file.read(_CHUNK).lower(), bool(filled[-1])
    return "has more values than its header says" if values > cells else None
