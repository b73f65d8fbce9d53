"""Contract up, expand down: the paper's section 5, for any problem that has boundary summaries.

Each cluster is reduced to a summary on its boundary. Four summaries merge into their parent's,
dropping what has become interior. The root has no boundary, so its merge solves the problem.
Boundary values then pass back down, and each cluster can finish alone. That is two passes over the
cells whatever the terrain, and no merge holds more than O(sqrt n) of them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.skeleton.entries import flat
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.graph.skeleton.part_junctions import junction_of
from hydrogrid.store.grid import Grid
from hydrogrid.store.part import Part
from hydrogrid.store.shelf import Shelf

Merge = Callable[[Junction, list[Arrays]], tuple[tuple[Any, ...], tuple[Any, ...]]]
"""From the quadrants' summaries to the parent's, and a record of what was dropped. What goes in is
flat, as it comes from a shelf, and `entries.named` reads it. What comes out may be nested."""
Expand = Callable[[Junction, Arrays, Arrays | None], list[Arrays]]
"""From that record and the parent's values (None at the root) to each quadrant's values."""


def contract_and_expand(
    engine: Engine, phase: str, summaries: Shelf, merge: Merge, expand: Expand
) -> Shelf:
    """Return a shelf of each cluster's boundary values, from a shelf of each cluster's summary.

    A raster of one cluster still has a root above it, with that one quadrant. The clusters of a
    `Part` are all quadrants of the root.
    """
    grids = levels(engine.grid)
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


def solve_boundaries(
    engine: Engine, phase: str, summaries: Shelf, merge: Merge, expand: Expand
) -> Shelf:
    """Do `contract_and_expand` where the values are one array, like the first of a summary.

    A raster of one cluster has no boundary, so that array is empty. It then goes without a root,
    whose kernels would take a seventh of a small DEM's first run to compile.
    """
    if engine.grid.count == 1 and not isinstance(engine.grid, Part):
        return engine.map(phase, partial(_first_array, summaries))
    return contract_and_expand(engine, phase, summaries, merge, expand)


def _first_array(summaries: Shelf, cluster: int) -> Arrays:
    return summaries[cluster][:1]


def levels(grid: Grid) -> list[Grid]:
    """Return the grid and those above it, each with clusters twice as wide, up to the root's."""
    grids = [grid, grid.parent]
    while grids[-1].count > 1:
        grids.append(grids[-1].parent)
    return grids


def by_quadrant(junction: Junction, *values: Array) -> list[Arrays]:
    """Return each quadrant's part of arrays that have a value for each node, for an `Expand`."""
    bounds = zip(junction.starts[:-1].tolist(), junction.starts[1:].tolist(), strict=True)
    return [tuple(array[start:stop] for array in values) for start, stop in bounds]


def _bytes(engine: Engine, grid: Grid) -> int:
    """Return the memory that one merge of four clusters of this grid takes, at most."""
    if isinstance(grid, Part):
        return int(engine.plan.boundary * grid.count * grid.most_boundary_cells)
    return int(engine.plan.boundary * 16 * min(grid.side, *grid.shape))


def _merge(merge: Merge, grid: Grid, summaries: Shelf, records: Shelf, parent: int) -> Arrays:
    quadrants = [summaries[child] for child in grid.children(parent)]
    summary, record = merge(junction_of(grid, parent), quadrants)
    records[parent] = flat(record)
    return flat(summary)


def _expand(
    expand: Expand, grid: Grid, records: Shelf, values: Shelf | None, parent: int
) -> list[Arrays]:
    record = records[parent]
    return expand(junction_of(grid, parent), record, None if values is None else values[parent])


def _scatter(engine: Engine, phase: str, grid: Grid, task: Callable[[int], list[Arrays]]) -> Shelf:
    """Run a task for each parent, and return a shelf of what it gives each of its quadrants."""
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
