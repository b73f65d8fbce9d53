"""The links of a river network, gathered into lines.

The network numbers its cells link after link. So they need only be dealt into runs of consecutive
numbers, and the runs read back in turn.
"""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import BudgetError
from hydrogrid.graph.skeleton.chunks import ChunkFile, Cut
from hydrogrid.graph.skeleton.numbering import number_dtype
from hydrogrid.hydrology.products.network import Network, at_receivers, link_below, network_of
from hydrogrid.hydrology.routing.areas import Areas
from hydrogrid.raster.lengths import Lengths
from hydrogrid.sizes import format_size
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import COL_STEP, INVALID, LEAVES, ROW_STEP

RUN = 2**15
"""Cells in a run. One that lies wholly within a link keeps only the cells where that turns."""
VERTEX_BYTES = 256
"""What a vertex takes in memory, on its way from here to a file."""

# Records of a stream cell, and of a link's last cell. A place counts from the start of its run.
# The height of an end is that of its line's last vertex: the confluence, if there is one.
_SHARED = [("place", "u2"), ("height", "f8")]
_CELL = np.dtype([*_SHARED, ("code", "u1"), ("row", "i4"), ("col", "i4"), ("metres", "f8")])
_END = np.dtype(
    [*_SHARED, ("strahler", "u1"), ("downstream", "i8"), ("shreve", "i8"), ("area", "f8")]
)


class LinkBatch(NamedTuple):
    """Links with consecutive ids, and their vertices, link after link and running downstream."""

    ids: Array
    downstream: Array
    """The id of the next link, or 0."""
    strahler: Array
    shreve: Array
    metres: Array
    square_metres: Array
    """What drains through the link's last cell, above the confluence."""
    drops: Array
    """The height of its first vertex less that of its last, or NaN if one of them has none."""
    vertices: Array
    """How many each has: its cells, and the confluence below them if there is one."""
    rows: Array
    cols: Array


def needs(cells: int) -> Needs:
    """Return the needs of `links` on a raster of so many cells.

    At worst every cell is a link, with two records of 62 bytes together. A task holds those twice,
    and 56 bytes of places and of the layer that it is reading. Two finished tasks' records may wait
    for the file. The network stores three layers of bytes and three of numbers, and the summaries
    of five passes. The fixed part is one run of cells on its way to a file, and the writer.
    """
    number = number_dtype(cells).itemsize
    records = _CELL.itemsize + _END.itemsize
    return Needs(task=304, layers=3 + 3 * number, unreserved=records, boundary=400, fixed=56 * MIB)


