"""The boundary graph: every cluster's outermost cells, joined by their distances inside it.

It is the paper's G'. So that a kernel can follow an edge without a table, every cluster has the
nodes of a whole one with neighbours all round. A node is the cluster's row-major position times
that count, plus the cell's place: its boundary number in such a whole cluster. A node's record
holds the distance to each other place of its own cluster, and the weights of its edges out of the
cluster. That is at most four numbers for each cell of a side, a power of two, so no record lies
across more blocks than it must. Places that are not on the real boundary have no edges.

The estimates are the paper's file D. A cluster has one page of them: the distance found so far for
each place, negated once it is final, and then the cluster's key, which is the least tentative one.
So to make a node final takes its record and at most four pages, however large the graph is.
"""

import math
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel, unsigned
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.skeleton.paged import MISSING, PagedArray, Pages, frame_of
from hydrogrid.store.boundary import cell_of, number_of
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP

KEY = -4
"""Where a page of estimates holds the key. The three numbers after it pad it to a power of two."""
PAUSE = 2**20
"""A kernel cannot be interrupted, so a search returns after this many steps."""

_number_of, _cell_of = inline(number_of), inline(cell_of)


def place_count(side: int) -> int:
    """Return how many nodes each cluster has."""
    return 4 * side - 4


@inline
def exit_column(side: int, row: int, col: int, k: int) -> Any:
    """Return where the record of a boundary cell holds its edge in direction k, or -1 if that edge
    stays inside the cluster.

    Opposite directions share one of the last four columns. Only from a corner do both lead out, and
    the second then takes the column of the cell's own place, where no weight can lower anything.
    """
    if not _leads_out(side, row, col, k):
        return -1
    if k >= 4 and _leads_out(side, row, col, k - 4):
        return _number_of((side, side, 1, 1, 1, 1), row, col)
    return 4 * side - 4 + k % 4


@inline
def _leads_out(side: int, row: int, col: int, k: int) -> bool:
    return not (0 <= row + ROW_STEP[k] < side and 0 <= col + COL_STEP[k] < side)


class BoundaryGraph:
    """The nodes' records and estimates: each in memory if the budget has room, else in a file."""

    def __init__(self, engine: Engine) -> None:
        grid, scratch, cache = engine.grid, engine.scratch, engine.plan.spare * 3 // 4
        self.grid, self.places = grid, place_count(grid.side)
        self._traffic = scratch.traffic
        shape = grid.count * self.places, 4 * grid.side
        self.records = PagedArray(scratch, "boundary-graph", shape, float)
        shape = grid.count, self.places - KEY
        self.estimates = PagedArray(scratch, "boundary-estimates", shape, float, cache, np.inf)

    def write(self, cluster: int, records: Array) -> None:
        """Keep the records of all of a cluster's nodes."""
        self.records.write(self._position(cluster) * self.places, records)

    def start(self, cluster: int, places: Array, distances: Array) -> float:
        """Give some of a cluster's places their first estimates, and return its key."""
        page = np.full((1, self.places - KEY), np.inf)
        page[0, places], page[0, KEY] = distances, distances.min(initial=np.inf)
        self.estimates.write(self._position(cluster), page)
        return float(page[0, KEY])

    def fetch(self) -> bool:
        """Bring in what `settle` last found missing, and return whether there was anything."""
        blocks = self._traffic.blocks
        self.records.fetch()
        self.estimates.fetch()
        return self._traffic.blocks > blocks

    def distances(self, cluster: int) -> Array:
        """Return a cluster's estimates by place. They must have been flushed."""
        return np.abs(self.estimates.read(self._position(cluster))[0, :KEY])

    def close(self) -> None:
        """Give back the memory and the files."""
        self.records.close()
        self.estimates.close()

    def _position(self, cluster: int) -> int:
        down, across = self.grid.position(cluster)
        return down * self.grid.across + across


@kernel
def settle(records: Pages, estimates: Pages, acrosses: int, position: int, news: Array) -> bool:
    """Make a cluster's nearest tentative node final and relax its edges, or return False and change
    nothing if a page is missing. The grid has `acrosses` clusters in a row.

    `news` is for the 3 x 3 clusters around this one, row-major. It gets the keys that change.
    """
    own = frame_of(estimates, position, True)
    if own == MISSING:
        return False
    known, places = estimates.frames, estimates.frames.shape[1] + KEY
    side, here, place = places // 4 + 1, known[own, KEY], 0
    while known[own, place] != here or not _is_tentative(known[own, place]):
        place += 1
    record = frame_of(records, position * places + place, False)
    if record == MISSING:
        return False
    edges, (row, col) = records.frames, _cell_of((side, side, 1, 1, 1, 1), place)
    for k in range(8):
        column = exit_column(side, row, col, k)
        if column >= 0 and here + edges[record, column] < np.inf:
            down, across, _ = _head(side, row, col, k)
            if frame_of(estimates, position + down * acrosses + across, False) == MISSING:
                return False

    known[own, place] = -here
    known[own, KEY] = news[4] = _relax_inside(known, own, edges, record, here)
    for k in range(8):
        column = exit_column(side, row, col, k)
        there = here + edges[record, column] if column >= 0 else np.inf
        if there < np.inf:
            down, across, head = _head(side, row, col, k)
            other = position + down * acrosses + across
            if there < abs(known[frame_of(estimates, other, False), head]):
                frame = frame_of(estimates, other, True)
                known[frame, head] = there
                if there < known[frame, KEY]:
                    known[frame, KEY] = news[4 + 3 * down + across] = there
    return True


@inline
def _is_tentative(estimate: float) -> bool:
    return math.copysign(1.0, estimate) > 0


@inline
def _head(side: int, row: int, col: int, k: int) -> tuple[int, int, Any]:
    """Return the step to the cluster that an edge leads into, down and across, and the place."""
    row, col = row + ROW_STEP[k], col + COL_STEP[k]
    down, across = (row >= side) - (row < 0), (col >= side) - (col < 0)
    place = _number_of((side, side, 1, 1, 1, 1), row - down * side, col - across * side)
    return down, across, place


@inline
def _relax_inside(known: Array, frame: int, edges: Array, record: int, here: float) -> float:
    """Relax the edges of a node at distance `here` within its cluster, and return the new key."""
    least = np.inf
    for place in range(known.shape[1] + KEY):
        offer = here + edges[unsigned(record), unsigned(place)]
        estimate = known[unsigned(frame), unsigned(place)]
        estimate = offer if offer < abs(estimate) else estimate
        known[unsigned(frame), unsigned(place)] = estimate
        least = min(least, estimate if _is_tentative(estimate) else np.inf)
    return least
