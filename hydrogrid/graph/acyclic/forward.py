"""Time-forward processing: each cell's label from those of its in-neighbours (section 7).

Cells that no other cluster reaches are labelled at once. The rest are cut into chunks with a slot
reserved for each message, and one pass through the chunks, in order, labels every boundary cell.
Each cluster then finishes alone. The graph can change the size of that pass, but add no other.
"""

from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, Unpack

import numba
import numpy as np
from numba.core.errors import NumbaError

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import OptionError
from hydrogrid.graph.acyclic.dag import Dag, cluster_dag
from hydrogrid.graph.acyclic.messages import (
    Adjacency,
    Labels,
    Layout,
    Oracle,
    Spans,
    count_seams,
    labellers,
    lay_out,
    list_seams,
    write_chunks,
)
from hydrogrid.graph.acyclic.reachability import RIM_BYTES, SIDES, boundary_rounds
from hydrogrid.graph.grid_graph import GridGraph
from hydrogrid.graph.option_help import with_options
from hydrogrid.graph.results import CellValues
from hydrogrid.graph.skeleton.chunks import Batch, ChunkFile, Cut
from hydrogrid.graph.skeleton.entries import flat, named, only
from hydrogrid.options import Options
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.shelf import Shelf
from hydrogrid.store.table import HOLDING_BYTES, Table

_COMPILER = 48 * 2**20  # what numba takes to compile a small oracle into the kernels
NEEDS = Needs(
    task=280, layers=11, unreserved=77, summaries=48, rim=RIM_BYTES, fixed=_COMPILER, sides=SIDES
)
"""For `time_forward`. In an acyclic graph a cell has four edges on average, at most. It then takes
40 bytes for the `Dag`, its chunks and its label, and up to 76 of chunk words, three times over,
since finished chunks wait for the file. Edge bits, tables and labels are stored. The chunk file is
not reserved: it holds only the cells that another cluster reaches. A boundary cell has a round, a
label, and at most one chunk's address."""
DINF_NEEDS = Needs(task=260, layers=4, rim=8)
"""For `label_forward` with weighted sums and two edges a cell. A cell takes 28 bytes of `Terms`, 28
for the `Dag` and its chunks, and up to 68 of chunk words, three times over. A boundary cell has a
float64 label. `layers` is an allowance for the chunk file, not a bound: it holds only the cells
that another cluster reaches, which on terrain are few."""
MFD_NEEDS = Needs(task=384, layers=24, rim=8)
"""The same with up to eight edges a cell, and so four on average: 44 bytes of `Terms`, 28 for the
`Dag`, and about 104 of chunk words. Water spreads, so other clusters reach far more cells."""
_LARGEST_BATCH = 2**26
_MOST_ADDRESSES = 2**31 - 1


class Terms(NamedTuple):
    """What it takes to label one cluster, for each of its cells and those of its halo.

    Without an oracle, a cell's label is its own amount and a share of each in-neighbour's label,
    always added in the same order.
    """

    outbound: Array
    """Edge bits, in rows."""
    amounts: Array
    """float64, row after row. The labels are written over them."""
    firsts: Array = np.empty(0, np.int32)
    """Where each cell's shares start."""
    shares: Array = np.empty(0)
    """The share of a cell's label that each of its edges carries, lowest bit first."""

    @property
    def labels(self) -> Labels:
        """The arrays that the kernels work on."""
        return Labels(self.amounts, self.firsts, self.shares)


class _CutCluster(NamedTuple):
    labels: Array
    """By boundary number. Only those of the cells that no entry reaches are known yet."""
    chunks: Cut


class _Problem(NamedTuple):
    grid: Grid
    terms: Callable[[int], Terms]
    oracle: Oracle | None
    floor: float | None

    def label(self, dag: Dag, terms: Terms, cells: Array) -> None:
        """Label these cells of a cluster, in this order, writing over `terms.amounts`."""
        labellers(self.oracle).cells(cells, _adjacency(dag), terms.labels, self.oracle, self.floor)


class _Boundaries(Layer):
    """Values that are known on clusters' boundaries alone, which is all that a halo needs."""

    def __init__(self, grid: Grid, dtype: type, values: Callable[[int], Array]) -> None:
        super().__init__(grid, dtype, 0)
        self._values = values

    def read(self, cluster: int) -> Array:
        cells = np.zeros(self.grid.box(cluster).shape, self.dtype)
        places = boundary_shape(self.grid, cluster).cells
        cells.ravel()[places] = self.boundary(cluster)[: len(places)]
        return cells

    def boundary(self, cluster: int) -> Array:
        return self._values(cluster)


