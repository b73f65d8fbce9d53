"""A flood by stage: water stands so high above the streams, and covers the cells of lower HAND."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.store.layer import DerivedLayer, Layer

HELD = 16
"""The bytes a cell that a task holds while it reads the HAND or the links."""


class LinkStages(NamedTuple):
    """The stages of some links, in metres."""

    ids: Array
    """Ascending."""
    stages: Array

    def by_cell(self, links: Layer) -> Layer:
        """Return the stage of each cell's link, and 0 where that has none."""
        return DerivedLayer(links.grid, np.float64, 0, partial(_look_up, self, links))


def depths_by_stage(heights: Layer, hand: Layer, stage: Layer | float) -> Layer:
    """Return the depth in float64 metres: 0 where it is dry, and NaN where `heights` is invalid.

    A cell that has no HAND, because it drains to no stream, is dry.
    """
    return DerivedLayer(hand.grid, np.float64, np.nan, partial(_depths, heights, hand, stage))


def _look_up(table: LinkStages, links: Layer, cluster: int) -> Array:
    """Return a cluster's stages. A run of cells with one link is searched for once."""
    cells = links.read(cluster)
    ids = cells.ravel()
    starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
    wanted = ids[starts].astype(np.int64)
    places = np.minimum(table.ids.searchsorted(wanted), len(table.ids) - 1)
    stages = np.where(table.ids[places] == wanted, table.stages[places], 0.0)
    return np.repeat(stages, np.diff(starts, append=ids.size)).reshape(cells.shape)


def _depths(heights: Layer, hand: Layer, stage: Layer | float, cluster: int) -> Array:
    """Return a cluster's depths. The stage is compared as a float32, which the HAND is too, so that
    ground 0.7 m above its stream is not under a stage of 0.7."""
    stages = stage.read(cluster) if isinstance(stage, Layer) else np.float64(stage)
    above = hand.read(cluster)
    depths = np.where(np.isnan(heights.read(cluster)), np.nan, 0.0)
    np.subtract(stages, above, out=depths, where=above < stages.astype(np.float32))
    return depths
