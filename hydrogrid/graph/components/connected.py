"""Connected components, as labels or as a list of cells (the paper's "Further applications").

For the list, each cluster is cut into chunks: one for each component that reaches its boundary, and
one for each run of consecutive labels inside. That is O(side) chunks however many components there
are, and only the chunks are sorted.
"""

from dataclasses import replace
from functools import partial
from typing import Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.graph.components.labelling import (
    Labelling,
    find_components,
    label_components,
)
from hydrogrid.graph.grid_graph import GridGraph
from hydrogrid.graph.option_help import with_options
from hydrogrid.graph.results import CellSequence, CellValues
from hydrogrid.graph.skeleton.cell_lists import listed_cells
from hydrogrid.graph.skeleton.chunks import ChunkFile, Cut
from hydrogrid.options import Options

_BUFFERS = 2**23
NEEDS = Needs(task=160, layers=5, boundary=256)
"""A cell takes 136 bytes while eight float64 weights are read, stacked and tested, and up to 24
more where they come from a file. As a part of its own, in int64 tables, it takes less. Its edge
bits and its label are stored. Merges are those of `labelling`."""
ORDER_NEEDS = replace(NEEDS, layers=13, fixed=_BUFFERS)
"""A cell is stored as edge bits, as 4 bytes of a chunk, and as 8 of the result."""


@with_options
def connected_components(g: GridGraph, **options: Unpack[Options]) -> CellValues:
    """Return the label of each cell's connected component.

    Parameters
    ----------
    g : GridGraph
        The graph. Direction and weights are ignored.
    {options}

    Returns
    -------
    CellValues
        Labels from 1, in row-major order of each component's first cell. They are uint32, or uint64
        if there are more than that holds.

    Examples
    --------
    >>> columns = GridGraph.from_edges(np.full((2, 3), 4, np.uint8))  # every edge leads south
    >>> connected_components(columns).read()
    array([[1, 2, 3],
           [1, 2, 3]], dtype=uint32)
    """
    with g.run(NEEDS, g.settings(options)) as run:
        labels, _ = label_components(run.engine, "components", g.reread_bits(run.engine))
        return CellValues(run, labels)


@with_options
def components_in_order(g: GridGraph, **options: Unpack[Options]) -> CellSequence:
    """Return all cells, component by component (the paper's "Further applications").

    Parameters
    ----------
    g : GridGraph
        The graph. Direction and weights are ignored.
    {options}

    Returns
    -------
    CellSequence
        The cells as `row * cols + col`, by rising label of `connected_components`. The order within
        a component depends on the cluster size.

    Examples
    --------
    >>> columns = GridGraph.from_edges(np.full((2, 3), 4, np.uint8))  # every edge leads south
    >>> list(components_in_order(columns))
    [0, 3, 1, 4, 2, 5]
    """
    with g.run(ORDER_NEEDS, g.settings(options)) as run:
        engine = run.engine
        labelling, _ = find_components(engine, "components", g.reread_bits(engine))
        chunks = ChunkFile(engine, "chunks", (engine.plan.spare + _BUFFERS) // 4)
        for cut in engine.each("cut chunks", partial(_cut_cluster, labelling)):
            chunks.add(*cut)
        with engine.progress.phase("order", None):
            return CellSequence(run, listed_cells(chunks, engine.grid))


def _cut_cluster(labelling: Labelling, cluster: int) -> Cut:
    """Return a cluster's chunks: lists of cells, as in `cell_lists`, keyed by their first label."""
    grid, (parts, labels) = labelling.layer.grid, labelling.labelled_parts(cluster)
    box, order = grid.box(cluster), np.argsort(labels, kind="stable")
    cells, starts = _by_part(parts.numbers.reshape(box.shape), order, grid.side)
    shared = np.zeros(len(labels), bool)
    shared[parts.shared] = True
    labels, shared = labels[order], shared[order]
    steps = np.diff(labels)
    firsts = np.flatnonzero(steps > ~(shared[:-1] | shared[1:])) + 1
    firsts = np.union1d(firsts, [1])
    lengths = np.diff(starts[firsts], append=len(cells)) * cells.itemsize
    corners = np.full(len(firsts), box.row * grid.cols + box.col)
    return Cut(cells.view(np.uint8), labels[firsts], corners, lengths)


@kernel
def _by_part(numbers: Array, order: Array, side: int) -> tuple[Array, Array]:
    """Return the cells, part by part in this order, and where each part of the order starts."""
    tops, starts, end = np.zeros(order.size, np.int32), np.empty(order.size, np.int64), 0
    for number in numbers.reshape(-1):
        tops[unsigned(number)] += 1
    for place, number in enumerate(order):
        starts[place], tops[number], end = end, end, end + tops[number]
    cells = np.empty(numbers.size, np.uint32)
    for row in range(numbers.shape[0]):
        for col in range(numbers.shape[1]):
            number = unsigned(numbers[row, col])
            cells[unsigned(tops[number])] = row * side + col
            tops[number] += 1
    return cells, starts
