"""Grid graphs with the direction of edges ignored, as scipy's matrices."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

from tests.grid_graphs import STEPS


def edge_list(weights):
    """Each edge once, from its lower-numbered end: tails, heads, and the lighter weight."""
    _, rows, cols = weights.shape
    k, row, col = np.indices((4, rows, cols)).reshape(3, -1)
    to_row, to_col = row + np.array(STEPS)[k, 0], col + np.array(STEPS)[k, 1]
    on = (to_row < rows) & (to_col >= 0) & (to_col < cols)
    k, row, col, to_row, to_col = k[on], row[on], col[on], to_row[on], to_col[on]
    lighter = np.fmin(weights[k, row, col], weights[k + 4, to_row, to_col])
    there = np.isfinite(lighter)
    return (row * cols + col)[there], (to_row * cols + to_col)[there], lighter[there]


def unit_weights(bits):
    return np.array([np.where(bits >> k & 1, 1.0, np.inf) for k in range(8)])


def matrix(cells, tails, heads, values):
    ends = tails.astype(np.int32), heads.astype(np.int32)
    return coo_array((values, ends), shape=(cells, cells)).tocsr()


def scipy_labels(weights):
    """From 1: scipy numbers components by their first cells too."""
    tails, heads, _ = edge_list(weights)
    graph = matrix(weights[0].size, tails, heads, np.ones(len(tails)))
    return connected_components(graph, directed=False)[1].reshape(weights.shape[1:]) + 1


def scipy_tree_weights(weights):
    """Ascending. scipy is given their ranks, because it takes a weight of 0 for no edge."""
    tails, heads, lighter = edge_list(weights)
    values, ranks = np.unique(lighter, return_inverse=True)
    tree = minimum_spanning_tree(matrix(weights[0].size, tails, heads, ranks + 1.0))
    return values[np.sort(tree.data).astype(int) - 1]


def random_forest(shape, seed, missing=0.0):
    """Edge bits of a random spanning forest, with crossing diagonals. Each edge is given at one
    end, the other, or both."""
    rng = np.random.default_rng(seed)
    tails, heads, _ = edge_list(np.where(rng.random((8, *shape)) < missing, np.inf, 1))
    cells = shape[0] * shape[1]
    tree = minimum_spanning_tree(matrix(cells, tails, heads, 1 + rng.random(len(tails)))).tocoo()
    bits = np.zeros(shape, np.uint8)
    for a, b in zip(tree.row, tree.col, strict=True):
        a, b, ends = divmod(a, shape[1]), divmod(b, shape[1]), rng.integers(1, 4)
        k = STEPS.index((b[0] - a[0], b[1] - a[1]))
        bits[a] |= int(ends & 1) << k
        bits[b] |= int(ends >> 1) << (k + 4) % 8
    return bits
