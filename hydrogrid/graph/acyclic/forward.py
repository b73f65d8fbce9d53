"""Time-forward processing: each cell's label from those of its in-neighbours (section 7).

Cells that no other cluster reaches are labelled at once. The rest are cut into chunks with a slot
reserved for each message, and one pass through the chunks, in order, labels every boundary cell.
Each cluster then finishes alone. The graph can change the size of that pass, but add no other.
"""

from collections.abc import Callable, Iterable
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
from hydrogrid.graph.acyclic.messages import Oracle, labellers, lay_out, write_chunks
from hydrogrid.graph.acyclic.reachability import RIM_BYTES, SIDES, boundary_numbers
from hydrogrid.graph.grid_graph import GridGraph
from hydrogrid.graph.results import CellValues
from hydrogrid.graph.skeleton.chunks import ChunkFile
from hydrogrid.options import Options
from hydrogrid.store.boundary import outline
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.shelf import Shelf

_COMPILER = 48 * 2**20  # what numba takes to compile a small oracle into the kernels
NEEDS = Needs(task=280, layers=11, rim=RIM_BYTES, fixed=_COMPILER, sides=SIDES)
"""For `time_forward`. In an acyclic graph a cell has four edges on average, at most. It then takes
40 bytes for the `Dag`, its chunks and its label, and up to 80 of chunk words, three times over,
since finished chunks wait for the file. Edge bits, tables and labels are stored."""
DINF_NEEDS = Needs(task=260, layers=4, rim=8)
"""For `label_forward` with weighted sums and two edges a cell. A cell takes 28 bytes of `Terms`, 28
for the `Dag` and its chunks, and up to 68 of chunk words, three times over. A boundary cell has a
float64 label. `layers` is an allowance for the chunk file, not a bound: it holds only the cells
that another cluster reaches, which on terrain are few."""
MFD_NEEDS = Needs(task=360, layers=24, rim=8)
"""The same with up to eight edges a cell, and so four on average: 44 bytes of `Terms`, 28 for the
`Dag`, and about 96 of chunk words. Water spreads, so other clusters reach far more cells."""
_LARGEST_BATCH = 2**26
_MOST_ADDRESSES = 2**31 - 1


class Terms(NamedTuple):
    """A cluster within its halo. Without an oracle, a cell's label is its own amount and a share
    of each in-neighbour's label, always added in the same order."""

    outbound: Array
    """Edge bits, in rows."""
    amounts: Array
    """float64, row after row. The labels are written over them."""
    firsts: Array = np.empty(0, np.int32)
    """Where each cell's shares start."""
    shares: Array = np.empty(0)
    """For each edge of a cell, lowest bit first."""


class _Problem(NamedTuple):
    grid: Grid
    terms: Callable[[int], Terms]
    oracle: Oracle | None

    def label(self, dag: Dag, terms: Terms, cells: Array) -> None:
        graph = dag.inbound, dag.outbound, dag.steps, _corner(dag)
        labellers(self.oracle).cells(cells, *graph, *terms[1:], self.oracle)


class _Boundaries(Layer):
    """Values that are known on clusters' boundaries alone, which is all that a halo needs."""

    def __init__(self, grid: Grid, dtype: type, values: Callable[[int], Array]) -> None:
        super().__init__(grid, dtype, 0)
        self._values = values

    def read(self, cluster: int) -> Array:
        cells = np.zeros(self.grid.box(cluster).shape, self.dtype)
        places = outline(self.grid, cluster).cells
        cells.ravel()[places] = self.boundary(cluster)[: len(places)]
        return cells

    def boundary(self, cluster: int) -> Array:
        return self._values(cluster)


def time_forward(g: GridGraph, oracle: Oracle, **options: Unpack[Options]) -> CellValues:
    """A float64 label for each cell of an acyclic graph. Raises `CycleError` for a cycle.

    `oracle(row, col, incoming, mask)` is a numba function that returns a cell's label. Where bit k
    of `mask` is set, `incoming[k]` is the label of the in-neighbour in direction k; elsewhere it is
    0. The oracle may be asked about a cell twice, and must give the same answer.
    """
    settings = g.settings(options)
    with g.run(NEEDS, settings) as run:
        engine, oracle = run.engine, _compiled(oracle)
        bits = engine.store("read edges", g.bits(engine))
        keys = boundary_numbers(engine, bits.padded)
        return CellValues(run, label_forward(engine, partial(_edges, bits), keys, oracle))


def _edges(bits: Layer, cluster: int) -> Terms:
    outbound = bits.padded(cluster)
    return Terms(outbound, np.zeros(outbound.size))


