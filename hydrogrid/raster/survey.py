"""Signs of nodata that a raster does not declare, gathered while it is read anyway."""

import math
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import HUGE, Validity
from hydrogrid.store.grid import Box

_CLIFF = 20  # ground that never comes nearer to 0 than this has no coast
_SAMPLES = 16  # rows, and columns


class Survey(NamedTuple):
    """Of stored numbers, on valid cells."""

    lowest: float = math.inf
    lowest_not_zero: float = math.inf
    cells: float = 0
    """How many were looked at, valid or not."""
    edge_cells: float = 0
    edge_zeros: float = 0

    @classmethod
    def of(cls, floats: Array, box: Box, shape: tuple[int, int]) -> "Survey":
        """Of one box in a raster of this shape."""
        lowest = not_zero = floats.min()
        if np.isnan(lowest):
            lowest = not_zero = np.fmin.reduce(floats, None, initial=np.inf)
        if lowest == 0:
            not_zero = np.where(floats > 0, floats, np.inf).min()
        sides = floats[0], floats[:, 0], floats[-1], floats[:, -1]
        outer = box.row, box.col, shape[0] - box.row - box.height, shape[1] - box.col - box.width
        edges = [side for side, beyond in zip(sides, outer, strict=True) if not beyond]
        zeros = sum(int(np.count_nonzero(edge == 0)) for edge in edges)
        return cls(lowest, not_zero, floats.size, sum(map(len, edges)), zeros)

    def joined(self, other: "Survey") -> "Survey":
        sums = (ours + theirs for ours, theirs in zip(self[2:], other[2:], strict=True))
        return Survey(min(self[0], other[0]), min(self[1], other[1]), *sums)

    @property
    def untagged(self) -> float | None:
        """A customary nodata value that is there as a real one."""
        return (
            self.lowest if self.lowest in (-9999, -32767, -32768) or self.lowest < -HUGE else None
        )

    @property
    def collared(self) -> bool:
        """Whether zeros line most of the edge, or a good part of it below ground far above 0."""
        share = self.edge_zeros / max(self.edge_cells, 1)
        enough = 0.2 if self.lowest_not_zero > _CLIFF else 0.75
        return self.lowest_not_zero < math.inf and share > enough


def valid_share(source: Source) -> float:
    """About how much of a raster is valid, from a lattice of its cells."""
    validity, middles = Validity(source.band, source.name), (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    rows, cols = ((middles * size).astype(int).tolist() for size in source.georeference.shape)
    invalid = [validity.invalid(source.read(Box(row, col, 1, 1))) for row in rows for col in cols]
    return 1 - float(np.mean(invalid))
