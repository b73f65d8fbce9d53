import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hydrogrid.graph import GridGraph, components_in_order, connected_components
from tests.grid_graphs import edge_bits, random_weights
from tests.undirected_graphs import scipy_labels


def assert_components(g, weights, **options):
    expected, order = scipy_labels(weights), np.asarray(components_in_order(g, **options))
    assert_array_equal(connected_components(g, **options), expected)
    assert_array_equal(np.sort(order), np.arange(expected.size))
    assert_array_equal(expected.ravel()[order], np.sort(expected, axis=None))


@pytest.mark.parametrize("side", [4, 8, 16, 32, 64])
@pytest.mark.parametrize("missing", [0.3, 0.86, 0.95, 1])
def test_labels_equal_scipys_and_cells_come_label_by_label(side, missing):
    weights = random_weights((2 * side + 19, 3 * side + 14), side, missing)
    assert_components(GridGraph.from_edges(edge_bits(weights), side), weights)


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 2), (16, 16)])
@pytest.mark.parametrize("side", [4, None])
def test_thin_and_tiny_graphs(shape, side):
    weights = random_weights(shape, 1, missing=0.6)
    assert_components(GridGraph.from_weights(weights, side), weights)


def test_crossing_diagonals_do_not_join():
    labels = connected_components(GridGraph.from_edges(np.full((9, 9), 2 + 8, np.uint8), 4))
    assert_array_equal(labels, np.indices((9, 9)).sum(axis=0) % 2 + 1)


def test_weights_with_every_layer_on_disk(tmp_path):
    weights = random_weights((300, 310), 5, missing=0.87)
    assert_components(GridGraph.from_weights(weights, 32), weights, scratch=tmp_path)
