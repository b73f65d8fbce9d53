from itertools import product

import numba
import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

import hydrogrid
from hydrogrid.graph import GridGraph, time_forward, topological_sort
from hydrogrid.graph.acyclic import forward, reachability
from hydrogrid.graph.acyclic.dag import cluster_dag
from hydrogrid.graph.skeleton import cell_lists, chunks
from hydrogrid.store.grid import Grid
from tests.allocation import planned
from tests.grid_graphs import STEPS

SHAPES = [(1, 1), (1, 70), (70, 1), (5, 9), (33, 47), (70, 66)]


def ranks(kind, shape, rng):
    """Distinct numbers, which every edge will ascend."""
    row, col = np.indices(shape)
    if kind == "serpentine":
        return row * shape[1] + np.where(row % 2, shape[1] - 1 - col, col)
    waves = np.sin(row / 5) * np.cos(col / 7) if kind == "waves" else 0
    return waves + rng.random(shape) * (0.05 if kind == "waves" else 1)


def acyclic_bits(kind, shape, seed, density):
    """With crossing diagonals, and edges off the grid."""
    rng = np.random.default_rng(seed)
    rank = np.pad(ranks(kind, shape, rng).astype(float), 1, constant_values=np.inf)
    bits = np.zeros(shape, np.uint8)
    for k, (down, across) in enumerate(STEPS):
        ascending = np.roll(rank, (-down, -across), (0, 1)) > rank
        bits |= (ascending[1:-1, 1:-1] & (rng.random(shape) < density)).astype(np.uint8) << k
    return bits, rank[1:-1, 1:-1]


def edges(bits):
    """Tails, heads and directions."""
    k, row, col = np.nonzero(bits >> np.arange(8)[:, None, None] & 1)
    to_row, to_col = row + np.array(STEPS)[k, 0], col + np.array(STEPS)[k, 1]
    on = (to_row >= 0) & (to_row < len(bits)) & (to_col >= 0) & (to_col < bits.shape[1])
    return (row * bits.shape[1] + col)[on], (to_row * bits.shape[1] + to_col)[on], k[on]


def graphs(kind):
    for seed, shape in enumerate(SHAPES):
        yield acyclic_bits(kind, shape, seed, [1, 0.25, 0.7][seed % 3])


@numba.njit
def mixing(row, col, incoming, mask):
    """Any wrong label, direction, mask or place changes all that follows."""
    label = 7 * row + 3 * col + mask
    for k in range(8):
        label += (k + 2) * incoming[k]
    incoming[:] = -1
    return label % 1009


def by_recursion(bits, rank):
    labels, incoming = np.zeros(bits.size), [{} for _ in range(bits.size)]
    for tail, head, k in zip(*edges(bits), strict=True):
        incoming[head][(k + 4) % 8] = tail
    for cell in np.argsort(rank, axis=None):
        given = np.array(
            [labels[incoming[cell][k]] if k in incoming[cell] else 0 for k in range(8)]
        )
        mask = sum(1 << k for k in incoming[cell])
        labels[cell] = mixing.py_func(*divmod(cell, bits.shape[1]), given, mask)
    return labels.reshape(bits.shape)


def assert_sorted(bits, order):
    np.testing.assert_array_equal(np.sort(order), np.arange(bits.size))
    places, (tails, heads, _) = np.argsort(order), edges(bits)
    assert (places[tails] < places[heads]).all()


@pytest.mark.parametrize("cluster_size", [4, 8, 16, 64])
@pytest.mark.parametrize("kind", ["noise", "waves", "serpentine"])
def test_every_edge_goes_forward(kind, cluster_size):
    for bits, _ in graphs(kind):
        assert_sorted(bits, np.asarray(topological_sort(GridGraph.from_edges(bits, cluster_size))))


@pytest.mark.parametrize("cluster_size", [4, 8, 16, 64])
@pytest.mark.parametrize("kind", ["noise", "waves", "serpentine"])
def test_labels_equal_a_plain_recursion(kind, cluster_size):
    for bits, rank in graphs(kind):
        labels = time_forward(GridGraph.from_edges(bits, cluster_size), mixing)
        np.testing.assert_array_equal(labels, by_recursion(bits, rank))