@with_options
def time_forward(g: GridGraph, oracle: Oracle, **options: Unpack[Options]) -> CellValues:
    """Return a label for each cell, computed from those of its in-neighbours (section 7).

    Parameters
    ----------
    g : GridGraph
        A graph without cycles. Its weights are ignored.
    oracle : callable
        `oracle(row, col, incoming, mask)` returns a cell's label. Where bit k of `mask` is set,
        `incoming[k]` is the label of the in-neighbour in direction k; elsewhere it is 0. It is a
        numba function, or one that numba can compile, which takes a few seconds. It may be asked
        about a cell twice, and must give the same answer.
    {options}

    Returns
    -------
    CellValues
        float64 labels.

    Raises
    ------
    CycleError
        If the graph has a cycle.

    Examples
    --------
    Count the paths from the top left corner, where every edge leads east or south.

    >>> def paths(row, col, incoming, mask):
    ...     return incoming.sum() if mask else 1.0
    >>> time_forward(GridGraph.from_edges(np.full((3, 3), 1 | 4, np.uint8)), paths).read()
    array([[1., 1., 1.],
           [1., 2., 3.],
           [1., 3., 6.]])
    """
    settings = g.settings(options)
    with g.run(NEEDS, settings) as run:
        engine, oracle = run.engine, _compiled(oracle)
        bits = engine.store("read edges", g.bits(engine))
        keys = boundary_rounds(engine, bits.padded)
        return CellValues(run, label_forward(engine, partial(_edges, bits), keys, oracle))


def _edges(bits: Layer, cluster: int) -> Terms:
    outbound = bits.padded(cluster)
    return Terms(outbound, np.zeros(outbound.size))


def _compiled(oracle: Any) -> Oracle:
    """Return the oracle as a numba function, once it is known to compile."""
    usage = "The oracle must be a numba function (row, col, incoming, mask) that returns a number"
    try:
        if not hasattr(oracle, "__wrapped__"):
            oracle = numba.njit(oracle)
        terms, none = Terms(np.empty(0, np.uint8), np.empty(0)), np.empty(0, np.int32)
        graph = Adjacency(terms.outbound, terms.outbound, none, (0, 0))
        labellers(oracle).cells(none, graph, terms.labels, oracle, None)
    except (NumbaError, TypeError) as error:
        lines = [line for line in str(error).splitlines() if line and "pipeline" not in line]
        raise OptionError(f"{usage}. numba says: {lines[0] if lines else error}") from error
    return oracle


def label_forward(
    engine: Engine,
    terms: Callable[[int], Terms],
    keys: Callable[[int], Array],
    oracle: Oracle | None = None,
    floor: float | None = None,
) -> Layer:
    """Return every cell's label: by the oracle, or without one as the weighted sum of `Terms`.

    `terms` is asked twice for each cluster. `keys` gives a row of whole numbers for each of a
    cluster's boundary cells, and those must rise along every path from one cluster into another.
    A label below `floor` is raised to it before it is passed on.
    """
    grid, problem = engine.grid, _Problem(engine.grid, terms, oracle, floor)
    known = engine.scratch.shelf("boundary labels")
    if grid.count > 1 and engine.unfinished(grid.count, known.__contains__):
        each, held = grid.most_boundary_cells, engine.plan.holds_rim
        with closing(Table(engine.scratch, "slots", grid.count * each, np.float64, held)) as slots:
            _label_boundary(engine, problem, keys, slots)
            for cluster in range(grid.count):
                known[cluster] = (slots.read(_first_slot(grid, cluster), each),)
    halos = _Boundaries(grid, np.float64, partial(_shelved, known))
    return DerivedLayer(grid, np.float64, np.nan, partial(_finish, problem, halos))


def _shelved(shelf: Shelf, number: int) -> Array:
    return only(shelf[number])


