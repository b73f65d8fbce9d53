import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import minimum_spanning_tree

from hydrogrid.graph.mst.kruskal import DROPPED, EdgeList, contract


def all_bottlenecks(nodes, edges):
    least = np.full((nodes, nodes), np.inf)
    np.fill_diagonal(least, -np.inf)
    for a, b, weight in zip(*edges, strict=True):
        least[a, b] = least[b, a] = min(least[a, b], weight)
    for via in range(nodes):
        least = np.minimum(least, np.maximum(least[:, via, None], least[via]))
    return least


@pytest.mark.parametrize("seed", range(20))
def test_contraction_keeps_tree_weight_and_bottlenecks(seed):
    rng, nodes = np.random.default_rng(seed), 30
    pairs = rng.permutation(np.transpose(np.triu_indices(nodes, 1)))[: rng.integers(15, 70)]
    edges = EdgeList(*pairs.T.astype(np.int32, order="C"), rng.integers(1, 9, len(pairs)) * 1.0)
    terminals = rng.permutation(nodes)[:6]
    result, expected = contract(nodes, edges, terminals), all_bottlenecks(nodes, edges)

    tree = minimum_spanning_tree(coo_array((edges.weights, edges[:2]), (nodes, nodes)))
    assert edges.weights[result.fates != DROPPED].sum() == tree.sum()
    np.testing.assert_array_equal(
        all_bottlenecks(6, result.tree), expected[terminals][:, terminals]
    )
    np.testing.assert_array_equal(result.bottlenecks, expected[terminals].min(axis=0))
