"""The boundary graph: every cluster's outermost cells, joined by their distances inside it.

It is the paper's G'. So that a kernel can follow an edge without a table, every cluster has the
nodes of a whole one with neighbours all round. A node is the cluster's row-major position times
that count, plus the cell's place: its boundary number in such a whole cluster. A node's record
holds the distance to each place of its own cluster, and then the weights of its edges out of the
cluster in the eight directions. Places that are not on the real boundary have no edges.
"""

from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline
from hydrogrid.engine.engine import Engine
from hydrogrid.store.boundary import cell_of, number_of
from hydrogrid.store.disk import DiskFile

_number_of, _cell_of = inline(number_of), inline(cell_of)


def place_count(side: int) -> int:
    """Return how many nodes each cluster has."""
    return 4 * side - 4


@inline
def place_of(side: int, row: int, col: int) -> Any:
    """Return the place of one of a whole cluster's outermost cells."""
    return _number_of((side, side, 1, 1, 1, 1), row, col)


@inline
def cell_at(side: int, place: int) -> tuple[int, int]:
    """Return the row and column of a place within its cluster."""
    return _cell_of((side, side, 1, 1, 1, 1), place)


class BoundaryGraph:
    """The nodes' records: in memory if the budget has room, else in a file, read one at a time."""

    def __init__(self, engine: Engine) -> None:
        self.grid, self.places = engine.grid, place_count(engine.grid.side)
        self._scratch, self._record = engine.scratch, 8 * (self.places + 8)
        nodes = self.grid.count * self.places
        self._records: Array | DiskFile
        if engine.scratch.take(nodes * self._record):
            self._records = np.empty((nodes, self.places + 8))
        else:
            path = engine.scratch.folder() / "boundary-graph"
            self._records = DiskFile(path, traffic=engine.scratch.traffic)

    def nodes(self, cluster: int) -> slice:
        """Return the numbers of a cluster's nodes."""
        first = self.grid.positions.item(cluster) * self.places
        return slice(first, first + self.places)

    def write(self, cluster: int, records: Array) -> None:
        """Keep the records of all of a cluster's nodes."""
        if isinstance(self._records, DiskFile):
            self._records.write(self.nodes(cluster).start * self._record, [records])
        else:
            self._records[self.nodes(cluster)] = records

    def around(self, node: int) -> tuple[int, Array]:
        """Return the first of some consecutive nodes that include this one, and their records."""
        if isinstance(self._records, DiskFile):
            data = self._records.read(node * self._record, self._record)
            return node, data.view(np.float64).reshape(1, -1)
        return 0, self._records

    def close(self) -> None:
        """Give back the memory or the file."""
        if isinstance(self._records, DiskFile):
            self._records.close()
            self._records.path.unlink()
        else:
            self._scratch.take(-self._records.nbytes)
            self._records = np.empty((0, self.places + 8))
