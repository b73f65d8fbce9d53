"""The buckets and the cluster queue: exact on awkward weights, and able to go on after a stop."""

import threading
from functools import partial
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hydrogrid
from hydrogrid.engine import budget, queue
from hydrogrid.graph import GridGraph, shortest_paths
from hydrogrid.graph.edges import FRICTION, WALK, Block, weight
from hydrogrid.graph.paths import queue_search
from hydrogrid.graph.paths.dijkstra import spread
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP
from tests.grid_graphs import scipy_distances
from tests.rasters import UTM, hills, write

CORNER = (500005, 4999995)
FRICTIONS = {
    "uniform, which overfills buckets": lambda random, shape: np.ones(shape),
    "wider than the ring": lambda random, shape: np.exp(random.normal(0, 8, shape)),
    "rare cheap roads": lambda random, shape: np.where(np.indices(shape)[0] % 37 == 5, 1e-6, 9),
    "mostly free": lambda random, shape: 1.0 * (random.random(shape) < 0.45),
    "extremes": lambda random, shape: random.choice([1e-320, 1e-300, 1, 1e300], shape),
}


def step_costs(friction):
    padded, (rows, cols) = np.pad(friction.astype(float), 1, constant_values=np.inf), friction.shape
    costs = []
    for down, across in zip(ROW_STEP, COL_STEP, strict=True):
        there = padded[1 + down : 1 + down + rows, 1 + across : 1 + across + cols]
        length = np.hypot(10.0 * down, 10.0 * across)
        costs.append((length * padded[1:-1, 1:-1] + length * there) / 2)
    return np.array(costs)


def relaxed_until_still(costs, sources):
    distances = np.where(sources, 0.0, np.inf)
    while True:
        before = distances
        for cost, down, across in zip(costs, ROW_STEP, COL_STEP, strict=True):
            distances = np.minimum(distances, np.roll(distances + cost, (down, across), (0, 1)))
        if (distances == before).all():
            return distances


@pytest.mark.parametrize("kind", FRICTIONS)
@pytest.mark.parametrize("side", [8, 128])
@pytest.mark.parametrize("share", [0, 0.2])
def test_buckets_give_the_one_fixed_point(kind, side, share):
    random, shape = np.random.default_rng(side), (90, 110)
    friction, sources = FRICTIONS[kind](random, shape), random.random(shape) < share
    sources[40, 50] = True
    expected = relaxed_until_still(step_costs(friction), sources)
    cost = partial(hydrogrid.cost_distance, friction, sources=sources, cluster_size=side, **UTM)
    assert_array_equal(cost(), expected)
    limit = np.median(expected)
    assert_array_equal(cost(max_cost=limit), np.where(expected <= limit, expected, np.nan))


@pytest.mark.parametrize(("kind", "planes"), [(FRICTION, 1), (WALK, 1), (WALK, 2)])
@pytest.mark.parametrize("relief", [1e-9, 3, 300, 1e5])
def test_eight_edges_at_once_weigh_what_each_does_alone(kind, planes, relief):
    """Gentle ground makes the lower bound tight, and cliffs make the exponential overflow."""
    random, size = np.random.default_rng(1), 22
    values, lengths = random.random((planes, size, size)), 1 + 9 * random.random((size, 8))
    values[0] *= relief
    values[-1][random.random((size, size)) < 0.1] = 0
    values[0][random.random((size, size)) < 0.15] = np.nan
    costs, sources = np.full((8, size, size), np.inf), np.zeros((size, size), bool)
    for k, row, col in product(range(8), range(1, size - 1), range(1, size - 1)):
        cost = weight(kind, values, lengths, row, col, k, ROW_STEP[k], COL_STEP[k])
        costs[k, row, col] = np.fmin(cost, np.inf)
    sources[3:-1:9, 3:-1:9] = True
    found, seeds = np.full((size, size), np.inf), np.flatnonzero(sources)
    spread(kind, Block(values, lengths), found, seeds, np.zeros(len(seeds)))
    with np.errstate(over="ignore"):
        assert_array_equal(found, relaxed_until_still(costs, sources))


