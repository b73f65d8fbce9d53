"""Signs that a raster is not what it is taken for, gathered while it is read anyway."""

import math
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import Floats, Validity
from hydrogrid.store.grid import Box

_CLIFF = 20  # ground that never comes nearer to 0 than this has no coast
_CUSTOMARY = (
    -999999,
    -99999,
    65535,
    -32768,
    32767,
    -32767,
    -9999,
)  # as `worse_untagged` ranks them
_ABSURD = 1e36  # NetCDF's default for no data lies beyond this, and so does float32's limit
_SAMPLES = 16  # rows, and columns
# What a raster of esri codes may hold, as unsigned or signed bytes, and the bit of each direction.
_ESRI_BITS = {2**k: 2**k for k in range(8)} | {-128: 128} | dict.fromkeys((0, 247, 255, -9, -1), 0)


class Survey(NamedTuple):
    """What the stored numbers of a raster's valid cells, or of one box of them, are like."""

    lowest: float = math.inf
    lowest_not_zero: float = math.inf
    cells: float = 0
    """How many were looked at, valid or not."""
    edge_cells: float = 0
    edge_zeros: float = 0
    gaps: float = 0
    """How many of the boxes hold an invalid cell."""
    codes: float = 0
    """The sum of the distinct esri direction codes that occur, or -1 if another number does."""
    untagged: float = 0
    """A customary nodata value that is there as a real one, or 0."""

    @classmethod
    def of(cls, measured: Floats, box: Box, shape: tuple[int, int]) -> "Survey":
        """Return the survey of one box in a raster of this shape."""
        floats, lowest, highest, gaps = measured
        not_zero = np.where(floats > 0, floats, np.inf).min() if lowest == 0 else lowest
        sides = floats[0], floats[:, 0], floats[-1], floats[:, -1]
        outer = box.row, box.col, shape[0] - box.row - box.height, shape[1] - box.col - box.width
        edges = [side for side, beyond in zip(sides, outer, strict=True) if not beyond]
        zeros = sum(int(np.count_nonzero(edge == 0)) for edge in edges)
        codes, untagged = _esri_codes(floats, lowest, highest), _untagged(floats, lowest, highest)
        return cls(
            lowest, not_zero, floats.size, sum(map(len, edges)), zeros, gaps, codes, untagged
        )

    def joined(self, other: "Survey") -> "Survey":
        """Return the survey of both parts together."""
        return Survey(
            min(self.lowest, other.lowest),
            min(self.lowest_not_zero, other.lowest_not_zero),
            self.cells + other.cells,
            self.edge_cells + other.edge_cells,
            self.edge_zeros + other.edge_zeros,
            self.gaps + other.gaps,
            int(self.codes) | int(other.codes),
            worse_untagged(self.untagged, other.untagged),
        )

    @property
    def like_directions(self) -> bool:
        """Whether it has too many cells and too many esri codes, and nothing else, to be ground."""
        return self.cells > 1000 and self.codes > 0 and int(self.codes).bit_count() >= 6

    @property
    def collared(self) -> bool:
        """Whether zeros line most of the edge, or a good part of it below ground far above 0."""
        share = self.edge_zeros / max(self.edge_cells, 1)
        enough = 0.2 if self.lowest_not_zero > _CLIFF else 0.75
        return self.lowest_not_zero < math.inf and share > enough


def untagged_nodata(floats: Array) -> float:
    """Return a customary nodata value that some cells hold as a real one, or 0."""
    lowest = np.fmin.reduce(floats, None, initial=np.inf)
    return _untagged(floats, lowest, np.fmax.reduce(floats, None, initial=-np.inf))


def worse_untagged(first: float, second: float) -> float:
    """Return the one of two such values to tell the user of, whichever came first."""
    return max(first, second, key=lambda value: (abs(value), value))


def _untagged(floats: Array, lowest: float, highest: float) -> float:
    """Return `untagged_nodata`, given the extremes, which spare real ground any further look."""
    for extreme in sorted((float(lowest), float(highest)), key=abs, reverse=True):
        if _ABSURD < abs(extreme) < math.inf:
            return extreme
    for value in _CUSTOMARY:
        within = lowest <= value if value < 0 else highest == value
        if within and (floats == value).any():
            return value
    return 0.0


def _esri_codes(floats: Array, lowest: float, highest: float) -> int:
    """Return `Survey.codes` for one box. Real ground is mostly told by its extremes alone."""
    if lowest == math.inf:
        return 0
    if lowest not in _ESRI_BITS or highest not in _ESRI_BITS:
        return -1
    values = [lowest] if lowest == highest else np.unique(floats[~np.isnan(floats)]).tolist()
    if not _ESRI_BITS.keys() >= set(values):
        return -1
    return sum({_ESRI_BITS[value] for value in values})


def valid_share(source: Source) -> float:
    """Return about how much of a raster is valid, from a lattice of its cells."""
    validity, middles = Validity(source.band, source.name), (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    rows, cols = ((middles * size).astype(int).tolist() for size in source.georeference.shape)
    invalid = [validity.invalid(source.read(Box(row, col, 1, 1))) for row in rows for col in cols]
    return 1 - float(np.mean(invalid))
