import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hydrogrid import OptionError
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.run import Run
from hydrogrid.graph import GridGraph, breadth_first
from hydrogrid.graph.paths.stacks import Stacks
from hydrogrid.graph.skeleton.chunks import ChunkFile
from hydrogrid.options import Settings
from tests.grid_graphs import edge_bits, random_weights, scipy_distances


def assert_breadth_first(order, weights, source):
    hops = scipy_distances(weights, source, unweighted=True).ravel()
    assert_array_equal(np.sort(order), np.flatnonzero(np.isfinite(hops)))
    assert (np.diff(hops[np.asarray(order)]) >= 0).all()


@pytest.mark.parametrize("side", [4, 8, 16, 32, 64])
def test_reachable_cells_come_in_order_of_hops(side):
    weights = random_weights((90, 101), side, missing=0.55)
    order = breadth_first(GridGraph.from_edges(edge_bits(weights), side), (50, 50))
    assert len(order) > 4000
    assert_breadth_first(order, weights, (50, 50))


@pytest.mark.parametrize("method", ["separator", "hierarchy"])
@pytest.mark.parametrize("side", [4, 8])
def test_every_method_gives_the_same_order(method, side, tmp_path):
    weights = random_weights((70, 61), side, missing=0.5)
    g = GridGraph.from_edges(edge_bits(weights), side)
    order = breadth_first(g, (30, 30), method, scratch=tmp_path)
    assert len(order) > 3000
    assert_breadth_first(order, weights, (30, 30))
    assert_array_equal(order, breadth_first(g, (30, 30)))


def test_an_unknown_method_is_refused():
    with pytest.raises(OptionError, match="Choose from queue, separator, hierarchy"):
        breadth_first(GridGraph.from_edges(np.zeros((5, 6), np.uint8)), (2, 3), "fast")


def test_a_path_taller_than_a_chunk_is_cut_and_rejoined():
    bits, path = np.zeros((40, 40), np.uint8), np.arange(1600).reshape(40, 40)
    bits[::2], bits[1::2], bits[::2, -1], bits[1::2, 0] = 1, 16, 4, 4
    path[1::2] = path[1::2, ::-1]
    assert list(breadth_first(GridGraph.from_edges(bits, 16), (0, 0))) == path.ravel().tolist()


def test_a_source_without_edges_is_alone():
    assert list(breadth_first(GridGraph.from_edges(np.zeros((5, 6), np.uint8)), (2, 3))) == [15]


def test_an_order_on_disk_ignores_weights_and_is_read_in_pieces(tmp_path):
    weights = random_weights((300, 310), 1)
    order = breadth_first(GridGraph.from_weights(weights, 32), (99, 99), scratch=tmp_path)
    assert_breadth_first(order, weights, (99, 99))
    whole, pieces = np.asarray(order), list(order.pieces())
    assert len(pieces) > 1
    assert_array_equal(np.concatenate(pieces), whole)
    for key in (0, -1, np.s_[100:70000], np.s_[::-7], np.s_[9:9]):
        assert_array_equal(order[key], whole[key])


def test_chunks_from_many_runs_come_back_by_key(tmp_path):
    keys = np.random.default_rng(0).permutation(1000)
    with Run((8, 8), Needs(1, 1), Settings(scratch=tmp_path)) as run:
        chunks = ChunkFile(run.engine, "chunks", room=0)
        for part in np.split(keys, 10):
            chunks.add(np.repeat(part, 2).astype(np.uint8), part, -part, np.full(100, 2))
        found = [(key, label, data.tolist()) for key, label, data in chunks.in_order()]
    assert found == [(key, -key, [key % 256] * 2) for key in range(1000)]


def test_stacks_that_spill_lose_nothing(tmp_path):
    distances = np.random.default_rng(0).integers(0, 20, 3000)
    with Run((8, 8), Needs(1, 1), Settings(scratch=tmp_path)) as run:
        stacks = Stacks(run.engine, room=8000)
        for cells in np.split(np.arange(3000), 10):
            stacks.push(cells, distances[cells])
        order = np.concatenate([*stacks.pop_through(7), *stacks.pop_through()])
    assert run.stats["bytes_written"] > 0
    assert_array_equal(np.sort(order), np.arange(3000))
    assert_array_equal(distances[order], np.sort(distances))
