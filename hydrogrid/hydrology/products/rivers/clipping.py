"""Directions clipped to some catchments, so that their outlets become the ends of the network."""

from functools import partial

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.routing.leaving import leave_before
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID

NEEDS = Needs(task=32, layers=1)
"""A label takes 4 bytes as read, 4 with its halo, and 12 while those on streams and all are sorted.
The clipped directions are stored."""


def clip_directions(engine: Engine, directions: Layer, labels: Layer) -> Layer:
    """Return the directions, stored, of the cells that are not 0 in a stored layer of `labels`.

    All others are INVALID, and water that drained to one of those LEAVES.
    """
    clipped = DerivedLayer(engine.grid, np.uint8, INVALID, partial(_clipped, directions, labels))
    return engine.store("clip", clipped)


def labels_by_streams(engine: Engine, labels: Layer, streams: Layer) -> tuple[set[int], set[int]]:
    """Return the labels that have a stream cell, and those that have none. 0 is no label."""
    found = engine.map("streams by outlet", partial(_present, labels, streams))
    wet, every = set[int](), set[int]()
    for cluster in range(engine.grid.count):
        for known, here in zip((wet, every), found[cluster], strict=True):
            known.update(here.tolist())
    return wet, every - wet


def _clipped(directions: Layer, labels: Layer, cluster: int) -> Array:
    outside = labels.padded(cluster) == 0
    codes = np.where(outside[1:-1, 1:-1], np.uint8(INVALID), directions.read(cluster))
    leave_before(outside.view(np.uint8), 1, codes)
    return codes


def _present(labels: Layer, streams: Layer, cluster: int) -> Arrays:
    """Return a cluster's labels that lie on a stream, and all its labels."""
    cells = labels.read(cluster).ravel()
    on_streams = np.unique(cells[streams.read(cluster).ravel().view(bool)])
    every = np.unique(np.append(cells[1:][cells[1:] != cells[:-1]], cells[:1]))
    return on_streams[on_streams > 0], every[every > 0]
