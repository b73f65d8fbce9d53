"""Time-forward processing: each cell's label from those of its in-neighbours (section 7).

Cells that no other cluster reaches are labelled at once. The rest are cut into chunks with a slot
reserved for each message, and one pass through the chunks, in order, labels those. The graph can
change the size of that pass, but add no other.
"""

from collections.abc import Callable, Iterable
from contextlib import closing
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Unpack

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import OptionError
from hydrogrid.graph.acyclic.dag import UNREACHED, Dag, cluster_dag
from hydrogrid.graph.acyclic.labelling import Adjacency, Labels, Oracle, for_oracle, label_cells
from hydrogrid.graph.acyclic.messages import (
    MOST_ADDRESSES,
    Exits,
    Spans,
    cells_in,
    label_chunks,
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
from hydrogrid.store.boundary_layer import BoundaryLayer
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.shelf import Shelf
from hydrogrid.store.table import HOLDING_BYTES, Table

_COMPILER = 48 * 2**20  # what numba takes to compile a small oracle into the kernels
_LABELS = Needs(layers=8, unreserved=20, cluster=8)
"""Every cell's label is stored. A reached cell adds its place, and its label in two more files."""
NEEDS = _LABELS + Needs(
    task=320, layers=11, unreserved=80, summaries=48, rim=RIM_BYTES, fixed=_COMPILER, sides=SIDES
)
"""For `time_forward`. In an acyclic graph a cell has four edges on average, at most. It then takes
30 bytes for the `Dag`, its chunks and its label, 65 for its inputs, and about 80 of chunk words,
three times over, since finished chunks wait for the file. Edge bits, tables and the result are
stored. The chunk file is not reserved: it holds only the cells that another cluster reaches. A
boundary cell has a round, a label, and at most one chunk's address."""
DINF_NEEDS = _LABELS + Needs(task=260, layers=2, rim=8)
"""For `label_forward` with weighted sums and two edges a cell. A cell takes 25 bytes of `Terms`, 22
for the `Dag` and its chunks, 41 for its inputs, and about 50 of chunk words, three times over. A
boundary cell has a float64 label. `layers` is an allowance for the chunk file, not a bound: it
holds only the cells that another cluster reaches, which on terrain are few."""
MFD_NEEDS = _LABELS + Needs(task=384, layers=16, rim=8)
"""The same with up to eight edges a cell, and so four on average: 41 bytes of `Terms`, 65 of inputs
and about 80 of chunk words. Water spreads, so other clusters reach far more cells."""
_LARGEST_BATCH = 2**26
_HELD = 64  # bytes of chunks for each cell, at most, that stay in memory if the layers do
_READ = 2**17  # a batch of this much for each cluster makes reads long enough


class Terms(NamedTuple):
    """What it takes to label one cluster, for each of its cells and those of its halo.

    Without an oracle, a cell's label is its own amount and a share of each in-neighbour's label,
    always added in the same order.
    """

    outbound: Array
    """Edge bits, in rows."""
    amounts: Array
    """float64, row after row. The labels are written over them."""
    shares: Array = np.empty(0)
    """The fraction of a label that each edge carries, in equally many places for each cell."""
    offsets: Array = np.empty(0, np.int32)
    """For each direction, from a cell's first place to the share on the edge that enters there."""

    @property
    def labels(self) -> Labels:
        """The arrays that the kernels work on."""
        return Labels(self.amounts, self.shares, self.offsets)


class _CutCluster(NamedTuple):
    labels: Array
    """By boundary number. Only those of the cells that no entry reaches are known yet."""
    reached: Array
    """One number: how many cells the chunks hold."""
    chunks: Cut


class _Begun(NamedTuple):
    """A cluster whose unreached cells are labelled."""

    labels: Array
    """Within the halo. If all are NaN, as where no cell is valid, it is empty."""
    reached: Array
    """Where the other cells lie in the cluster without its halo, in the order of their chunks."""


class _Problem(NamedTuple):
    grid: Grid
    terms: Callable[[int], Terms]
    oracle: Oracle | None
    floor: float | None

    def begin(self, cluster: int) -> tuple[Dag, Terms]:
        """Return a cluster's graph and terms, with the cells that no entry reaches labelled."""
        terms = self.terms(cluster)
        dag = cluster_dag(self.grid, cluster, terms.outbound)
        label = for_oracle(label_cells, self.oracle)
        label(dag.unreached, _adjacency(dag), terms.labels, self.oracle, self.floor)
        return dag, terms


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
        numba function, or one that numba can compile, which takes a few seconds.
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
    import numba
    from numba.core.errors import NumbaError

    usage = "The oracle must be a numba function (row, col, incoming, mask) that returns a number"
    try:
        if not hasattr(oracle, "__wrapped__"):
            oracle = numba.njit(oracle)
        terms, none = Terms(np.empty(0, np.uint8), np.empty(1)), np.empty(0, np.int32)
        graph = Adjacency(terms.outbound, none, (0, 0))
        for_oracle(label_cells, oracle)(none, graph, terms.labels, oracle, None)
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

    `keys` gives a row of whole numbers for each of a cluster's boundary cells, and those must rise
    along every path from one cluster into another. A label below `floor` is raised to it before it
    is passed on.
    """
    grid, problem = engine.grid, _Problem(engine.grid, terms, oracle, floor)
    if grid.count == 1:
        return DerivedLayer(grid, np.float64, np.nan, partial(_label_whole, problem))
    begun, passed = engine.scratch.shelf("unreached labels"), engine.scratch.shelf("reached labels")
    if engine.unfinished(grid.count, lambda cluster: cluster in begun and cluster in passed):
        if (2 * grid.across + 3) * grid.most_boundary_cells > MOST_ADDRESSES:
            raise OptionError(f"Rows of {grid.cols:,} cells are too long. Cut the grid into parts.")
        size, held = grid.count * grid.most_boundary_cells, engine.plan.holds_rim
        with closing(Table(engine.scratch, "slots", size, np.float64, held)) as slots:
            chunks, firsts = _cut_all(engine, partial(_cut, problem, keys, begun), begun, slots)
            _pass_messages(engine, problem, chunks, firsts, slots, passed)
    return DerivedLayer(grid, np.float64, np.nan, partial(_finish, grid, begun, passed))


def _cut_all(
    engine: Engine, task: Callable[[int], Arrays], begun: Shelf, slots: Table
) -> tuple[ChunkFile, Array]:
    """Return all chunks, and where each cluster's reached cells start among those of all."""
    grid, plan = engine.grid, engine.plan
    chunks = ChunkFile(engine, "chunks", plan.spare // 8)
    if plan.room:
        chunks.hold(min(plan.spare // 2, _HELD * grid.cells))
    if engine.remote:  # chunks go through the shared folder, not through the scheduler
        shelved = engine.map("cut chunks", task, writes=[begun])
        cuts: Iterable[Arrays] = map(shelved.__getitem__, range(grid.count))
    else:
        cuts = engine.each("cut chunks", task)
    firsts = np.zeros(grid.count + 1, np.int64)
    for cluster, entry in enumerate(cuts):
        labels, reached, cut = named(_CutCluster, entry)
        slots.write(_first_slot(grid, cluster), labels)
        firsts[cluster + 1] = firsts[cluster] + reached.item()
        chunks.add(*cut)
    return chunks, firsts


def _pass_messages(
    engine: Engine, problem: _Problem, chunks: ChunkFile, firsts: Array, slots: Table, passed: Shelf
) -> None:
    """Label the chunks in order, and shelve the labels of each cluster's in `passed`."""
    plan, count = engine.plan, int(firsts[-1])
    held = count * np.dtype(np.float64).itemsize <= plan.spare // 4
    room = min((plan.spare // 2 + plan.working) // 6, _LARGEST_BATCH, _READ * plan.grid.count)
    with (
        engine.progress.phase("pass messages", None),
        closing(Table(engine.scratch, "labels", count, np.float64, held)) as labels,
    ):
        # In a file, slots take memory while they are fetched, and one in four int32 may name one.
        for batch in chunks.in_batches(room if slots.in_memory else room // (HOLDING_BYTES // 32)):
            chunks.overwrite(*_label_batch(problem, batch, firsts, slots, labels))
        for cluster, (first, stop) in enumerate(pairwise(firsts)):
            passed[cluster] = (labels.read(int(first), int(stop - first)),)


def _label_batch(
    problem: _Problem, batch: Batch, firsts: Array, slots: Table, labels: Table
) -> tuple[Array, Array]:
    """Label a batch's chunks, and return the messages to those that are still in the file."""
    words, clusters = batch.data.view(np.float64), batch.labels
    bounds = batch.starts, batch.limits, batch.shifts
    starts, limits, shifts = (bound // words.itemsize for bound in bounds)
    earlier, counts = cells_in(words, starts)
    order, results = np.argsort(starts), np.empty_like(starts)
    results[order] = np.cumsum(counts[order]) - counts[order]
    spans = Spans(starts, limits, shifts, _origin(problem.grid, clusters), results)
    found = np.empty(counts.sum())
    messages = _label_spans(problem, words, spans, slots, found)
    moves = (firsts[clusters] + earlier - results)[order]  # from `found` to `labels`
    runs = np.flatnonzero(np.diff(moves, prepend=-1))
    ends = pairwise([*results[order[runs]].tolist(), len(found)])
    for move, (start, stop) in zip(moves[runs].tolist(), ends, strict=True):
        labels.write(start + move, found[start:stop])
    return messages


def _label_spans(
    problem: _Problem, words: Array, spans: Spans, slots: Table, found: Array
) -> tuple[Array, Array]:
    """Run the kernel on a batch, with the slots of the boundary that it names."""
    oracle, floor = problem.oracle, problem.floor
    label: Callable[..., tuple[Array, Array]] = for_oracle(label_chunks, oracle)
    if slots.in_memory:
        return label(words, spans, slots.values, found, oracle, floor)
    places, wanted = list_seams(words, spans)
    with slots.holding(wanted) as (values, where):
        words.view(np.int32)[places] = -1 - where
        held = spans._replace(origins=np.zeros_like(spans.origins))
        return label(words, held, values, found, oracle, floor)


def _adjacency(dag: Dag) -> Adjacency:
    return Adjacency(dag.inbound, dag.steps, (dag.box.row - 1, dag.box.col - 1))


def _first_slot(grid: Grid, cluster: int) -> int:
    """Return where a cluster's slots start. Clusters lie row by row, so neighbours are near."""
    return int(grid.positions.item(cluster)) * grid.most_boundary_cells


def _origin(grid: Grid, clusters: Any) -> Any:
    """Return for a cluster, or for each of an array, a slot before those of all its neighbours."""
    return (grid.positions[clusters] - grid.across - 1) * grid.most_boundary_cells


def _seam_addresses(grid: Grid, origin: int, cluster: int) -> Array:
    """Return the addresses of the slots of a cluster's boundary cells, which are negative."""
    first = _first_slot(grid, cluster) - origin
    return -1 - np.arange(first, first + grid.most_boundary_cells, dtype=np.int32)


def _connect(grid: Grid, cluster: int, dag: Dag, ranks: Array) -> Exits:
    """Put the addresses of the boundary's slots in the halo of `ranks`, and return the exits."""
    addresses = partial(_seam_addresses, grid, int(_origin(grid, cluster)))
    BoundaryLayer(grid, np.int32, 0, addresses).fill_halo(
        cluster, ranks.reshape(dag.box.height + 2, -1)
    )
    exits = np.flatnonzero((dag.leaving > 0) & (ranks[dag.boundary] != UNREACHED))
    return Exits(ranks[dag.boundary[exits]], addresses(cluster)[exits])


def _cut(problem: _Problem, keys: Callable[[int], Array], begun: Shelf, cluster: int) -> Arrays:
    """Shelve a cluster as `_Begun`, cut up its reached cells, and return a `_CutCluster`."""
    dag, terms = problem.begin(cluster)
    chunks, weighted = dag.chunks(keys(cluster)), problem.oracle is None
    exits = _connect(problem.grid, cluster, dag, chunks.ranks)
    words, lengths = write_chunks(chunks, _adjacency(dag), terms.labels, exits, weighted)
    used = np.flatnonzero(lengths)
    cut = Cut(words, chunks.keys[used], np.full(len(used), cluster), lengths[used] * words.itemsize)
    rows = chunks.cells // np.int32(dag.box.width + 2)
    inside = chunks.cells - 2 * rows - np.int32(dag.box.width + 1)
    labels, on_boundary = terms.amounts.reshape(terms.outbound.shape), terms.amounts[dag.boundary]
    blank = np.isnan(on_boundary).all() and np.isnan(labels[1:-1, 1:-1]).all()
    begun[cluster] = _Begun(labels[:0] if blank else labels, inside)
    return flat(_CutCluster(on_boundary, np.array([len(inside)]), cut))


def _finish(grid: Grid, begun: Shelf, passed: Shelf, cluster: int) -> Array:
    """Return a cluster's labels: those found at once, and those found in its chunks."""
    padded, reached = named(_Begun, begun[cluster])
    labels = padded[1:-1, 1:-1].copy() if padded.size else np.full(grid.box(cluster).shape, np.nan)
    labels.put(reached, only(passed[cluster]))
    return labels


def _label_whole(problem: _Problem, cluster: int) -> Array:
    """Return the labels of a cluster that has no neighbours."""
    _, terms = problem.begin(cluster)
    return terms.amounts.reshape(terms.outbound.shape)[1:-1, 1:-1].copy()
