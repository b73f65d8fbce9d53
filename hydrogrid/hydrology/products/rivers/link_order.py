"""The stream cells in order of their links, and what is known of each link.

Cut above every confluence, the network is a forest of paths, and a link's last cell is a root. A
sum over subtrees tells that cell how many the link has. Those counts, added up in row-major order,
are where the links begin in one list of all stream cells. A sum along paths then gives every cell
its link's id and its own place in the list.

The rasters are read once, for the stream cells. All later passes see only those.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests import strahler
from hydrogrid.graph.forests.forest import Forest
from hydrogrid.graph.forests.sparse import ALONG_PATHS, OVER_SUBTREES, cut_below, sparse_forest
from hydrogrid.graph.skeleton.entries import flat, named, only
from hydrogrid.graph.skeleton.numbering import RowCounts, first_numbers, numbers_in_rows
from hydrogrid.hydrology.products.network import with_givers
from hydrogrid.store.boundary import in_halo
from hydrogrid.store.boundary_layer import BoundaryLayer
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import INVALID, LEAVES, offsets
from hydrogrid.store.shelf import Shelf

STORED_BYTES = 15 + 8 + 17
"""For a stream cell: its `Nodes`, its height, and `Ends` if a link ends there."""


class Nodes(NamedTuple):
    """A cluster's stream cells and boundary cells, as `sparse_forest` has them."""

    forest: Forest
    cells: Array
    codes: Array
    """Their directions."""
    heads: Array
    """Whether each is a stream cell into which no other drains."""
    last: Array
    """Whether a link ends at each."""

    @property
    def paths(self) -> Forest:
        """The forest cut into links."""
        return cut_below(self.forest, self.last)

    def at_receivers(self, values: Array, around: Layer, cluster: int) -> Array:
        """Return for each node the value of its receiver, or its own if water leaves there.

        `values` are those of the nodes, and the halo of `around` has those across the seams.
        """
        forest, width = self.forest, around.grid.box(cluster).width
        receivers = forest.receivers[:-1].copy()
        receivers[forest.kept] = forest.cut
        found = np.where(receivers == len(values), values, values.take(receivers, mode="clip"))
        if len(across := forest.kept[forest.crossing < LEAVES]):
            steps = offsets(width + 2)[self.codes[across]]
            found[across] = around.halo(cluster).take(in_halo(self.cells[across], width) + steps)
        return found


class Ends(NamedTuple):
    """The links that end in a cluster, in row-major order of their last cells."""

    sizes: Array
    """How many cells each has."""
    strahler: Array
    shreve: Array


class _Heights(NamedTuple):
    """By cluster: the heights of its nodes, and those of its boundary cells."""

    nodes: Shelf
    boundaries: Shelf


class _Downstream(NamedTuple):
    """By cluster: the summaries of what passes downstream, or its values on the boundary."""

    strahler: Shelf
    shreve: Shelf
    sizes: Shelf


class _Numbering(NamedTuple):
    """By cluster: its `Nodes` and `Ends`, and the first id and the first place in each row."""

    grid: Grid
    nodes: Shelf
    ends: Shelf
    first_ids: Shelf
    first_places: Shelf

    def amounts(self, cluster: int, nodes: Nodes) -> Array:
        """Return for each node what its id and its place have more than those of the next in its
        link. A last cell has the whole of both."""
        at, sizes = np.flatnonzero(nodes.last), Ends(*self.ends[cluster]).sizes
        rows, before = nodes.cells[at] // self.grid.box(cluster).width, np.cumsum(sizes) - sizes
        amounts = np.zeros((len(nodes.cells), 2), np.int64)
        amounts[:, 1] = 1
        amounts[at, 0] = numbers_in_rows(rows, only(self.first_ids[cluster]))
        in_row = before - before[rows.searchsorted(rows)]
        amounts[at, 1] = only(self.first_places[cluster])[rows] - 1 + in_row
        return amounts


class Ordered(NamedTuple):
    """One cluster of a `LinkOrder`."""

    nodes: Nodes
    places: Array
    """For each node, its place from 0 when link after link is listed from its last cell up."""
    heights: Array
    """For each node. They are NaN if there are none."""
    ends: Ends
    downstream: Array
    """For each of the ends, the id of the next link, or 0."""
    lowest: Array
    """For each of the ends, the height of its receiver, or its own if it has none."""


