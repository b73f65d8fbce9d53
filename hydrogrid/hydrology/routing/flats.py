"""Directions across flats, away from high ground and toward exits (Barnes, Lehman and Mulla 2014).

A flat cell points at the flat neighbour with the least rank 2a - b, where a counts steps from the
exits and b from higher ground. Neighbouring flat cells are equally high, so flats need no labels:
these are two breadth-first searches through all flat cells.

Each cluster first searches alone, and keeps only the counts on its overlap: its boundary and halo.
Clusters then exchange those until they are exact. Starting from them, each finishes alone.
"""

from functools import lru_cache, partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.queue import ENTRY_BYTES
from hydrogrid.hydrology.routing import flat_steps
from hydrogrid.hydrology.routing.flat_exchange import NO_BOARDS, Alone, Counts, Exchange
from hydrogrid.hydrology.routing.flat_steps import (
    BY_EXIT,
    BY_HIGH,
    IS_FLAT,
    UNDECIDED,
    Layout,
    layout_of,
    places,
    search,
)
from hydrogrid.store.boundary import BoundaryShape, boundary_shape
from hydrogrid.store.layer import DerivedLayer, InterimLayer, Layer
from hydrogrid.store.neighbours import INVALID

PIT = INVALID + 1
"""In place of the direction of a cell on a flat that has no exit. A filled surface has none."""
_SOURCES = BY_EXIT, BY_HIGH  # of the two searches, for a and for b
_NARROW_CELLS = 2**31 - 1  # below this, counts fit 32 bits

NEEDS = Needs(task=12, layers=1 + 1 / 8, summaries=64, queue=2 * ENTRY_BYTES)
"""A cell takes 4 bytes for its descent, as read and in the halo's array, 1 for its direction, 3 for
boards and 4 for the masks of pits. Its direction and its bit of the flat board are stored. So are
the counts on the overlap: two rows, for two searches, alone and improved, are up to 64 bytes for a
boundary cell. Each patch, which may be one cluster, can have two requests in the queue."""


class Flats:
    """A routed surface: `directions` is the stored D8 direction of every cell, flat or not."""

    def __init__(self, engine: Engine, descents: InterimLayer) -> None:
        """`descents` are as `steepest` gives them, and stored. They are retired afterwards."""
        self._grid = engine.grid
        dtype = np.dtype(np.int32 if engine.grid.cells < _NARROW_CELLS else np.int64)
        alone = engine.map("flats", partial(_search_alone, descents, dtype))
        self._counts = Counts(alone, engine.scratch.shelf("flat counts"))
        with engine.progress.phase("flats between clusters", None):
            Exchange(engine, self._counts, dtype).run()
        compute = partial(_directions, descents, self._counts, dtype)
        self.directions = engine.store(
            "flat directions", DerivedLayer(engine.grid, np.uint8, INVALID, compute)
        )
        engine.retire(descents)

    def boundary_ranks(self, cluster: int) -> Array:
        """Return 2a - b for each flat boundary cell, and less than any of those for the others."""
        shape, lowest = boundary_shape(self._grid, cluster), -np.iinfo(np.int64).max
        a, b = self._counts.get(cluster, 0), self._counts.get(cluster, 1)
        if a is None or b is None:
            return np.full(len(shape.cells), lowest)
        ranks = 2 * a.astype(np.int64) - np.where(b == np.iinfo(b.dtype).max, 0, b)
        return np.where(a > 0, ranks, lowest)[_boundary_in_overlap(self._grid.cluster_shape, shape)]


@lru_cache(maxsize=16)
def _boundary_in_overlap(largest: tuple[int, int], shape: BoundaryShape) -> Array:
    """Return where each boundary cell, by its boundary number, lies in the overlap."""
    layout = layout_of(*largest)
    rows, cols = np.divmod(shape.cells, shape.width)
    wanted, order = places(layout.stride, rows + 1, cols + 1), np.argsort(layout.overlap)
    return order[np.searchsorted(layout.overlap, wanted, sorter=order)]


def _classified(descents: Layer, cluster: int, cells: Array) -> tuple[Layout, Array, Array]:
    """Return a cluster's layout, its three boards, and the directions that need no search."""
    layout = layout_of(*descents.grid.cluster_shape)
    boards = np.zeros((3, layout.tiles), np.uint64)
    halo = descents.halo(cluster)
    directions = flat_steps.classify(cells, halo, layout.stride, boards.view(np.uint8))
    return layout, boards, directions


def _search(
    layout: Layout, boards: Array, which: int, seeds: Array, counts: Array, bits: Array
) -> Array:
    """Run one of the two searches, and return the board of the flat cells that it did not reach."""
    unseen, limit = boards[IS_FLAT].copy(), np.iinfo(counts.dtype).max
    front, step = flat_steps.first_steps(
        unseen, boards[_SOURCES[which]], seeds, layout, counts, bits
    )
    search(unseen, front, step, seeds, limit, layout, counts, bits)
    return unseen


def _search_alone(descents: Layer, dtype: np.dtype, cluster: int) -> Alone | None:
    layout, boards, _ = _classified(descents, cluster, descents.read(cluster))
    flat = boards[IS_FLAT].view(np.uint8).take(layout.overlap >> 3) >> (layout.overlap & 7) & 1
    if not flat.any():
        return None
    both = [flat.astype(dtype) * np.iinfo(dtype).max for _ in _SOURCES]
    for which, counts in enumerate(both):
        _search(layout, boards, which, counts[:0], counts, NO_BOARDS)
    return Alone(boards[IS_FLAT].copy(), *both)


def _directions(descents: InterimLayer, counts: Counts, dtype: np.dtype, cluster: int) -> Array:
    """Return a cluster's directions, from both searches again with the exact counts as seeds."""
    layout, boards, directions = _classified(descents, cluster, descents.take(cluster))
    if directions.max() < UNDECIDED:
        return directions
    a, b = np.zeros((2, flat_steps.COUNT_BITS, layout.tiles), np.uint64)
    unused = np.zeros(len(layout.overlap), dtype)

    def search_again(which: int, bits: Array) -> Array:
        seeds = counts.get(cluster, which)
        return _search(layout, boards, which, unused[:0] if seeds is None else seeds, unused, bits)

    if (pits := search_again(0, a)).any():
        in_pit = flat_steps.cells_on(pits, layout.stride, *directions.shape)
        directions -= in_pit * np.uint8(UNDECIDED - PIT)
    if directions.max() == UNDECIDED:
        search_again(1, b)
        flat, from_exits, from_high = (board.view(np.uint8) for board in (boards[IS_FLAT], a, b))
        flat_steps.descend_ranks(flat, from_exits, from_high, layout.stride, directions)
    return directions