def _compiled(oracle: Any) -> Oracle:
    """The oracle as a numba function, once it is known to compile."""
    usage = "The oracle must be a numba function (row, col, incoming, mask) that returns a number"
    try:
        if not hasattr(oracle, "__wrapped__"):
            oracle = numba.njit(oracle)
        terms, none = Terms(np.empty(0, np.uint8), np.empty(0)), np.empty(0, np.int32)
        labellers(oracle).cells(none, terms[0], terms[0], none, (0, 0), *terms[1:], oracle)
    except (NumbaError, TypeError) as error:
        lines = [line for line in str(error).splitlines() if line and "pipeline" not in line]
        raise OptionError(f"{usage}. numba says: {lines[0] if lines else error}") from error
    return oracle


def label_forward(
    engine: Engine,
    terms: Callable[[int], Terms],
    keys: Callable[[int], Array],
    oracle: Oracle | None = None,
) -> Layer:
    """All labels. `keys` gives a cluster's keys for `Dag.chunks`. `terms` is asked twice."""
    grid, problem = engine.grid, _Problem(engine.grid, terms, oracle)
    known = engine.scratch.shelf("boundary labels")
    if grid.count > 1 and engine.unfinished(grid.count, known.__contains__):
        for cluster, labels in enumerate(_label_boundary(engine, problem, keys)):
            known[cluster] = (labels,)
    halos = _Boundaries(grid, np.float64, partial(_first, known))
    return DerivedLayer(grid, np.float64, np.nan, partial(_finish, problem, halos))


def _first(shelf: Shelf, number: int) -> Array:
    return shelf[number][0]


def _label_boundary(engine: Engine, problem: _Problem, keys: Callable[[int], Array]) -> Array:
    """A row of labels for each cluster, by boundary number. Only those of exits are meant."""
    grid, plan = engine.grid, engine.plan
    if grid.count * grid.most_boundary_cells > _MOST_ADDRESSES:
        raise OptionError(f"Clusters of {grid.side} are too small for so many cells. Give larger.")
    boundary = np.zeros((grid.count, grid.most_boundary_cells))
    chunks = ChunkFile(engine, "chunks", plan.spare // 2)
    task = partial(_cut, problem, keys)
    if engine.remote:  # chunks go through the shared folder, not through the scheduler
        cuts: Iterable[Arrays] = map(engine.map("cut chunks", task).__getitem__, range(grid.count))
    else:
        cuts = engine.each("cut chunks", task)
    for cluster, (labels, *cut) in enumerate(cuts):
        boundary[cluster, : len(labels)] = labels
        chunks.add(*cut)
    label = labellers(problem.oracle).chunks
    with engine.progress.phase("pass messages", None):
        for batch in chunks.in_batches(min((plan.spare + plan.working) // 6, _LARGEST_BATCH)):
            words = batch.data.view(np.float64)
            places = batch.starts, batch.starts + batch.lengths, batch.limits, batch.shifts
            spans = [place // words.itemsize for place in places]
            chunks.overwrite(*label(words, *spans, boundary.reshape(-1), problem.oracle))
    return boundary


def _corner(dag: Dag) -> tuple[int, int]:
    return dag.box.row - 1, dag.box.col - 1


def _seam_addresses(ring: int, cluster: int) -> Array:
    return -1 - np.arange(cluster * ring, (cluster + 1) * ring, dtype=np.int32)


def _cut(problem: _Problem, keys: Callable[[int], Array], cluster: int) -> Arrays:
    """The boundary's labels so far, and the chunks as `ChunkFile.add` takes them."""
    grid, terms = problem.grid, problem.terms(cluster)
    dag = cluster_dag(grid, cluster, terms.outbound)
    chunks = dag.chunks(keys(cluster))
    problem.label(dag, terms, chunks.cells[: chunks.starts[1]])

    seams = (
        _Boundaries(grid, np.int32, partial(_seam_addresses, grid.most_boundary_cells))
        .padded(cluster)
        .ravel()
    )
    seams[dag.boundary[dag.leaving == 0]] = 0
    places = np.empty(seams.size, np.int32)
    graph = dag.inbound, dag.outbound, dag.steps, seams, problem.oracle is None, places
    shape = chunks.cells, chunks.starts, chunks.numbers, *graph
    starts = lay_out(*shape)
    if starts[-1] > _MOST_ADDRESSES:
        raise OptionError(f"Clusters of {grid.side} are too large for this graph. Give smaller.")
    words = write_chunks(*shape, starts, *terms[1:], _corner(dag))
    used = np.flatnonzero(lengths := np.diff(starts) * words.itemsize)
    return terms.amounts[dag.boundary], words, chunks.keys[used], used, lengths[used]


def _finish(problem: _Problem, halos: Layer, cluster: int) -> Array:
    terms = problem.terms(cluster)
    dag = cluster_dag(problem.grid, cluster, terms.outbound)
    labels = terms.amounts.reshape(terms.outbound.shape)
    halos.fill_halo(cluster, labels)
    problem.label(dag, terms, dag.order)
    return labels[1:-1, 1:-1].copy()
