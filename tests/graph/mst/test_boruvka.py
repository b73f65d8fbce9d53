import numpy as np
import pytest

from hydrogrid.graph.mst.boruvka import terminal_tree
from hydrogrid.graph.mst.kruskal import EdgeList


def bottlenecks_of(nodes, edges):
    """The least, over all paths, of the heaviest edge, for each pair, by Floyd and Warshall."""
    least = np.full((nodes, nodes), np.inf)
    np.minimum.at(least, (edges.tails, edges.heads), edges.weights)
    least = np.minimum(least, least.T)
    np.fill_diagonal(least, -np.inf)
    for via in range(nodes):
        least = np.minimum(least, np.maximum(least[:, [via]], least[[via]]))
    return least


@pytest.mark.parametrize("seed", range(12))
def test_the_rounds_keep_every_bottleneck_to_a_terminal(seed):
    rng, inner, terminals = np.random.default_rng(seed), 70, 1 + seed
    nodes = inner + terminals
    tails = np.tile(np.arange(nodes - 1, dtype=np.int32), 2)
    heads = rng.integers(tails + 1, np.minimum(tails + 9, nodes)).astype(np.int32)
    weights = rng.integers(0, [3, 1000][seed % 2], len(tails)).astype(np.float32)
    edges = EdgeList(tails, heads, np.where(weights == 0, np.float32(-np.inf), weights))
    expected = bottlenecks_of(nodes, edges)
    tree, found = terminal_tree(inner, terminals, edges)
    np.testing.assert_array_equal(found, expected[:, inner:].min(axis=1))
    np.testing.assert_array_equal(bottlenecks_of(terminals, tree), expected[inner:, inner:])
