"""Where each link leads, and what drains through it, read in order of id.

A link's last cell knows all of it. Clusters deal those cells into runs of consecutive ids, so only
a run or two is ever in memory, however many links there are.
"""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from operator import itemgetter

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.strahler import strahler_orders
from hydrogrid.graph.skeleton.chunks import ChunkFile, Cut
from hydrogrid.hydrology.products.network import LinkCuts, link_below
from hydrogrid.hydrology.routing.areas import Areas
from hydrogrid.store.layer import Layer

RUN = 2**15
"""Links in a run."""

_LINK = np.dtype([("id", "i8"), ("downstream", "i8"), ("strahler", "u1"), ("square_metres", "f8")])

NEEDS = Needs(task=140, unreserved=_LINK.itemsize, boundary=360, fixed=4 * MIB)
"""At worst every cell is a link, with a record of 25 bytes. A task holds those, and 64 bytes of
places and of the layer that it is reading. Two finished tasks' records may wait for the file. The
summaries of three passes are stored. The fixed part is one run, while it is sorted."""


class LinkTable:
    """A row for each link, with its `id`, the id `downstream` or 0, its `strahler` order, and the
    `square_metres` that drain through its last cell."""

    def __init__(self, engine: Engine, cuts: LinkCuts, ids: Layer, areas: Areas) -> None:
        """`ids` is a stored layer that has, at each stream cell, the id of its link."""
        orders = strahler_orders(engine, "Strahler order", cuts.directions)
        file = ChunkFile(engine, "link-table", engine.plan.spare // 2)
        for chunks in engine.each("gather links", partial(_deal, cuts, ids, orders, areas)):
            file.add(*chunks)
        self._runs = _runs(file)
        self._held = next(self._runs)  # which gives back the room in which the file sorts

    def take(self, count: int) -> Array:
        """Return the next rows. Each row can be taken once."""
        parts = []
        while count > len(self._held):
            parts.append(self._held)
            count, self._held = count - len(self._held), next(self._runs)
        taken, self._held = self._held[:count], self._held[count:]
        return np.concatenate([*parts, taken])


def _deal(cuts: LinkCuts, ids: Layer, orders: Layer, areas: Areas, cluster: int) -> Cut:
    """Return the rows of the links that end in a cluster, in chunks by their run."""
    at = cuts.last_cells(cluster)
    if not len(at):
        return Cut(*[np.empty(0, np.uint8)] * 4)
    rows = np.empty(len(at), _LINK)
    rows["id"] = ids.read(cluster).ravel()[at]
    rows["downstream"] = link_below(cuts.directions, ids, cluster, at)
    rows["strahler"] = orders.read(cluster).ravel()[at]
    rows["square_metres"] = areas.sums.read(cluster).ravel()[at] * areas.quantum
    runs, counts = np.unique((rows["id"] - 1) // RUN, return_counts=True)  # ids ascend with `at`
    return Cut(rows.view(np.uint8), runs, np.zeros_like(runs), counts * _LINK.itemsize)


def _runs(file: ChunkFile) -> Iterator[Array]:
    """Yield the rows of each run, in order of id."""
    for _, chunks in groupby(file.in_order(), itemgetter(0)):
        rows = np.concatenate([data for _, _, data in chunks]).view(_LINK)
        yield rows[np.argsort(rows["id"])]
