"""A source is one band of a raster, readable box by box, wherever its cells are kept."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.raster.georeference import Georeference
from hydrogrid.store.grid import Box


@dataclass(frozen=True)
class Band:
    """What the stored numbers mean."""

    dtype: np.dtype[Any]
    nodata: float | None = None
    masked: bool = False
    """Whether a mask may mark invalid cells, besides the nodata value."""
    scale: float = 1.0
    offset: float = 0.0
    units: str = ""
    description: str = ""
    tags: dict[str, str] = field(default_factory=dict)
    extra_nodata: float | None = None
    """A second value for invalid cells, given by the user. Files have no place for it."""

    @property
    def fill_value(self) -> Any:
        """What to store in an invalid cell."""
        if self.nodata is not None and holds(self.dtype, self.nodata):
            return self.dtype.type(self.nodata)
        return self.dtype.type(math.nan if self.dtype.kind == "f" else 0)


def holds(dtype: np.dtype[Any], value: float) -> bool:
    """Return whether cells of this dtype can have this value, give or take float rounding."""
    if dtype.kind == "f":
        return not math.isfinite(value) or abs(value) <= float(np.finfo(dtype).max) * (1 + 1e-8)
    limits = np.iinfo(dtype)
    return math.isfinite(value) and value == int(value) and limits.min <= value <= limits.max


class Cells(NamedTuple):
    """A box of stored numbers. They may be shared: never change them."""

    values: Array
    masked: Array | None = None
    """True where the band's mask, if it has one, marks a cell invalid."""


class Source(ABC):
    """What every reader offers: a name, a place, the meaning of its numbers, and boxes of them."""

    name: str
    """What to call it in a message."""
    georeference: Georeference
    band: Band
    size: int
    """Bytes at rest, for I/O counts."""
    bands: int = 1
    """How many bands or time steps the file has to choose from. An alpha band does not count."""
    block: tuple[int, int] = (1, 1)
    """The least box that a read must decode."""
    striped: bool = False
    """Whether blocks span the width, so that it is best read in bands of rows."""
    shares_cells: bool = True
    """Whether what `read` returns may be kept by another, and so must never be changed."""
    identity: str | None = None
    """Equal only for equal contents. None where that is not known, which rules out resuming."""
    paths: tuple[str, ...] = ()
    """The files behind it, which must never be written to."""
    palette: bool = False
    """Whether it has a colour table, as pictures and rasters of classes do."""
    placed_by: str = ""
    """What places it in the absence of a transform, such as control points. That is not used."""
    converted_to_metres: bool = False
    """Whether its coordinates, in another unit and without a CRS, were turned into metres."""
    keeps: object = None
    """What must stay alive for it to be read."""

    @abstractmethod
    def read(self, box: Box) -> Cells:
        """Return a box in the file's own order of rows and columns. Safe from several threads."""

    @property
    def open_files(self) -> int:
        """How many handles `close` may release."""
        return 1

    def close(self) -> None:  # noqa: B027
        """Release files. A later read opens them again."""

    def read_north_up(self, box: Box) -> Cells:
        """Return a box counted from the north-west."""
        where = self.georeference
        values, masked = self.read(where.flip_box(box))
        return Cells(where.flip(values), None if masked is None else where.flip(masked))

    def _place_of(self, box: Box) -> str:
        """Return the words for the north-west cell of a box that is in the file's own order."""
        return self.georeference.place(*self.georeference.flip_box(box)[:2])
