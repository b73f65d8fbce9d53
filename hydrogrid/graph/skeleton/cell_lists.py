"""Chunks that list cells of one cluster.

Such a chunk holds `row * side + col` within the cluster, in 32 bits, and is labelled with the
cluster's first cell.
"""

from collections.abc import Iterator

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.graph.skeleton.chunks import ChunkFile
from hydrogrid.store.grid import Grid

_BATCH = 2**20


def listed_cells(chunks: ChunkFile, grid: Grid) -> Iterator[Array]:
    """Yield the chunks' cells in order, block by block, as `row * cols + col`."""
    shift = grid.side.bit_length() - 1
    for batch in chunks.in_batches(_BATCH):
        places = batch.data.view(np.int32)
        yield _cells(places, batch.starts // 4, batch.lengths // 4, batch.labels, shift, grid.cols)


@kernel
def _cells(
    places: Array, starts: Array, lengths: Array, corners: Array, shift: int, cols: int
) -> Array:
    """Return the cells of some chunks as `row * cols + col`. Clusters are 2^`shift` cells wide."""
    cells, end = np.empty(places.size, np.int64), 0
    for chunk in range(starts.size):
        for place in places[starts[chunk] : starts[chunk] + lengths[chunk]]:
            row, col = place >> shift, place & (1 << shift) - 1
            cells[unsigned(end)] = corners[chunk] + row * cols + col
            end += 1
    return cells