class LinkOrder:
    """The links in a layer of `stream_directions`. `heights` are read once, and without halos."""

    def __init__(self, engine: Engine, directions: Layer, heights: Layer | None) -> None:
        grid, shelf = engine.grid, engine.scratch.shelf
        directions, givers = with_givers(engine, directions)
        summaries = _Downstream(*(shelf(f"stream {name}") for name in _Downstream._fields))
        self._heights = _Heights(shelf("stream heights"), shelf("boundary heights"))
        task = partial(_list_nodes, directions, givers, heights, summaries, self._heights)
        nodes = engine.map("stream cells", task, writes=[*summaries, *self._heights])
        known = _Downstream(
            strahler.on_boundaries(engine, "Strahler order", summaries.strahler),
            OVER_SUBTREES.on_boundaries(engine, "Shreve magnitude", summaries.shreve),
            OVER_SUBTREES.on_boundaries(engine, "link sizes", summaries.sizes),
        )
        counts, sizes = shelf("links in rows"), shelf("stream cells in rows")
        measure = partial(_measure_ends, grid, nodes, known, counts, sizes)
        ends = engine.map("measure links", measure, writes=[counts, sizes])
        firsts = (first_numbers(engine, "links", each)[0] for each in (counts, sizes))
        self._numbering = _Numbering(grid, nodes, ends, *firsts)
        steps = engine.map("number links", partial(_summarise_places, self._numbering))
        self._known = ALONG_PATHS.on_boundaries(engine, "number links", steps)
        self._ids = BoundaryLayer(grid, np.int64, 0, partial(_ids_on_boundary, self._known))
        on_boundary = partial(_heights_on_boundary, self._heights.boundaries)
        self._around = heights and BoundaryLayer(grid, heights.dtype, np.nan, on_boundary)

    def read(self, cluster: int) -> Ordered:
        """Return a cluster's stream cells and the links that end in it."""
        nodes, ends = named(Nodes, self._numbering.nodes[cluster]), self._numbering.ends[cluster]
        amounts, known = self._numbering.amounts(cluster, nodes), only(self._known[cluster])
        ids, places = ALONG_PATHS.complete(nodes.paths, amounts, known).T
        below = nodes.at_receivers(ids, self._ids, cluster)[nodes.last]
        below[nodes.codes[nodes.last] == LEAVES] = 0
        if self._around:
            heights = only(self._heights.nodes[cluster])
            lowest = nodes.at_receivers(heights, self._around, cluster)
        else:
            heights = lowest = np.broadcast_to(np.nan, len(ids))
        return Ordered(nodes, places.copy(), heights, Ends(*ends), below, lowest[nodes.last])


def _list_nodes(
    directions: Layer,
    givers: Layer,
    heights: Layer | None,
    summaries: _Downstream,
    kept_heights: _Heights,
    cluster: int,
) -> Arrays:
    """Return a cluster's `Nodes`, and store their heights and the summaries."""
    all_codes = directions.read(cluster)
    cells, forest = sparse_forest(directions.grid, cluster, all_codes)
    codes, own = all_codes.take(cells), givers.read(cluster).take(cells)
    streams = codes != INVALID
    nodes = Nodes(forest, cells, codes, streams & (own == 0), last=codes == LEAVES)
    nodes.last[streams & (nodes.at_receivers(own, givers, cluster) > 1)] = True
    summaries.strahler[cluster] = strahler.summary_of(forest)
    summaries.shreve[cluster] = OVER_SUBTREES.summary(forest, _counted(nodes.heads))
    summaries.sizes[cluster] = OVER_SUBTREES.summary(nodes.paths, _counted(streams))
    found = () if heights is None else (heights.read(cluster).take(cells),)
    kept_heights.nodes[cluster] = found
    kept_heights.boundaries[cluster] = tuple(each[forest.kept] for each in found)
    return flat(nodes)


def _counted(marked: Array) -> Array:
    """Return the amounts that count the marked nodes."""
    return marked.astype(np.int64)[:, None]


def _measure_ends(
    grid: Grid, listed: Shelf, known: _Downstream, counts: Shelf, in_rows: Shelf, cluster: int
) -> Ends:
    """Return a cluster's `Ends`, and store how many end in each row, and their cells."""
    nodes, box = named(Nodes, listed[cluster]), grid.box(cluster)
    orders, heads, sizes = (only(shelf[cluster]) for shelf in known)
    at, streams = np.flatnonzero(nodes.last), _counted(nodes.codes != INVALID)
    ends = Ends(
        OVER_SUBTREES.complete(nodes.paths, streams, sizes).take(at),
        strahler.complete(nodes.forest, orders).take(at),
        OVER_SUBTREES.complete(nodes.forest, _counted(nodes.heads), heads).take(at),
    )
    rows = nodes.cells[at] // box.width
    counts[cluster] = RowCounts(np.bincount(rows, minlength=box.height))
    in_rows[cluster] = RowCounts(np.bincount(rows, ends.sizes, box.height).astype(np.int64))
    return ends


def _summarise_places(numbering: _Numbering, cluster: int) -> Arrays:
    nodes = named(Nodes, numbering.nodes[cluster])
    return ALONG_PATHS.summary(nodes.paths, numbering.amounts(cluster, nodes))


def _ids_on_boundary(known: Shelf, cluster: int) -> Array:
    return only(known[cluster])[:, 0]


def _heights_on_boundary(boundaries: Shelf, cluster: int) -> Array:
    return only(boundaries[cluster])