def links(
    engine: Engine, directions: Layer, areas: Areas, lengths: Lengths, heights: Layer | None
) -> Iterator[LinkBatch]:
    """Return all the links in a layer of `stream_directions`, a batch at a time, in order of id.

    `heights`, if there are any, are read with their halos. Drops are in their unit.
    """
    network = network_of(engine, directions, areas, lengths)
    file = ChunkFile(engine, "stream-cells", engine.plan.spare // 2)
    for chunks in engine.each("gather links", partial(_deal, network, heights)):
        file.add(*chunks)
    return _batches(_runs(file), RUN + engine.plan.spare // 2 // VERTEX_BYTES)


def _deal(network: Network, heights: Layer | None, cluster: int) -> Cut:
    """Return a cluster's stream cells and link ends for `ChunkFile.add`, in chunks by their run."""
    codes, box = network.directions.read(cluster).ravel(), network.paths.grid.box(cluster)
    at = np.flatnonzero(codes != INVALID)
    if not len(at):
        return Cut(*[np.empty(0, np.uint8)] * 4)
    places = network.places.read(cluster).ravel()[at].astype(np.int64) - 1
    order = np.argsort(places)
    at, (runs, places) = at[order], np.divmod(places[order], RUN)
    cells = np.empty(len(at), _CELL)
    cells["place"], cells["code"] = places, codes[at]
    cells["row"], cells["col"] = box.row + at // box.width, box.col + at % box.width
    cells["metres"] = network.steps.read(cluster).ravel()[at]
    last = network.paths.read(cluster).ravel()[at] == LEAVES
    ends = _ends(network, cluster, at[last], places[last])
    if heights is None:
        cells["height"] = ends["height"] = np.nan
    else:
        cells["height"] = heights.read(cluster).ravel()[at]
        ends["height"] = at_receivers(network.directions, heights, cluster, at[last])
    chunks = []
    for kind, (records, keys) in enumerate(((cells, runs), (ends, runs[last]))):
        keys, counts = np.unique(keys, return_counts=True)
        sizes = counts * records.itemsize
        chunks.append(Cut(records.view(np.uint8), keys, np.full(len(keys), kind), sizes))
    return Cut(*map(np.concatenate, zip(*chunks, strict=True)))


def _ends(network: Network, cluster: int, at: Array, places: Array) -> Array:
    """Return a record for each link that ends in a cluster, at the cells numbered `at` within
    it. Their heights are left to be filled in."""
    ends = np.empty(len(at), _END)
    ends["place"] = places
    ends["downstream"] = link_below(network.directions, network.ids, cluster, at)
    ends["strahler"] = network.strahler.read(cluster).ravel()[at]
    ends["shreve"] = network.shreve.read(cluster).ravel()[at]
    ends["area"] = network.areas.sums.read(cluster).ravel()[at] * network.areas.quantum
    return ends


def _receivers(cells: Array) -> tuple[Array, Array]:
    """Return the rows and columns that cells drain to. One where water leaves is its own
    receiver."""
    code = cells["code"]
    return cells["row"] + np.append(ROW_STEP, 0)[code], cells["col"] + np.append(COL_STEP, 0)[code]


def _runs(file: ChunkFile) -> Iterator[tuple[Array, Array]]:
    """Yield the cells of each run, and the link ends among them, both sorted by place."""
    for _, chunks in groupby(file.in_order(), itemgetter(0)):
        of_cells, of_ends = [np.empty(0, np.uint8)], [np.empty(0, np.uint8)]
        for _, is_end, data in chunks:
            (of_ends if is_end else of_cells).append(data)
        cells, ends = np.concatenate(of_cells).view(_CELL), np.concatenate(of_ends).view(_END)
        yield cells[np.argsort(cells["place"])], ends[np.argsort(ends["place"])]


def _batches(runs: Iterator[tuple[Array, Array]], most: int) -> Iterator[LinkBatch]:
    """Yield the links that each run completes. One with over `most` vertices is a `BudgetError`.

    A link's end comes before its other cells, so a run's last link is open until the next end is
    seen.
    """
    open_cells: list[Array] = []
    open_end, held, first_id = np.empty(0, _END), 0, 1
    for cells, ends in runs:
        if not len(ends):
            open_cells.append(_corners(cells))
            if (held := held + len(open_cells[-1])) > most:
                raise BudgetError(
                    f"Link {first_id} has over {most:,} vertices, which take more than the "
                    f"{format_size(most * VERTEX_BYTES)} that is left for them. Give a larger "
                    "--memory, or write a raster."
                )
            continue
        starts, before = ends["place"].astype(np.int64), sum(map(len, open_cells))
        closed = np.concatenate([open_end, ends[:-1]])
        if len(closed):
            sizes = np.diff(starts, prepend=-before)[1 - len(open_end) :]
            yield _batch(
                np.concatenate([*open_cells, cells[: starts[-1]]]), closed, sizes, first_id
            )
        open_cells, open_end, held = [cells[starts[-1] :]], ends[-1:], 0
        first_id += len(closed)
    cells = np.concatenate(open_cells)
    yield _batch(cells, open_end, np.array([len(cells)]), first_id)


def _corners(cells: Array) -> Array:
    """Return the cells at which a link turns, each with the metres of those left out before it."""
    codes = cells["code"]
    kept = np.flatnonzero(np.append(codes[:-1] != codes[1:], True))
    corners = cells[kept]
    corners["metres"] = np.add.reduceat(cells["metres"], np.append(0, kept[:-1] + 1))
    return corners


def _batch(cells: Array, ends: Array, sizes: Array, first_id: int) -> LinkBatch:
    """Return links as a batch, from their cells, which run upstream, and how many each link has."""
    starts = np.cumsum(sizes) - sizes
    joins = cells["code"][starts] < LEAVES
    vertices = sizes + joins
    stops = np.cumsum(vertices)
    turned = np.repeat(stops - joins - 1 + starts, sizes) - np.arange(len(cells))
    rows, cols = np.empty((2, stops[-1]), np.int64)
    rows[turned], cols[turned] = cells["row"], cells["col"]
    rows[stops - 1], cols[stops - 1] = _receivers(cells[starts])
    return LinkBatch(
        first_id + np.arange(len(ends)),
        ends["downstream"],
        ends["strahler"],
        ends["shreve"],
        np.add.reduceat(cells["metres"], starts),
        ends["area"],
        cells["height"][starts + sizes - 1] - ends["height"],
        vertices,
        rows,
        cols,
    )
