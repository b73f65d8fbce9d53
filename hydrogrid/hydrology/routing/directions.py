"""D8 directions on a filled surface: steepest descents first, and then the flats.

One pass stores each cell's descent, or for a flat cell which of its neighbours are as high. That is
all that `flats` needs, so the heights are not read again.
"""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.routing.flats import NEEDS as FLAT_NEEDS
from hydrogrid.hydrology.routing.flats import Flats
from hydrogrid.hydrology.routing.steepest import steepest
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, InterimLayer, Layer
from hydrogrid.store.neighbours import INVALID, LEAVES

NEEDS = Needs(task=32, layers=2) + FLAT_NEEDS
"""A cell takes 16 bytes for its height, as read and in the halo's array, up to 8 while a lake
floods it, and 8 for its descent and the masks of sinks. Descents are stored until the flats are
done."""


def route(engine: Engine, filled: Layer, lengths: Lengths, sinks: Layer | None = None) -> Flats:
    """Return the routed flats, whose `directions` are those of all cells. Water leaves at
    `sinks`."""
    return Flats(engine, Descents(engine, filled, lengths, sinks).finish())


class Descents:
    """The first step of `route` on its own, so that it can share a pass over the filled surface.

    `flow` writes filled.tif through `on_the_way`, and then calls `finish`.
    """

    def __init__(self, engine: Engine, filled: Layer, lengths: Lengths, sinks: Layer | None):
        self._engine, self._filled, self._lengths, self._sinks = engine, filled, lengths, sinks
        again = partial(_descents, filled, lengths, sinks)
        origin = DerivedLayer(engine.grid, np.uint16, INVALID, again)
        self._stored = InterimLayer(engine.scratch, "descents", origin)

    def on_the_way(self) -> Layer:
        """Return the filled surface as a layer that stores a cluster's descents when it is read."""
        return DerivedLayer(self._filled.grid, self._filled.dtype, np.nan, self._visit)

    def finish(self) -> InterimLayer:
        """Return the descents, as `steepest` gives them, once those not yet read are stored too."""
        left = [c for c in range(self._engine.grid.count) if c not in self._stored]
        for _ in self._engine.each("directions", self._store, left):
            pass
        return self._stored

    def _store(self, cluster: int) -> None:
        self._visit(cluster)

    def _visit(self, cluster: int) -> Array:
        cells = self._filled.read(cluster)
        if cluster not in self._stored:
            descents = _descents(self._filled, self._lengths, self._sinks, cluster, cells)
            self._stored.write(cluster, descents)
        return cells


def _descents(
    filled: Layer, lengths: Lengths, sinks: Layer | None, cluster: int, cells: Array | None = None
) -> Array:
    box = filled.grid.box(cluster)
    cells = filled.read(cluster) if cells is None else cells
    descents = steepest(cells, filled.halo(cluster), lengths.rows(box.row, box.height))
    if sinks is not None:
        descents[(sinks.read(cluster) != 0) & (descents != INVALID)] = LEAVES
    return descents