@pytest.mark.parametrize("limit", [None, 0, 95, 1234.5])
def test_a_single_file_is_followed_up_to_the_limit(limit):
    maze = 1 + np.random.default_rng(0).random((21, 30))
    maze[1::4, :-1] = maze[3::4, 1:] = np.inf
    expected = relaxed_until_still(step_costs(maze), np.indices(maze.shape).sum(0) == 0)
    found = hydrogrid.cost_distance(maze, source=CORNER, max_cost=limit, cluster_size=8, **UTM)
    reached = expected < np.inf if limit is None else expected <= limit
    assert_array_equal(found, np.where(reached, expected, np.nan))


def test_float32_friction_is_added_in_float64():
    friction = np.random.default_rng(0).random((50, 60), np.float32) + 0.01
    for walk in (False, True):
        cost = partial(hydrogrid.cost_distance, source=CORNER, walk=walk, **UTM)
        assert_array_equal(cost(friction), cost(friction.astype(float)))
    graph = GridGraph.from_weights(step_costs(friction))
    assert_array_equal(shortest_paths(graph, (0, 0)), scipy_distances(step_costs(friction), (0, 0)))


def test_a_winding_path_gets_a_notice_only_if_it_is_read_again_and_again(
    caplog, monkeypatch, tmp_path
):
    maze = np.ones((128, 192))
    maze[1::4, :-1] = maze[3::4, 1:] = np.nan
    cost = partial(hydrogrid.cost_distance, source=CORNER, scratch=tmp_path, **UTM)
    cost(maze, cluster_size=64)
    plan = budget.plan
    monkeypatch.setattr(budget, "plan", lambda *given: budget.replace(plan(*given), spare=2**16))
    cost(hills(128, 128), cluster_size=8)
    assert not caplog.messages
    cost(maze, cluster_size=64)
    (message,) = caplog.messages
    assert "More --memory" in message and "separator" not in message


@pytest.mark.parametrize("damage", [None, "distances-so-far", "distances-at-seams"])
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_search_goes_on_from_its_checkpoint(share, damage, tmp_path, monkeypatch):
    friction = write(tmp_path / "friction.tif", hills(100, 160))
    cost = partial(hydrogrid.cost_distance, friction, source=CORNER, cluster_size=16, workers=1)
    options = {"output": tmp_path / "cost.tif", "scratch": tmp_path / "work"}
    spread, visit = queue_search.spread_from, queue_search._Search.visit
    lowered = []

    def counted(kind, values, lengths, distances, *rest):
        before = distances.copy()
        spread(kind, values, lengths, distances, *rest)
        lowered.append(np.count_nonzero(distances != before))

    monkeypatch.setattr(queue_search, "spread_from", counted)
    expected, afresh, visits = np.asarray(cost()), sum(lowered), len(lowered)
    flush, saved = queue._flush, threading.Semaphore(0)

    def stopping(search, cluster):
        if len(lowered) == visits + int(share * visits):
            while saved.acquire(blocking=False):
                pass
            assert saved.acquire(timeout=60) and saved.acquire(timeout=60)
            raise KeyboardInterrupt
        return visit(search, cluster)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(queue, "CHECKPOINT_SECONDS", 0.001)
        patch.setattr(queue, "_flush", lambda state: (flush(state), saved.release()))
        patch.setattr(queue_search._Search, "visit", stopping)
        cost(**options)
    if damage:
        (path,) = tmp_path.glob(f"work/*/{damage}-1.clusters")
        data = np.fromfile(path, np.uint8)
        data[:: len(data) // 3] ^= 1
        data.tofile(path)
    lowered.clear()
    result = cost(**options)
    assert result.stats["resumed"]
    assert_array_equal(result, expected)
    assert sum(lowered) < (1.2 - share) * afresh