@pytest.mark.parametrize("batch", [1, 5000])
def test_small_batches_on_disk_change_nothing(batch, monkeypatch, tmp_path):
    monkeypatch.setattr(forward, "_LARGEST_BATCH", batch)
    monkeypatch.setattr(cell_lists, "_BATCH", batch)
    bits, rank = acyclic_bits("waves", (60, 50), 0, 0.8)
    g = GridGraph.from_edges(bits, 16)
    np.testing.assert_array_equal(
        time_forward(g, mixing, scratch=tmp_path), by_recursion(bits, rank)
    )
    assert_sorted(bits, np.asarray(topological_sort(g, scratch=tmp_path)))


@pytest.mark.parametrize("cluster_size", [4, 8])
@pytest.mark.parametrize("kind", ["noise", "waves", "serpentine"])
def test_a_boundary_on_disk_changes_nothing(kind, cluster_size, monkeypatch):
    """With so little room that rounds are taken in pieces, and addresses merged in many passes."""
    monkeypatch.setattr(reachability, "_MOST_ROOM", 2**13)
    monkeypatch.setattr(forward, "_LARGEST_BATCH", 2**14)
    monkeypatch.setattr(chunks, "_BLOCK", 4)
    monkeypatch.setattr(chunks, "_FEWEST_RUNS", 3)
    for bits, rank in graphs(kind):
        g = GridGraph.from_edges(bits, cluster_size)
        with planned(holds_rim=False, spare=0):
            order, labels = np.asarray(topological_sort(g)), time_forward(g, mixing)
        assert_sorted(bits, order)
        np.testing.assert_array_equal(labels, by_recursion(bits, rank))


def test_cells_that_drain_to_one_exit_share_a_chunk():
    """Each row enters the middle cluster from the west, and all leave it by its last cell."""
    bits = np.ones((8, 24), np.uint8)
    bits[:-1, 15] = 4
    graph = cluster_dag(Grid(8, 24, 8), 1, np.pad(bits, 1)[:, 8:18].copy())
    cut = graph.chunks(np.arange(len(graph.boundary))[:, None])
    assert np.diff(cut.starts).tolist() == [0, 64, 0]


def test_a_boundary_of_more_cells_than_one_round_of_bits():
    bits, _ = acyclic_bits("waves", (400, 390), 1, 0.6)
    assert_sorted(bits, np.asarray(topological_sort(GridGraph.from_edges(bits, 128))))


@pytest.mark.parametrize("cluster_size", [4, 8, 64])
@pytest.mark.parametrize("seed", range(8))
def test_a_cycle_is_named_by_a_cell_on_it(seed, cluster_size):
    rng = np.random.default_rng(seed)
    bits, _ = acyclic_bits("serpentine", (30, 30), seed, 1 if seed % 2 else 0.3)
    top, left, side = *rng.integers(1, 15, 2), [1, 2, 13][seed % 3]
    bits[top, left : left + side] |= 1
    bits[top : top + side, left + side] |= 4
    bits[top + side, left + 1 : left + side + 1] |= 16
    bits[top + 1 : top + side + 1, left] |= 64
    tails, heads, _ = edges(bits)
    matrix = csr_array((np.ones(len(tails)), (tails, heads)), shape=(900, 900))
    strong = connected_components(matrix, connection="strong")[1].reshape(30, 30)
    g = GridGraph.from_edges(bits, cluster_size)
    for call, held in product((topological_sort, lambda g: time_forward(g, mixing)), (True, False)):
        with planned(holds_rim=held), pytest.raises(hydrogrid.CycleError) as raised:
            call(g)
        assert (strong == strong[raised.value.cell]).sum() > 1


def test_a_weighted_graph_and_a_plain_function_will_do():
    weights = np.full((8, 2, 9), np.inf)
    weights[0] = 5
    labels = time_forward(GridGraph.from_weights(weights, 4), lambda r, c, got, m: got.sum() + 1)
    assert labels.read().tolist() == [list(range(1, 10))] * 2


@pytest.mark.parametrize("oracle", [None, numba.njit(lambda row: row)])
def test_an_unfit_oracle_is_a_plain_error(oracle):
    with pytest.raises(hydrogrid.OptionError, match=r"\(row, col, incoming, mask\)"):
        time_forward(GridGraph.from_edges(np.zeros((3, 3), np.uint8)), oracle)
