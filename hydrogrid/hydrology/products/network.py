"""The river network: stream cells with their directions, and the links that they form.

A link runs from a stream head or a confluence down to the next confluence, or to where water
leaves. Cut above every confluence, the network is a forest of paths. Numbering that forest by first
visits puts each link's cells side by side, and the links in row-major order of their last cells.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.graph.forests.preorder import first_visits
from hydrogrid.graph.forests.strahler import NEEDS as STRAHLER_NEEDS
from hydrogrid.graph.forests.strahler import strahler_orders
from hydrogrid.graph.forests.subtree_sums import subtree_sums
from hydrogrid.graph.skeleton.numbering import number_cells, number_dtype
from hydrogrid.hydrology.products.flow_lengths import step_lengths
from hydrogrid.hydrology.routing.areas import Areas
from hydrogrid.hydrology.routing.leaving import equal_to, leave_before
from hydrogrid.hydrology.surroundings import neighbours_toward
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import COL_STEP, INVALID, LEAVES, ROW_STEP

NEEDS = STRAHLER_NEEDS.beside(2)
"""For the orders alone. A task makes the streams' directions from a mask and the directions of all
cells."""


def stream_directions(directions: Layer, streams: Layer) -> Layer:
    """Return the directions of the cells that are 1 in `streams`, and INVALID for all others."""
    return DerivedLayer(directions.grid, np.uint8, INVALID, partial(_on, directions, streams))


def _on(directions: Layer, streams: Layer, cluster: int) -> Array:
    return np.where(streams.read(cluster).view(bool), directions.read(cluster), np.uint8(INVALID))


class LinkCuts(NamedTuple):
    """The network cut into links. All layers but `ends` are stored."""

    directions: Layer
    """Those of the stream cells, uncut."""
    givers: Layer
    """How many stream cells drain into each cell."""
    paths: Layer
    """The directions, with LEAVES at the last cell of each link."""
    ends: Layer
    """The id of each link at its last cell, and 0 elsewhere."""
    last_id: int
    """The number of links."""

    def last_cells(self, cluster: int) -> Array:
        """Return the row-major places, within a cluster, of the cells where links end."""
        return np.flatnonzero(self.paths.read(cluster) == LEAVES)


def cut_links(engine: Engine, directions: Layer) -> LinkCuts:
    """Return a layer of `stream_directions` cut above every confluence, with its links numbered."""
    grid, directions = engine.grid, engine.store("network", directions)
    givers = engine.store(
        "confluences", DerivedLayer(grid, np.uint8, 0, partial(_givers, directions))
    )
    cut = DerivedLayer(grid, np.uint8, INVALID, partial(_cut, directions, givers))
    paths = engine.store("cut links", cut)
    ends, count = number_cells(engine, "number links", equal_to(paths, LEAVES))
    return LinkCuts(directions, givers, paths, ends, count)


class Network(NamedTuple):
    """What is known of each stream cell."""

    directions: Layer
    paths: Layer
    """The directions, with LEAVES at the last cell of each link."""
    places: Layer
    """Its number, from 1, when link after link is listed from its last cell upstream."""
    ids: Layer
    """The id of its link."""
    steps: Layer
    """The metres to its receiver."""
    strahler: Layer
    shreve: Layer
    areas: Areas


def network_of(engine: Engine, directions: Layer, areas: Areas, lengths: Lengths) -> Network:
    """Return the network in a layer of `stream_directions`."""
    dtype = number_dtype(engine.grid.cells)
    directions, givers, paths, ends, _ = cut_links(engine, directions)
    return Network(
        directions,
        paths,
        first_visits(
            engine, "order links", paths, subtree_sums(engine, "links", paths, None, dtype)
        ),
        engine.store("link ids", inherit(engine, "name links", paths, ends)),
        step_lengths(directions, lengths),
        strahler_orders(engine, "Strahler order", directions),
        subtree_sums(engine, "Shreve magnitude", directions, equal_to(givers, 0), dtype),
        areas,
    )


def at_receivers(directions: Layer, values: Layer, cluster: int, at: Array) -> Array:
    """Return the values at the receivers of the cells at these row-major places in a cluster.

    A cell where water leaves is its own receiver. `values` is read with its halo.
    """
    codes, width = directions.read(cluster).ravel()[at], directions.grid.box(cluster).width
    steps = np.append(ROW_STEP.astype(np.int64) * (width + 2) + COL_STEP, 0)
    return np.asarray(
        values.padded(cluster).ravel()[at + at // width * 2 + width + 3 + steps[codes]]
    )


def link_below(directions: Layer, ids: Layer, cluster: int, at: Array) -> Array:
    """Return the id of the link that the cells of `at_receivers` drain into, or 0 for none."""
    leaving = directions.read(cluster).ravel()[at] == LEAVES
    return np.where(leaving, 0, at_receivers(directions, ids, cluster, at))


def _givers(directions: Layer, cluster: int) -> Array:
    """Return how many stream cells drain into each cell: none at a head, several at a
    confluence."""
    padded = directions.padded(cluster)
    givers = np.zeros(directions.grid.box(cluster).shape, np.uint8)
    for k in range(8):
        givers += neighbours_toward(padded, k) == k ^ 4
    return givers


def _cut(directions: Layer, givers: Layer, cluster: int) -> Array:
    """Return the directions, with LEAVES at each cell that drains into a confluence."""
    codes = directions.read(cluster).copy()
    leave_before(givers.padded(cluster), 2, codes)
    return codes
