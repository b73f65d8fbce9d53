"""The second phase, with its estimates and queues on disk behind the least caches."""

import heapq
from collections import Counter
from dataclasses import replace

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hydrogrid
from hydrogrid.engine import budget
from hydrogrid.graph import GridGraph, shortest_paths
from hydrogrid.graph.paths import separator
from hydrogrid.graph.paths.boundary_graph import BoundaryGraph
from hydrogrid.graph.paths.radix_queue import EMPTY, WAITING, RadixQueue, drop, front, prepare
from hydrogrid.graph.paths.separator import separator_needs
from hydrogrid.options import Settings
from hydrogrid.store.blocks import blocks_touched
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.shelf import Scratch
from tests.grid_graphs import random_weights, scipy_distances
from tests.rasters import write

both_methods = pytest.mark.parametrize("method", ["separator", "hierarchy"])


@pytest.fixture
def accesses(monkeypatch):
    """Leave runs no memory to spare, and count the reads of each file."""
    counts, plan, read = Counter(), budget.plan, DiskFile.read

    def counting(file, offset, length):
        counts[file.path.name] += 1
        return read(file, offset, length)

    monkeypatch.setattr(budget, "plan", lambda *given: replace(plan(*given), spare=0))
    monkeypatch.setattr(DiskFile, "read", counting)
    return counts


@both_methods
@pytest.mark.parametrize("weights", ["random", "ties and zeros"])
def test_distances_on_disk_are_those_in_memory(method, weights, accesses, tmp_path):
    w = random_weights((141, 163), 3, missing=0.2)
    if weights != "random":
        w = np.where(np.isinf(w), w, np.random.default_rng(0).integers(0, 6, w.shape))
    g = GridGraph.from_weights(w, 4)
    in_memory = shortest_paths(g, (70, 90), method)
    assert not accesses
    on_disk = shortest_paths(g, (70, 90), method, scratch=tmp_path)
    assert_array_equal(on_disk, in_memory)
    assert_allclose(on_disk, scipy_distances(w, (70, 90)), rtol=1e-12)
    clusters = 36 * 41
    assert accesses["boundary-estimates"] > 2 * clusters
    assert (accesses["queues"] > 100) == (method == "hierarchy")


@both_methods
@pytest.mark.parametrize("side", [64, 160])
def test_a_node_takes_a_few_pages_even_if_every_cluster_is_in_the_queue(
    method, side, accesses, tmp_path
):
    weights = 1 + np.random.default_rng(0).random((8, side, side))
    weights[2, :, 0] = weights[0, ::4] = 0  # a comb that leads into every cluster for nothing
    shortest_paths(GridGraph.from_weights(weights, 4), (0, 0), method, scratch=tmp_path)
    nodes = 12 * (side // 4) ** 2
    assert accesses["boundary-graph"] < (1 if method == "separator" else 2) * nodes
    assert nodes < accesses["boundary-estimates"] + accesses["queues"] < 5 * nodes


def test_no_page_of_the_boundary_graph_lies_across_two_blocks(monkeypatch, accesses, tmp_path):
    blocks, read = set(), DiskFile.read

    def noting(file, offset, length):
        if file.path.name in ("boundary-graph", "boundary-estimates"):
            blocks.add(blocks_touched(offset, length))
        return read(file, offset, length)

    monkeypatch.setattr(DiskFile, "read", noting)
    g = GridGraph.from_weights(random_weights((40, 40), 3, missing=0.2), 8)
    shortest_paths(g, (20, 20), "separator", scratch=tmp_path)
    assert blocks == {1}


@both_methods
@pytest.mark.parametrize("stop", [(BoundaryGraph, "distances"), (separator, "_third_phase")])
def test_a_resumed_run_searches_again_only_if_the_second_phase_was_cut_off(
    method, stop, accesses, monkeypatch, tmp_path
):
    friction = write(tmp_path / "in.tif", 1 + np.random.default_rng(0).random((50, 60)))
    options = {"source": (500005, 4999995), "method": method, "cluster_size": 8, "workers": 1}
    expected = hydrogrid.cost_distance(friction, **options).distance.read()
    options["scratch"], step = tmp_path, getattr(*stop)

    def interrupted(*given):
        if given[-1] == 9:
            raise KeyboardInterrupt
        return step(*given)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(*stop, interrupted)
        hydrogrid.cost_distance(friction, tmp_path / "out.tif", **options)
    accesses.clear()
    resumed = hydrogrid.cost_distance(friction, tmp_path / "out.tif", **options)
    assert resumed.stats["resumed"]
    assert_array_equal(resumed.distance.read(), expected)
    assert ("boundary-graph" in accesses) == (stop[1] == "distances")


@numba.njit
def take(tops):
    state, key, item = prepare(tops), np.inf, -1
    if state not in (WAITING, EMPTY):
        key, item = front(tops)
        drop(tops)
    return state, key, item


def test_the_radix_queue_is_a_heap_that_moves_whole_pieces(tmp_path):
    scratch, rng = Scratch(lambda: tmp_path, 0), np.random.default_rng(0)
    queue, heap, keys, last = RadixQueue(scratch, "queue"), [], {}, 0.0
    steps = rng.choice([0, 1e-300, 1, 1e9], 12000) * rng.random(12000)
    for item, step in enumerate([*steps, *[None] * len(steps)]):
        if step is not None:
            keys[item] = last + step
            queue.add(keys[item], item)
            heapq.heappush(heap, keys[item])
        if heap and (step is None or item % 7 == 6):
            while (taken := take(queue.tops))[0] == WAITING:
                queue.attend()
            last = heapq.heappop(heap)
            assert taken[1] == last == keys.pop(taken[2])
    assert take(queue.tops)[0] == EMPTY
    assert 0 < scratch.traffic.blocks < len(steps) / 10


@pytest.mark.parametrize(
    ("rows", "memory", "side"), [(1000, "1G", 16), (4096, "80M", 32), (2**16, "256M", 128)]
)
def test_clusters_are_small_if_the_estimates_fit_and_else_fill_a_block(rows, memory, side):
    shape, settings = (rows, rows), Settings.of({"memory": memory})
    assert budget.plan(shape, separator_needs(shape, settings), settings).grid.side == side


def test_clusters_of_16_plan_for_4096_squared_in_64m():
    settings = Settings.of({"memory": "64M", "cluster_size": 16})
    assert budget.plan((4096, 4096), separator_needs((4096, 4096), settings), settings).disk
