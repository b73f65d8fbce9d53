"""Topological order without sorting the cells: the paper's section 6.

Once the boundary is numbered, each cluster is cut into chunks, and only the chunks are sorted.
"""

from collections.abc import Callable
from functools import partial
from typing import Unpack

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.graph.acyclic.dag import cluster_dag
from hydrogrid.graph.acyclic.reachability import RIM_BYTES, SIDES, boundary_numbers
from hydrogrid.graph.grid_graph import GridGraph
from hydrogrid.graph.results import CellSequence
from hydrogrid.graph.skeleton.cell_lists import listed_cells
from hydrogrid.graph.skeleton.chunks import ChunkFile
from hydrogrid.options import Options
from hydrogrid.store.layer import Layer

NEEDS = Needs(task=112, layers=15, rim=RIM_BYTES, fixed=2**23, sides=SIDES)
"""Tasks are those of `reachability`. A cell is stored as 1 byte of edge bits, 2 of a table, 4 of a
chunk and 8 of the result. The fixed part is for one batch of chunks and its cells."""


def topological_sort(g: GridGraph, **options: Unpack[Options]) -> CellSequence:
    """All cells, so that every edge leads forward. Raises `CycleError` if there is no such order.

    >>> west = GridGraph.from_edges(np.full((1, 4), 16, np.uint8))
    >>> list(topological_sort(west))
    [3, 2, 1, 0]
    """
    with g.run(NEEDS, g.settings(options)) as run:
        engine = run.engine
        bits = engine.store("read edges", g.bits(engine))
        keys = boundary_numbers(engine, bits.padded)
        chunks = ChunkFile(engine, "chunks", engine.plan.spare // 2)
        for cut in engine.each("cut chunks", partial(_cut, bits, keys)):
            chunks.add(*cut)
        with engine.progress.phase("order", None):
            return CellSequence(run, listed_cells(chunks, engine.grid))


def _cut(bits: Layer, keys: Callable[[int], Array], cluster: int) -> Arrays:
    """The cluster's chunks, as `cell_lists` describes them."""
    grid = bits.grid
    dag = cluster_dag(grid, cluster, bits.padded(cluster))
    chunks = dag.chunks(keys(cluster))
    rows, cols = np.divmod(chunks.cells, np.int32(dag.box.width + 2))
    places = (rows - 1) * np.int32(grid.side) + cols - 1
    lengths = np.diff(chunks.starts) * places.itemsize
    corners = np.full(len(lengths), dag.box.row * grid.cols + dag.box.col)
    return places, chunks.keys[lengths > 0], corners[lengths > 0], lengths[lengths > 0]
