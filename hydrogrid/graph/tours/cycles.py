"""Whether a cell's component has a cycle, with the direction of edges ignored.

An edge between two cells that are joined already closes a cycle, so its ends lie on one. Each
component passes the first such cell to all its parts.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.components.parts import Parts, cluster_parts, least_values
from hydrogrid.graph.skeleton.narrowing import narrow
from hydrogrid.store.layer import Layer


def require_tree(engine: Engine, bits: Layer, root: tuple[int, int]) -> None:
    """Raises `CycleError` for a cycle in the root's component, and for no other."""
    grid = engine.grid
    summaries = engine.map("find cycles", partial(_summarise, bits))
    found = least_values(engine, "join cycles", summaries, with_cycles=True)
    cluster = int(grid.numbers[root[0] // grid.side, root[1] // grid.side])
    box, (parts, on_cycle) = grid.box(cluster), _cells_on_cycles(bits, cluster)
    on_cycle[parts.shared] = found[cluster][0]
    cell = int(on_cycle[parts.numbers.reshape(box.shape)[root[0] - box.row, root[1] - box.col]])
    if cell < 0:
        row, col = divmod(cell + grid.cells, grid.cols)
        raise CycleError(
            (row, col),
            f"The root's component has a cycle through row {row}, column {col}. An Euler tour "
            "needs a tree: take the graph's minimum_spanning_tree first.",
        )


def _cells_on_cycles(bits: Layer, cluster: int) -> tuple[Parts, Array]:
    """The cluster's parts, and by number a cell on a cycle inside each, counted back, or 0."""
    parts, box = cluster_parts(bits, cluster), bits.grid.box(cluster)
    rows, cols = np.divmod(parts.closing.astype(np.int64), box.width)
    cells = np.zeros(len(parts.firsts) + 1, np.int64)
    closing = (rows + box.row - bits.grid.rows) * bits.grid.cols + cols + box.col
    np.minimum.at(cells, parts.numbers[parts.closing], closing)
    return parts, cells


def _summarise(bits: Layer, cluster: int) -> Arrays:
    parts, cells = _cells_on_cycles(bits, cluster)
    return narrow((parts.members, parts.bits, cells[parts.shared]))
