"""A flood with one level: the low cells that are 8-connected, through low cells, to a source.

Each cluster finds its parts of the low ground, and gives a part the value 0 if it holds a source
and 1 if not. The least value over a whole component then tells whether water reaches it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.components.parts import Parts, PartValues, cluster_parts, least_values
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.graph.skeleton.narrowing import narrow
from hydrogrid.hydrology.depressions.gaps import edge_cells
from hydrogrid.hydrology.surroundings import neighbours_toward
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.masks import Mask
from hydrogrid.store.shelf import Shelf

NEEDS = Needs(task=48, layers=5 / 8, boundary=256)
"""A cell takes up to 24 bytes for its height and its depth on the way, 12 for its part's number and
the sets, and a few masks. Five masks are stored, at a bit a cell. Merges are as in `labelling`."""


class Level(NamedTuple):
    """The height of the water, in the numbers that the heights are in."""

    number: float
    limit: float
    """What a cell must be lower than. It is `number`, rounded as the heights were when stored."""
    metres: float
    """What a difference of 1 stands for."""

    def covers(self, heights: Array) -> Array:
        """Return which heights are lower. A float64 keeps float32 ones from rounding the limit."""
        return np.less(heights, np.float64(self.limit))


class LowGround:
    """The cells that are lower than a level, and those that are invalid, noted in one pass."""

    def __init__(self, engine: Engine, heights: Layer, level: Level) -> None:
        self._engine = engine
        self.low = Mask(engine.scratch, "low cells", engine.grid)
        self.gaps = Mask(engine.scratch, "invalid cells", engine.grid)
        task = partial(_note_low, heights, level, self.low, self.gaps)
        engine.map("low ground", task, writes=[self.low.shelf, self.gaps.shelf])

    def from_sources(self, sources: Layer) -> Mask:
        """Return the low cells that water reaches from the true cells of `sources`."""
        return self._reached("flood", _Spread(self.low, None, sources, from_edge=False))

    def from_outlets(self) -> Mask:
        """Return the low cells that water reaches from the edge, or from any invalid cell."""
        return self._reached("flood", _Spread(self.low, self.gaps, self.gaps, from_edge=True))

    def from_outside(self) -> Mask:
        """Return what `from_outlets` does, if no water comes out of enclosed voids."""
        return self._reached("open sea", _Spread(self.low, self.gaps, None, from_edge=True))

    def wet_outlet(self, wet: Mask) -> tuple[int, int] | None:
        """Return the first wet cell on the raster's edge or beside an invalid one, if any is."""
        firsts = self._engine.each("wet outlets", partial(_first_wet_outlet, wet, self.gaps))
        return min(filter(None, firsts), default=None)

    def _reached(self, phase: str, spread: "_Spread") -> Mask:
        engine = self._engine
        summaries = engine.map(phase, partial(_summarise, spread))
        dry = least_values(engine, f"{phase} between clusters", summaries)
        wet = Mask(engine.scratch, f"{phase} cells", engine.grid)
        engine.map(f"{phase} in clusters", partial(_note_wet, spread, dry, wet), writes=[wet.shelf])
        return wet


def depths_below(ground: Layer, wet: Mask, level: Level) -> Layer:
    """Return the depth in float64 metres: 0 where it is dry, and NaN where `ground` is invalid.

    A cell that water only passes under, as in a culvert, is dry.
    """
    return DerivedLayer(ground.grid, np.float64, np.nan, partial(_depths, ground, wet, level))


class _Spread(NamedTuple):
    """Where water can go, and where it starts."""

    low: Mask
    gaps: Mask | None
    """Invalid cells, if water crosses them."""
    sources: Layer | None
    from_edge: bool

    def parts(self, cluster: int) -> tuple[Parts, Array]:
        """Return a cluster's parts, and by their numbers whether each lacks a source of its own."""
        grid = self.low.grid
        parts = cluster_parts(DerivedLayer(grid, bool, False, self._open_cells), cluster)
        dry = np.ones(len(parts.firsts) + 1, bool)
        if self.from_edge:
            dry[parts.numbers[edge_cells(boundary_shape(grid, cluster))]] = False
        if self.sources is not None and len(parts.firsts):
            dry[parts.numbers[self.sources.read(cluster).ravel()]] = False
        return parts, dry

    def _open_cells(self, cluster: int) -> Array:
        low = self.low.read(cluster)
        return low | self.gaps.read(cluster) if self.gaps and self.gaps.count(cluster) else low


def _note_low(heights: Layer, level: Level, low: Mask, gaps: Mask, cluster: int) -> None:
    cells = heights.read(cluster)
    low.write(cluster, level.covers(cells))
    gaps.write(cluster, np.isnan(cells))


def _summarise(spread: _Spread, cluster: int) -> Arrays:
    parts, dry = spread.parts(cluster)
    return narrow(PartValues(parts.members, parts.bits, dry[parts.shared].astype(np.int64)))


def _note_wet(spread: _Spread, shared_dry: Shelf, wet: Mask, cluster: int) -> None:
    cells = spread.low.read(cluster)
    if spread.low.count(cluster):
        parts, dry = spread.parts(cluster)
        dry[parts.shared] = only(shared_dry[cluster])
        cells = cells & ~dry.take(parts.numbers).reshape(cells.shape)
    wet.write(cluster, cells)


def _first_wet_outlet(wet: Mask, gaps: Mask, cluster: int) -> tuple[int, int] | None:
    if not wet.count(cluster):
        return None
    box, padded = wet.grid.box(cluster), gaps.padded(cluster)
    outlets = np.zeros(box.shape, bool)
    for k in range(8):
        outlets |= neighbours_toward(padded, k)
    outlets.ravel()[edge_cells(boundary_shape(wet.grid, cluster))] = True
    if not (found := outlets & wet.read(cluster)).any():
        return None
    row, col = divmod(int(found.argmax()), box.width)
    return box.row + row, box.col + col


def _depths(ground: Layer, wet: Mask, level: Level, cluster: int) -> Array:
    cells = ground.read(cluster)
    depths = np.where(np.isnan(cells), np.nan, 0.0)
    if wet.count(cluster):
        under = wet.read(cluster) & level.covers(cells)
        np.subtract(np.float64(level.number), cells, out=depths, where=under)
        depths *= level.metres
    return depths
