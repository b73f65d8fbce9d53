"""Whether a cell's component has a cycle, with the direction of edges ignored.

An edge between two cells that are joined already closes a cycle, so its ends lie on one. Each
component passes the first such cell to all its parts.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import CycleError
from hydrogrid.graph.components.parts import Parts, PartValues, cluster_parts, least_values
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.graph.skeleton.narrowing import narrow
from hydrogrid.store.layer import Layer


def require_tree(engine: Engine, bits: Layer, root: tuple[int, int]) -> None:
    """Raise `CycleError` if the root's component has a cycle. Other components may have them."""
    grid = engine.grid
    summaries = engine.map("find cycles", partial(_summarise, bits))
    found = least_values(engine, "join cycles", summaries, with_cycles=True)
    cluster = int(grid.numbers[root[0] // grid.side, root[1] // grid.side])
    box, (parts, on_cycle) = grid.box(cluster), _cells_on_cycles(bits, cluster)
    on_cycle[parts.shared] = only(found[cluster])
    cell = int(on_cycle[parts.numbers.reshape(box.shape)[root[0] - box.row, root[1] - box.col]])
    if cell < 0:
        row, col = divmod(cell + grid.cells, grid.cols)
        raise CycleError(
            (row, col),
            f"The root's component has a cycle through row {row}, column {col}. An Euler tour "
            "needs a tree: take the graph's minimum_spanning_tree first.",
        )


def _cells_on_cycles(bits: Layer, cluster: int) -> tuple[Parts, Array]:
    """Return the cluster's parts, and by part number a cell on a cycle inside it, or 0 for none.

    Cells are counted back from the end of the grid, as `least_values` counts them: -1 is the last.
    """
    parts, box = cluster_parts(bits, cluster), bits.grid.box(cluster)
    rows, cols = np.divmod(parts.closing.astype(np.int64), box.width)
    cells = np.zeros(len(parts.firsts) + 1, np.int64)
    closing = (rows + box.row - bits.grid.rows) * bits.grid.cols + cols + box.col
    np.minimum.at(cells, parts.numbers[parts.closing], closing)
    return parts, cells


def _summarise(bits: Layer, cluster: int) -> Arrays:
    parts, cells = _cells_on_cycles(bits, cluster)
    return narrow(PartValues(parts.members, parts.bits, cells[parts.shared]))
