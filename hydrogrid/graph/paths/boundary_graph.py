"""The boundary graph: every cluster's outermost cells, joined by their distances inside it.

Nodes are numbered by arithmetic alone, so that a kernel can follow an edge without a table: the
cluster's row-major position, then the cell's place on the ring of a full cluster. A node's record
holds the distance to each place on its own ring, then the weights of its edges out of the cluster
in the eight directions. Places that are not on the boundary have no edges.
"""

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline
from hydrogrid.engine.engine import Engine
from hydrogrid.store.disk import DiskFile


def ring_size(side: int) -> int:
    return 4 * side - 4


@inline
def ring_number(side: int, row: int, col: int) -> int:
    """Clockwise from the north-west corner."""
    return row + col if row == 0 or col == side - 1 else 4 * side - 4 - row - col


@inline
def ring_cell(side: int, number: int) -> tuple[int, int]:
    last = side - 1
    if number <= 2 * last:
        return max(number - last, 0), min(number, last)
    return min(4 * last - number, last), max(3 * last - number, 0)


class BoundaryGraph:
    """In memory if the budget has room for all of it, else in a file, read a record at a time."""

    def __init__(self, engine: Engine) -> None:
        self.grid, self.ring = engine.grid, ring_size(engine.grid.side)
        self._scratch, self._record = engine.scratch, 8 * (self.ring + 8)
        nodes = self.grid.count * self.ring
        self._records: Array | DiskFile
        if engine.scratch.take(nodes * self._record):
            self._records = np.empty((nodes, self.ring + 8))
        else:
            path = engine.scratch.folder() / "boundary-graph"
            self._records = DiskFile(path, traffic=engine.scratch.traffic)

    def nodes(self, cluster: int) -> slice:
        first = self.grid.positions.item(cluster) * self.ring
        return slice(first, first + self.ring)

    def write(self, cluster: int, records: Array) -> None:
        if isinstance(self._records, DiskFile):
            self._records.write(self.nodes(cluster).start * self._record, [records])
        else:
            self._records[self.nodes(cluster)] = records

    def around(self, node: int) -> tuple[int, Array]:
        """The first of some consecutive nodes that include this one, and their records."""
        if isinstance(self._records, DiskFile):
            data = self._records.read(node * self._record, self._record)
            return node, data.view(np.float64).reshape(1, -1)
        return 0, self._records

    def close(self) -> None:
        if isinstance(self._records, DiskFile):
            self._records.close()
            self._records.path.unlink()
        else:
            self._scratch.take(-self._records.nbytes)
            self._records = np.empty((0, self.ring + 8))
