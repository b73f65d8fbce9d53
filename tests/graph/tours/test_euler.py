from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hydrogrid import HydrogridError
from hydrogrid.graph import CycleError, GridGraph, euler_tour, minimum_spanning_tree
from tests.grid_graphs import STEPS
from tests.undirected_graphs import edge_list, random_forest, scipy_labels, unit_weights

SIDES = pytest.mark.parametrize("side", [4, 8, 16, 32, 64])


def assert_tour(tour, bits, root):
    labels, (tails, heads, _) = scipy_labels(unit_weights(bits)), edge_list(unit_weights(bits))
    own = labels.ravel()[tails] == labels[root]
    edges = list(zip(tails[own].tolist(), heads[own].tolist(), strict=True))
    assert len(tour) == 2 * np.count_nonzero(labels == labels[root]) - 1
    assert tour[0] == tour[-1] == root[0] * bits.shape[1] + root[1]
    assert Counter(pairwise(tour)) == Counter(edges + [edge[::-1] for edge in edges])


def on_cycles(bits):
    """The cells that are left when leaves are plucked until there is none."""
    tails, heads, _ = edge_list(unit_weights(bits))
    while True:
        degrees = np.bincount(np.append(tails, heads), minlength=bits.size)
        if (stay := (degrees[tails] > 1) & (degrees[heads] > 1)).all():
            return degrees.reshape(bits.shape) > 0
        tails, heads = tails[stay], heads[stay]


@SIDES
@pytest.mark.parametrize("missing", [0, 0.84])
def test_a_tour_walks_each_edge_once_each_way(side, missing):
    shape = (side + 19, 2 * side + 14)
    bits = random_forest(shape, side, missing)
    for root in ((0, 0), (side, side - 1), (side + 2, side + 2), (shape[0] - 1, shape[1] - 1)):
        tour = euler_tour(GridGraph.from_edges(bits, side), root)
        assert_tour(tour, bits, root)
        assert_array_equal(tour, euler_tour(GridGraph.from_edges(bits), root))


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (6, 6)])
def test_every_root_of_a_tiny_forest(shape):
    bits = random_forest(shape, 1, missing=0.6)
    for root in np.ndindex(shape):
        assert_tour(euler_tour(GridGraph.from_edges(bits, 4), root), bits, root)


def test_a_star_is_walked_clockwise_from_the_east():
    bits = np.zeros((3, 3), np.uint8)
    bits[1, 1] = 255
    tour = euler_tour(GridGraph.from_edges(bits), (1, 1))
    assert list(tour) == [4, 5, 4, 8, 4, 7, 4, 6, 4, 3, 4, 0, 4, 1, 4, 2, 4]


def test_a_spanning_tree_is_toured_on_disk(tmp_path):
    weights = np.random.default_rng(0).random((8, 260, 270))
    tree = minimum_spanning_tree(GridGraph.from_weights(weights))
    tour = euler_tour(GridGraph.from_edges(tree, 32), (99, 7), scratch=tmp_path)
    assert_tour(tour, np.asarray(tree), (99, 7))


@SIDES
def test_one_more_edge_is_a_cycle_and_a_cell_on_it_is_named(side):
    rng, tree = np.random.default_rng(side), random_forest((side + 19, side + 14), side)
    for trial in range(8):
        row, col = (side - 1, side - 1 - trial % 2) if trial < 4 else rng.integers(1, side + 9, 2)
        for k in range(8):
            bits = tree.copy()
            bits[row, col] |= 1 << k
            if (cycle := on_cycles(bits)).any() and (k + trial) % 3 == 0:
                with pytest.raises(CycleError, match="cycle through row") as raised:
                    euler_tour(GridGraph.from_edges(bits, side), (0, trial))
                assert cycle[raised.value.cell]


@pytest.mark.parametrize("low, high", [(1, 2), (3, 4), (2, 29)])
def test_only_a_cycle_in_the_roots_component_counts(low, high):
    bits = np.zeros((32, 32), np.uint8)
    bits[[low, high], low:high] |= 1 << STEPS.index((0, 1))
    bits[low:high, [low, high]] |= 1 << STEPS.index((1, 0))
    bits[31] = 1
    g = GridGraph.from_edges(bits, 4)
    assert_tour(euler_tour(g, (31, 5)), bits, (31, 5))
    with pytest.raises(CycleError) as raised:
        euler_tour(g, (low, high))
    assert on_cycles(bits)[raised.value.cell]


def test_a_root_outside_the_graph_is_refused():
    with pytest.raises(HydrogridError, match="outside"):
        euler_tour(GridGraph.from_edges(np.zeros((3, 3), np.uint8)), (3, 0))
