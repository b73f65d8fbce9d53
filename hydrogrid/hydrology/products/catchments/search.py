"""Which clusters a catchment or a path of water lies in, found without reading the others.

Each cluster is read once, when the search first comes to it, and is reduced to its rim: where the
water of each boundary cell goes. The search then spreads from rim to rim, however often it returns
to one. Cells are known by their row-major numbers in the raster, and clusters by their positions.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.forest import NONE, UNSEEN, cluster_pointers, follow, loop_error
from hydrogrid.graph.skeleton.part_junctions import boundary_cells, in_raster
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.neighbours import COL_STEP, INVALID, LEAVES, ROW_STEP
from hydrogrid.store.part import Part, positions_of

NEEDS = Needs(task=40)
"""A cell takes up to 16 bytes while its code is read, 4 each for its receiver, two labels and the
path being followed, and a few masks. Rims take less than the merge that follows the search."""

Cells = Callable[[Box], Array]
"""A function that returns a value for each cell of a box."""


class TooWideError(Exception):
    """The search has come to more clusters than it may take."""


class _Ways(NamedTuple):
    """Where the water of some cells of a cluster goes."""

    last: Array
    """The last cell that it passes in the cluster."""
    onward: Array
    """The cell of another cluster to which it goes from there, or NONE."""


class _Rim(NamedTuple):
    """What the search keeps of a cluster. Each array has a value for each boundary cell."""

    cells: Array
    ways: _Ways
    seeded: Array
    """Whether its water passes a seed in the cluster."""
    at_gap: Array
    """Whether it is invalid, or lets water leave, and is not on the raster's edge."""
    of_seeds: _Ways
    """The distinct ways of the seeds."""
    has_gap: bool


_Flags = dict[int, Array]
"""For each cluster that a search has come to, which of its boundary cells it has reached."""


class Search:
    """A growing set of clusters, which starts with those at the `positions` that hold the `seeds`.

    `directions` gives D8 directions, and `seeds` a mask. `TooWideError` is raised rather than read
    over `most` clusters.
    """

    def __init__(
        self, engine: Engine, directions: Cells, seeds: Cells, positions: Iterable[int], most: int
    ) -> None:
        self._engine, self._grid, self._most = engine, engine.grid, most
        self._summarise = partial(_rim, directions, seeds)
        self._rims: dict[int, _Rim] = {}
        self._starts = set(positions)
        self._visit(self._starts)

    @property
    def part(self) -> Part:
        """The clusters so far."""
        return Part(self._grid, self._rims)

    def add_catchments(self) -> None:
        """Add the clusters of all that drains through a seed, and of the cells around that."""
        self._upstream(self._starts, lambda rim: rim.seeded)

    def add_paths(self, with_basins: bool = False) -> None:
        """Add the clusters that the seeds' water runs through, and all that drains to its ends."""
        first = [self._rims[position].of_seeds for position in self._starts]
        entries = np.concatenate([ways.onward for ways in first])
        entries = np.unique(entries[entries != NONE])
        flags = self._downstream(self._holding(entries), lambda rim: _among(rim.cells, entries))
        if with_basins:
            later = [_Ways(*(of[on] for of in self._rims[at].ways)) for at, on in flags.items()]
            ends = np.unique(np.concatenate([w.last[w.onward == NONE] for w in first + later]))
            self._upstream(self._holding(ends), lambda rim: _among(rim.ways.last, ends))

    def add_voids(self, with_basins: bool = False) -> None:
        """Add the ways of all water in the clusters so far, and the whole of any gap in those.

        `with_basins` adds what drains to the gaps too.
        """
        so_far = set(self._rims)
        cells = np.sort(np.concatenate([rim.cells for rim in self._rims.values()]))
        self._downstream(so_far, lambda rim: _among(rim.cells, cells))
        waiting = set(self._rims)
        while waiting:
            gaps = [self._rims[at].cells[self._rims[at].at_gap] for at in waiting]
            waiting = self._around(np.concatenate(gaps)) - self._rims.keys()
            self._visit(waiting)
        if with_basins:
            near = {at for at in self._rims if any(rim.has_gap for rim in self._block(at).values())}
            ways = [self._rims[at].ways for at in near]
            ends = np.unique([end for w in ways for end in w.last[w.onward == NONE].tolist()])
            self._upstream(near, lambda rim: _among(rim.ways.last, ends))

    def _upstream(self, starts: set[int], own: Callable[[_Rim], Array]) -> _Flags:
        """Spread from the `own` boundary cells of each rim to all that drain through them."""
        return self._spread(
            starts, own, self._around, offered=lambda rim: rim.cells, met=_onward_cells
        )

    def _downstream(self, starts: set[int], own: Callable[[_Rim], Array]) -> _Flags:
        """Spread from the `own` boundary cells of each rim to wherever their water enters one."""
        return self._spread(
            starts, own, self._holding, offered=_onward_cells, met=lambda rim: rim.cells
        )

    def _spread(
        self,
        starts: set[int],
        own: Callable[[_Rim], Array],
        concerned: Callable[[Array], set[int]],
        offered: Callable[[_Rim], Array],
        met: Callable[[_Rim], Array],
    ) -> _Flags:
        """Return the boundary cells that are reached from the `own` ones.

        Each that is reached has `offered` a cell to the clusters `concerned`, where it reaches
        those that have `met` the same cell. New clusters are read together, once the known ones
        have no more to tell.
        """
        flags: _Flags = {}
        unread = set(starts)
        while waiting := unread:
            self._visit(waiting)
            unread = set()
            while waiting:
                rim = self._rims[position := waiting.pop()]
                block = self._block(position).items()
                offers = [offered(other)[flags[at]] for at, other in block if at in flags]
                cells = np.sort(np.concatenate([rim.cells[:0], *offers]))
                reached = own(rim) | _among(met(rim), cells[cells != NONE])
                fresh = offered(rim)[reached & ~flags.get(position, np.False_)]
                flags[position] = reached
                for other in concerned(fresh[fresh != NONE]) - {position}:
                    (waiting if other in self._rims else unread).add(other)
        return flags

    def _visit(self, positions: set[int]) -> None:
        new = positions - self._rims.keys()
        if len(self._rims) + len(new) > self._most:
            raise TooWideError
        if new:
            part = Part(self._grid, new)
            rims = self._engine.each("search", partial(self._summarise, part), range(part.count))
            self._rims.update(zip(part.positions.tolist(), rims, strict=True))

    def _block(self, position: int) -> dict[int, _Rim]:
        """Return the rims that are known of a cluster and of those around it."""
        across = self._grid.across
        steps = [step for step in (-1, 0, 1) if 0 <= position % across + step < across]
        near = (position + down + step for down in (-across, 0, across) for step in steps)
        return {at: self._rims[at] for at in near if at in self._rims}

    def _holding(self, cells: Array) -> set[int]:
        """Return the clusters that hold some cells."""
        return set(positions_of(self._grid, *np.divmod(cells, self._grid.cols)).tolist())

    def _around(self, cells: Array) -> set[int]:
        """Return the clusters that hold a neighbour of some cells."""
        grid, (rows, cols) = self._grid, np.divmod(cells[:, None], self._grid.cols)
        rows = np.clip(rows + ROW_STEP[1::2], 0, grid.rows - 1)
        cols = np.clip(cols + COL_STEP[1::2], 0, grid.cols - 1)
        return set(np.unique(positions_of(grid, rows, cols)).tolist())


