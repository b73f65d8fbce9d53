"""Topological order without sorting the cells: the paper's section 6.

Once the boundary is numbered, each cluster is cut into chunks, and only the chunks are sorted.
"""

from collections.abc import Callable
from functools import partial
from typing import Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.graph.acyclic.dag import cluster_dag
from hydrogrid.graph.acyclic.reachability import RIM_BYTES, SIDES, boundary_rounds
from hydrogrid.graph.grid_graph import GridGraph
from hydrogrid.graph.option_help import with_options
from hydrogrid.graph.results import CellSequence
from hydrogrid.graph.skeleton.cell_lists import listed_cells
from hydrogrid.graph.skeleton.chunks import ChunkFile, Cut
from hydrogrid.options import Options
from hydrogrid.store.layer import Layer

NEEDS = Needs(task=136, layers=15, summaries=40, rim=RIM_BYTES, fixed=2**23, sides=SIDES)
"""A cell takes 136 bytes while eight float64 weights are read, stacked and tested, which is more
than in `reachability`. It is stored as 1 byte of edge bits, 2 of a table, 4 of a chunk, and 8 of
the result. A boundary cell has a round, and at most one chunk's address. The fixed part is
for one batch of chunks."""


@with_options
def topological_sort(g: GridGraph, **options: Unpack[Options]) -> CellSequence:
    """Return all cells in an order in which every edge leads forward (the paper's section 6).

    Parameters
    ----------
    g : GridGraph
        A graph without cycles. Its weights are ignored.
    {options}

    Returns
    -------
    CellSequence
        The cells as `row * cols + col`. Which of the right orders it is depends on the cluster
        size.

    Raises
    ------
    CycleError
        If the graph has a cycle.

    Examples
    --------
    >>> west = GridGraph.from_edges(np.full((1, 4), 16, np.uint8))
    >>> list(topological_sort(west))
    [3, 2, 1, 0]
    """
    with g.run(NEEDS, g.settings(options)) as run:
        engine = run.engine
        bits = engine.store("read edges", g.bits(engine))
        keys = boundary_rounds(engine, bits.padded)
        chunks = ChunkFile(engine, "chunks", engine.plan.spare // 2)
        for cut in engine.each("cut chunks", partial(_cut, bits, keys)):
            chunks.add(*cut)
        with engine.progress.phase("order", None):
            return CellSequence(run, listed_cells(chunks, engine.grid))


def _cut(bits: Layer, keys: Callable[[int], Array], cluster: int) -> Cut:
    """Return a cluster's chunks, as `cell_lists` describes them."""
    grid = bits.grid
    dag = cluster_dag(grid, cluster, bits.padded(cluster))
    chunks = dag.chunks(keys(cluster))
    rows, cols = np.divmod(np.append(dag.unreached, chunks.cells), np.int32(dag.box.width + 2))
    places = (rows - 1) * np.int32(grid.side) + cols - 1
    lengths = np.append(len(dag.unreached), np.diff(chunks.starts[1:])) * places.itemsize
    corners = np.full(len(lengths), dag.box.row * grid.cols + dag.box.col)
    return Cut(places, chunks.keys[lengths > 0], corners[lengths > 0], lengths[lengths > 0])
