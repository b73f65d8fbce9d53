"""Contract up, expand down: the paper's section 5, for any problem that has boundary summaries.

Each cluster is reduced to a summary on its boundary. Four summaries merge into their parent's,
dropping what has become interior. The root has no boundary, so its merge solves the problem.
Boundary values then pass back down, and each cluster can finish alone. That is two passes over the
cells whatever the terrain, and no merge holds more than O(sqrt n) of them.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.store.boundary import Outline, outline
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP, SE, SW, E, S
from hydrogrid.store.shelf import Shelf


class Junction(NamedTuple):
    """Where up to four quadrants meet. Its nodes are their boundary cells, quadrant by quadrant."""

    box: Box
    starts: Array
    """The first node of each quadrant, and last the number of nodes."""
    rows: Array
    """Of each node, within the box."""
    cols: Array
    kept: Array
    """The node of each of the parent's boundary cells."""
    tails: Array
    """With `heads`: each pair of neighbouring nodes in different quadrants, once."""
    heads: Array
    directions: Array
    """From tail to head: E, SE, S or SW."""

    @property
    def size(self) -> int:
        return len(self.rows)

    def cell(self, node: int) -> tuple[int, int]:
        return self.box.row + int(self.rows[node]), self.box.col + int(self.cols[node])


Merge = Callable[[Junction, list[Arrays]], tuple[Arrays, Arrays]]
"""From the quadrants' summaries to the parent's, and a record of what was dropped."""
Expand = Callable[[Junction, Arrays, Arrays | None], list[Arrays]]
"""From that record and the parent's values (None at the root) to each quadrant's values."""


def contract_and_expand(
    engine: Engine, phase: str, summaries: Shelf, merge: Merge, expand: Expand
) -> Shelf:
    """From each cluster's summary to each cluster's values.

    A raster of one cluster still has a root above it, with that one quadrant.
    """
    grids = [engine.grid, engine.grid.parent]
    while grids[-1].count > 1:
        grids.append(grids[-1].parent)
    steps = sum(grid.count for grid in grids[1:])
    with engine.progress.phase(phase, 2 * steps):
        records: list[Shelf] = []
        for grid in grids[:-1]:
            records.append(engine.scratch.shelf(f"{phase} records"))
            merged = partial(_merge, merge, grid, summaries, records[-1])
            summaries = engine.map(
                f"{phase} up", merged, grid.parent.count, records[-1:], _bytes(engine, grid)
            )
        values = None
        for grid in reversed(grids[:-1]):
            task = partial(_expand, expand, grid, records.pop(), values)
            values = _scatter(engine, f"{phase} down", grid, task)
    assert values is not None
    return values


def by_quadrant(junction: Junction, *values: Array) -> list[Arrays]:
    """For an `Expand`: split arrays that have a value for each node."""
    bounds = zip(junction.starts[:-1].tolist(), junction.starts[1:].tolist(), strict=True)
    return [tuple(array[start:stop] for array in values) for start, stop in bounds]


def _bytes(engine: Engine, grid: Grid) -> int:
    return int(engine.plan.boundary * 16 * min(grid.side, *grid.shape))


def _merge(merge: Merge, grid: Grid, summaries: Shelf, records: Shelf, parent: int) -> Arrays:
    quadrants = [summaries[child] for child in grid.children(parent)]
    summary, record = merge(junction(grid, parent), quadrants)
    records[parent] = tuple(record)
    return tuple(summary)


def _expand(
    expand: Expand, grid: Grid, records: Shelf, values: Shelf | None, parent: int
) -> list[Arrays]:
    record = records[parent]
    return expand(junction(grid, parent), record, None if values is None else values[parent])


def _scatter(engine: Engine, phase: str, grid: Grid, task: Callable[[int], list[Arrays]]) -> Shelf:
    values = engine.scratch.shelf(phase)
    parents = engine.unfinished(
        grid.parent.count, lambda parent: all(child in values for child in grid.children(parent))
    )
    hand_down = partial(_hand_down, task, grid, values)
    for _ in engine.each(phase, hand_down, parents, _bytes(engine, grid)):
        pass
    return values


def _hand_down(task: Callable[[int], list[Arrays]], grid: Grid, values: Shelf, parent: int) -> None:
    for child, entry in zip(grid.children(parent), task(parent), strict=True):
        values[child] = entry


def junction(grid: Grid, parent: int) -> Junction:
    """Of the clusters of `grid` that make up one cluster of `grid.parent`."""
    shape = outline(grid.parent, parent)
    build = _cached_geometry if shape.height + shape.width <= 2048 else _geometry
    return Junction(grid.parent.box(parent), *build(shape, grid.side))


def _geometry(parent: Outline, side: int) -> Arrays:
    height, width = parent.height, parent.width
    cells = []
    for row in range(0, height, side):
        for col in range(0, width, side):
            quadrant = Outline(
                min(side, height - row),
                min(side, width - col),
                north=row > 0 or parent.north,
                south=row + side < height or parent.south,
                west=col > 0 or parent.west,
                east=col + side < width or parent.east,
            )
            rows, cols = np.divmod(quadrant.cells, quadrant.width)
            cells.append((rows + row) * width + cols + col)
    starts = np.cumsum([0, *map(len, cells)])
    indices = np.concatenate(cells)
    order = np.argsort(indices, kind="stable").astype(np.int32)
    ascending = indices[order]
    rows, cols = np.divmod(indices, width)

    seams = []
    near = np.flatnonzero((rows == side - 1) | (cols == side - 1) | (cols == side))
    for k in (E, SE, S, SW):
        to_row, to_col = rows[near] + ROW_STEP[k], cols[near] + COL_STEP[k]
        crossing = ((to_row < side) != (rows[near] < side)) | (
            (to_col < side) != (cols[near] < side)
        )
        crossing &= (to_row < height) & (to_col >= 0) & (to_col < width)
        heads = order[np.searchsorted(ascending, (to_row * width + to_col)[crossing])]
        seams.append((near[crossing].astype(np.int32), heads, np.full(len(heads), k, np.uint8)))
    kept = order[np.searchsorted(ascending, parent.cells)]
    tails, heads, directions = map(np.concatenate, zip(*seams, strict=True))
    return starts, rows.astype(np.int32), cols.astype(np.int32), kept, tails, heads, directions


_cached_geometry = lru_cache(maxsize=24)(_geometry)