def _label_boundary(
    engine: Engine, problem: _Problem, keys: Callable[[int], Array], slots: Table
) -> None:
    """Fill in a label for each boundary cell. Only the exits' are right."""
    grid, plan = engine.grid, engine.plan
    if (2 * grid.across + 3) * grid.most_boundary_cells > _MOST_ADDRESSES:
        raise OptionError(f"Rows of {grid.cols:,} cells are too long. Cut the grid into parts.")
    chunks = ChunkFile(engine, "chunks", plan.spare // 2)
    task = partial(_cut, problem, keys)
    if engine.remote:  # chunks go through the shared folder, not through the scheduler
        cuts: Iterable[Arrays] = map(engine.map("cut chunks", task).__getitem__, range(grid.count))
    else:
        cuts = engine.each("cut chunks", task)
    for cluster, entry in enumerate(cuts):
        labels, cut = named(_CutCluster, entry)
        slots.write(_first_slot(grid, cluster), labels)
        chunks.add(*cut)
    room = min((plan.spare // 2 + plan.working) // 6, _LARGEST_BATCH)
    with engine.progress.phase("pass messages", None):
        # In a file, slots take memory while they are fetched, and one in four int32 may name one.
        for batch in chunks.in_batches(room if slots.in_memory else room // (HOLDING_BYTES // 32)):
            chunks.overwrite(*_label_batch(problem, batch, slots))


def _label_batch(problem: _Problem, batch: Batch, slots: Table) -> tuple[Array, Array]:
    """Label a batch's chunks, and return the messages to those that are still in the file."""
    words, oracle, floor = batch.data.view(np.float64), problem.oracle, problem.floor
    bounds = batch.starts, batch.starts + batch.lengths, batch.limits, batch.shifts
    starts, stops, limits, shifts = (bound // words.itemsize for bound in bounds)
    spans = Spans(starts, stops, limits, shifts, origins=batch.labels)
    label: Callable[..., tuple[Array, Array]] = labellers(oracle).chunks
    if slots.in_memory:
        return label(words, spans, slots.values, oracle, floor)
    places, wanted = list_seams(words, spans, oracle is None, count_seams(words, spans))
    with slots.holding(wanted) as (values, where):
        words.view(np.int32)[places] = -1 - where
        return label(words, spans._replace(origins=np.zeros_like(starts)), values, oracle, floor)


def _adjacency(dag: Dag) -> Adjacency:
    return Adjacency(dag.inbound, dag.outbound, dag.steps, (dag.box.row - 1, dag.box.col - 1))


def _first_slot(grid: Grid, cluster: int) -> int:
    """Return where a cluster's slots start. Clusters lie row by row, so neighbours are near."""
    return int(grid.positions.item(cluster)) * grid.most_boundary_cells


def _seam_addresses(grid: Grid, origin: int, cluster: int) -> Array:
    """Return the addresses of the slots of a cluster's boundary cells, which are negative."""
    first = _first_slot(grid, cluster) - origin
    return -1 - np.arange(first, first + grid.most_boundary_cells, dtype=np.int32)


def _cut(problem: _Problem, keys: Callable[[int], Array], cluster: int) -> Arrays:
    """Label the cells that no entry reaches, cut up the rest, and return a `_CutCluster`."""
    grid, terms = problem.grid, problem.terms(cluster)
    dag = cluster_dag(grid, cluster, terms.outbound)
    chunks = dag.chunks(keys(cluster))
    problem.label(dag, terms, chunks.cells[: chunks.starts[1]])

    origin = _first_slot(grid, cluster) - (grid.across + 1) * grid.most_boundary_cells
    addresses = _Boundaries(grid, np.int32, partial(_seam_addresses, grid, origin))
    seams = addresses.padded(cluster).ravel()
    seams[dag.boundary[dag.leaving == 0]] = 0
    graph, weighted, places = (
        _adjacency(dag),
        problem.oracle is None,
        np.empty(seams.size, np.int32),
    )
    starts = lay_out(chunks, graph, seams, weighted, places)
    if starts[-1] > _MOST_ADDRESSES:
        raise OptionError(f"Clusters of {grid.side} are too large for this graph. Give smaller.")
    words = write_chunks(chunks, graph, seams, weighted, Layout(places, starts), terms.labels)
    used = np.flatnonzero(lengths := np.diff(starts) * words.itemsize)
    cut = Cut(words, chunks.keys[used], np.full(len(used), origin), lengths[used])
    return flat(_CutCluster(terms.amounts[dag.boundary], cut))


def _finish(problem: _Problem, halos: Layer, cluster: int) -> Array:
    """Return a cluster's labels, from those of the exits in its halo."""
    terms = problem.terms(cluster)
    dag = cluster_dag(problem.grid, cluster, terms.outbound)
    labels = terms.amounts.reshape(terms.outbound.shape)
    halos.fill_halo(cluster, labels)
    problem.label(dag, terms, dag.order)
    return labels[1:-1, 1:-1].copy()
