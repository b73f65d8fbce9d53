"""The links of a river network, gathered into lines.

`LinkOrder` numbers the cells link after link. So they need only be dealt into runs of consecutive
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
from hydrogrid.graph.components.by_label import run_starts
from hydrogrid.graph.skeleton.chunks import ChunkFile, Cut
from hydrogrid.hydrology.products.rivers.link_order import STORED_BYTES, LinkOrder, Ordered
from hydrogrid.hydrology.routing.areas import Areas
from hydrogrid.raster.lengths import Lengths
from hydrogrid.sizes import format_size
from hydrogrid.store.grid import Box, Grid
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


NEEDS = Needs(
    task=304,
    layers=2,
    unreserved=STORED_BYTES + _CELL.itemsize + _END.itemsize,
    boundary=200,
    summaries=320,
    fixed=56 * MIB,
)
"""At worst every cell is a link, with two records of 62 bytes together. A task holds those twice,
and 56 bytes of its `Ordered`. Two finished tasks' records may wait for the file. The network stores
two layers of bytes, and the summaries of four passes. The fixed part is one run of cells on its way
to a file, and the writer."""


def links(engine: Engine, order: LinkOrder, areas: Areas, lengths: Lengths) -> Iterator[LinkBatch]:
    """Return all the links, a batch at a time, in order of id. Drops are in the heights' unit."""
    file = ChunkFile(engine, "stream-cells", engine.plan.spare // 2)
    for chunks in engine.each("gather links", partial(_deal, engine.grid, order, areas, lengths)):
        file.add(*chunks)
    return _batches(_runs(file), RUN + engine.plan.spare // 2 // VERTEX_BYTES)


def _deal(grid: Grid, order: LinkOrder, areas: Areas, lengths: Lengths, cluster: int) -> Cut:
    """Return a cluster's stream cells and link ends for `ChunkFile.add`, in chunks by their run."""
    found = order.read(cluster)
    streams = found.nodes.codes != INVALID
    if not streams.any():
        return Cut(*[np.empty(0, np.uint8)] * 4)
    chunks = [_by_run(_cells(found, grid.box(cluster), lengths, streams), found.places[streams], 0)]
    if found.nodes.last.any():
        chunks.append(_by_run(_ends(found, areas, cluster), found.places[found.nodes.last], 1))
    del found
    return Cut(*map(np.concatenate, zip(*chunks, strict=True)))


def _cells(found: Ordered, box: Box, lengths: Lengths, streams: Array) -> Array:
    """Return a record for each stream cell, but for its place."""
    codes, at = found.nodes.codes[streams], found.nodes.cells[streams]
    cells, rows = np.empty(len(at), _CELL), at // box.width
    cells["code"], cells["height"] = codes, found.heights[streams]
    cells["row"], cells["col"] = box.row + rows, box.col + (at - rows * box.width)
    dx, dy, diagonal, _ = lengths.rows(box.row, box.height)
    by_code = np.column_stack([dx, diagonal, dy, diagonal] * 2 + [np.zeros(box.height)])
    cells["metres"] = by_code.take(rows * by_code.shape[1] + codes)
    return cells


def _ends(found: Ordered, areas: Areas, cluster: int) -> Array:
    """Return a record for each link that ends in a cluster, but for its place."""
    ends = np.empty(len(found.downstream), _END)
    ends["downstream"], ends["height"] = found.downstream, found.lowest
    ends["strahler"], ends["shreve"] = found.ends.strahler, found.ends.shreve
    at = found.nodes.cells[found.nodes.last]
    ends["area"] = areas.sums.read(cluster).take(at) * areas.quantum
    return ends


def _by_run(records: Array, places: Array, label: int) -> Cut:
    """Give records their places, and return them as a chunk for each run."""
    runs = places // RUN
    records["place"] = places - runs * RUN
    order = np.argsort(runs)
    starts = run_starts(runs := runs[order])
    sizes = np.diff(starts, append=len(runs)) * records.itemsize
    return Cut(records.take(order).view(np.uint8), runs[starts], np.full(len(starts), label), sizes)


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
        order = np.empty(len(cells), np.intp)
        order[cells["place"]] = np.arange(len(cells))
        yield cells.take(order), ends[np.argsort(ends["place"])]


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
            yield _batch(_joined([*open_cells, cells[: starts[-1]]]), closed, sizes, first_id)
        open_cells, open_end, held = [cells[starts[-1] :]], ends[-1:], 0
        first_id += len(closed)
    cells = _joined(open_cells)
    yield _batch(cells, open_end, np.array([len(cells)]), first_id)


def _joined(cells: list[Array]) -> Array:
    """Return records end to end. As bytes, numpy copies them whole and not field by field."""
    return np.concatenate([some.view(np.uint8) for some in cells]).view(_CELL)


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