def _onward_cells(rim: _Rim) -> Array:
    return rim.ways.onward


def _among(cells: Array, ascending: Array) -> Array:
    """Return which cells are among some others."""
    return np.asarray(ascending.searchsorted(cells) != ascending.searchsorted(cells, "right"))


def _rim(directions: Cells, seeds: Cells, grid: Grid, cluster: int) -> _Rim:
    box = grid.box(cluster)
    codes, marked = directions(box), seeds(box).ravel()
    receivers, kept, _ = cluster_pointers(grid, cluster, codes)
    roots = receivers[:-1] == codes.size

    def first(stops: Array, starts: Array) -> Array:
        """Return the first of the `stops` on the way from each start."""
        labels = np.full(len(receivers), UNSEEN, np.int32)
        labels[:-1][stops], labels[-1] = np.flatnonzero(stops), NONE
        if (stuck := follow(receivers, starts.astype(np.int32), labels)) is not None:
            raise loop_error(grid, cluster, stuck)
        return np.asarray(labels[starts])

    last = first(roots, kept)
    seeded = marked[first(roots | marked, kept)] if marked.any() else marked[kept]
    seed_ways = _ways(grid, box, codes, np.unique(first(roots, np.flatnonzero(marked))))
    cells = boundary_cells(grid, cluster)
    rows, cols = np.divmod(cells, grid.cols)
    inland = (rows > 0) & (rows < grid.rows - 1) & (cols > 0) & (cols < grid.cols - 1)
    at_gap, has_gap = inland & (codes.ravel()[kept] >= LEAVES), bool(codes.max() == INVALID)
    return _Rim(cells, _ways(grid, box, codes, last), seeded, at_gap, seed_ways, has_gap)


def _ways(grid: Grid, box: Box, codes: Array, last: Array) -> _Ways:
    """Return the ways that have these `last` cells, which are numbered within the box."""
    cells, code = in_raster(grid, box, last), codes.ravel()[last]
    rows = cells // grid.cols + ROW_STEP[code % LEAVES]
    cols = cells % grid.cols + COL_STEP[code % LEAVES]
    going = (code < LEAVES) & (rows >= 0) & (rows < grid.rows) & (cols >= 0) & (cols < grid.cols)
    return _Ways(cells, np.where(going, rows * grid.cols + cols, NONE))
