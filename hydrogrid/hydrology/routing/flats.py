"""Directions across flats, away from high ground and toward exits (Barnes, Lehman and Mulla 2014).

A flat cell points at the flat neighbour with the least 2a - b, where a counts steps from the exits
and b from higher ground. Neighbouring flat cells are equally high, so flats need no labels: these
are two breadth-first searches through all flat cells.

Each cluster first searches alone, and keeps only its frame: the counts on its boundary and halo,
two cells wide, which it shares with the four clusters beside it. The cluster queue then revisits
those to which a neighbour's frame offers a lower count. A revisit needs just one bit a cell, and
walks only the flats that the offer reaches, so a channel that winds through the same clusters
thousands of times costs its length. With the frames exact, each cluster finishes alone.
"""

from functools import lru_cache, partial

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.routing import flat_steps
from hydrogrid.hydrology.routing.flat_exchange import NO_BOARDS, Exchange, Frames
from hydrogrid.hydrology.routing.flat_steps import (
    BY_EXIT,
    BY_HIGH,
    IS_FLAT,
    Layout,
    layout_of,
    search,
)
from hydrogrid.store.boundary import Outline, outline
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID

_SOURCES = BY_EXIT, BY_HIGH  # of the two searches, for a and for b
_NARROW_CELLS = 2**31 - 1  # below this, counts fit 32 bits


class Flats:
    def __init__(self, engine: Engine, descents: Layer) -> None:
        """Retires the descents."""
        self._grid = engine.grid
        dtype = np.dtype(np.int32 if engine.grid.cells < _NARROW_CELLS else np.int64)
        alone = engine.map("flats", partial(_search_alone, descents, dtype))
        self._frames = Frames(alone, engine.scratch.shelf("frames"))
        with engine.progress.phase("flats between clusters", None):
            Exchange(engine, self._frames).run()
        compute = partial(_directions, descents, self._frames, dtype)
        self.directions = engine.store(
            "flat directions", DerivedLayer(engine.grid, np.uint8, INVALID, compute)
        )
        engine.retire(descents)

    def boundary_ranks(self, cluster: int) -> Array:
        """By boundary number: 2a - b for flat cells, and less than any of those for the rest."""
        shape, lowest = outline(self._grid, cluster), -np.iinfo(np.int64).max
        a, b = self._frames.get(cluster, 0), self._frames.get(cluster, 1)
        if a is None or b is None:
            return np.full(len(shape.cells), lowest)
        ranks = 2 * a.astype(np.int64) - np.where(b == np.iinfo(b.dtype).max, 0, b)
        return np.where(a > 0, ranks, lowest)[_boundary_in_frame(shape)]


@lru_cache(maxsize=16)
def _boundary_in_frame(shape: Outline) -> Array:
    layout = layout_of(shape.height, shape.width)
    rows, cols = np.divmod(shape.cells, shape.width)
    order = np.argsort(layout.frame)
    return order[np.searchsorted(layout.frame, layout.places(rows + 1, cols + 1), sorter=order)]


def _classified(descents: Layer, cluster: int) -> tuple[Layout, Array, Array]:
    layout = layout_of(*descents.grid.box(cluster).shape)
    return layout, *flat_steps.classify(descents.padded(cluster), layout.stride, len(layout.framed))


def _search(
    layout: Layout, boards: Array, which: int, seeds: Array, counts: Array, bits: Array
) -> None:
    limit, tiles = np.iinfo(counts.dtype).max, (layout.stride, layout.frame, layout.framed)
    search(boards[IS_FLAT], boards[_SOURCES[which]], seeds, limit, *tiles, counts, bits)


def _search_alone(descents: Layer, dtype: np.dtype, cluster: int) -> Arrays:
    layout, boards, _ = _classified(descents, cluster)
    flat = np.unpackbits(boards[IS_FLAT].view(np.uint8), bitorder="little")[layout.frame]
    if not flat.any():
        return ()
    frames = [flat.astype(dtype) * np.iinfo(dtype).max for _ in _SOURCES]
    for which, frame in enumerate(frames):
        _search(layout, boards, which, frame[:0], frame, NO_BOARDS)
    return boards[IS_FLAT].copy(), *frames


def _directions(descents: Layer, frames: Frames, dtype: np.dtype, cluster: int) -> Array:
    layout, boards, directions = _classified(descents, cluster)
    if directions.max() == flat_steps.UNDECIDED:
        a, b = np.zeros((2, flat_steps.COUNT_BITS, len(layout.framed)), np.uint64)
        unused = np.zeros(len(layout.frame), dtype)
        for which, bits in enumerate((a, b)):
            frame = frames.get(cluster, which)
            _search(layout, boards, which, unused[:0] if frame is None else frame, unused, bits)
        flat_steps.descend_ranks(boards[IS_FLAT], a, b, layout.stride, directions)
    return directions
