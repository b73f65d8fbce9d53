"""What each graph function really allocates on its worst inputs, against its declared needs."""

import tracemalloc
from dataclasses import replace
from functools import partial

import numba
import numpy as np
import pytest

from hydrogrid import graph
from hydrogrid.engine import budget
from hydrogrid.graph import GridGraph
from hydrogrid.graph.paths import queue_search
from tests.allocation import measure

SIDE = 128
SHAPE = (3 * SIDE, 3 * SIDE)  # the middle cluster has neighbours all round


def from_bits(bits):
    """Return a graph of weights, which take far more to read than edge bits do."""
    planes = np.unpackbits(np.asarray(bits, np.uint8)[None], axis=0, bitorder="little")
    return GridGraph.from_weights(np.where(planes, np.float32(1), np.float32(np.inf)), SIDE)


def complete(shape=SHAPE, side=SIDE):
    """Every edge, with weights that tie so often that no triangle rules one out."""
    return GridGraph.from_weights(np.ones((8, *shape), np.float32), side)


def random():
    return GridGraph.from_weights(np.random.default_rng(0).random((8, *SHAPE), np.float32), SIDE)


def edgeless():
    """Every cell is a component."""
    return from_bits(np.zeros(SHAPE))


def downhill():
    """Four edges from every cell, the most without a cycle, and every cell reached from outside."""
    return from_bits(np.full(SHAPE, 1 | 2 | 4 | 8))


def comb():
    """A tree of all cells, whose teeth cross every seam between rows of clusters."""
    bits = np.full(SHAPE, 4)
    bits[0] |= 1
    return from_bits(bits)


@numba.njit
def count(row, col, incoming, mask):
    return 1.0 + incoming.max()


def searching(method):
    return partial(graph.shortest_paths, source=(0, 0), method=method)


def small():
    """For the methods that search from every boundary cell."""
    return complete((96, 96), 32)


CASES = {
    "queue": (searching("queue"), [random]),
    "separator": (searching("separator"), [small]),
    "hierarchy": (searching("hierarchy"), [small]),
    "breadth_first": (partial(graph.breadth_first, source=(0, 0)), [complete]),
    "breadth_first, separator": (
        partial(graph.breadth_first, source=(0, 0), method="separator"),
        [small],
    ),
    "breadth_first, hierarchy": (
        partial(graph.breadth_first, source=(0, 0), method="hierarchy"),
        [small],
    ),
    "aware": (graph.minimum_spanning_tree, [complete, random]),
    "oblivious": (partial(graph.minimum_spanning_tree, method="oblivious"), [complete, random]),
    "topological_sort": (graph.topological_sort, [downhill, edgeless]),
    "time_forward": (partial(graph.time_forward, oracle=count), [downhill]),
    "euler_tour": (partial(graph.euler_tour, root=(0, 0)), [comb, edgeless]),
    "connected_components": (graph.connected_components, [edgeless, complete]),
    "components_in_order": (graph.components_in_order, [edgeless, complete]),
}


def usages(case):
    function, inputs = CASES[case]
    return (measure(partial(function, make())) for make in inputs)


@pytest.mark.parametrize("case", CASES)
def test_a_function_stays_within_its_needs(case):
    for usage in usages(case):
        assert not usage.overruns(), usage


@pytest.mark.parametrize("case", ["separator", "hierarchy", "breadth_first, separator"])
def test_a_search_whose_estimates_are_on_disk_stays_within_the_least_budget(case, monkeypatch):
    """That is the plan for the largest graphs, which differ only in their count of clusters."""
    plan = budget.plan
    monkeypatch.setattr(budget, "plan", lambda *given: replace(plan(*given), spare=0))
    usage = measure(partial(CASES[case][0], complete((80, 80), 16)), strict=True)
    assert "boundary-estimates" in usage.files
    assert not usage.overruns(), usage


@pytest.mark.parametrize("case", CASES)
def test_half_of_its_needs_would_be_too_little(case, monkeypatch):
    run = GridGraph.run

    def with_half(g, needs, settings):
        figures = "task", "layers", "unreserved", "boundary", "summaries"
        half = {name: getattr(needs, name) / 2 for name in figures}
        return run(g, replace(needs, **half), settings)

    monkeypatch.setattr(GridGraph, "run", with_half)
    assert any(usage.overruns() for usage in usages(case))


def test_a_visit_of_the_queue_takes_most_of_its_needs_and_no_more(monkeypatch):
    """Visits do not go through the engine's tasks, which are what `measure` watches."""
    peaks, visit = [], queue_search._Search.visit

    def watched(search, cluster):
        tracemalloc.start()
        try:
            return visit(search, cluster)
        finally:
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()

    graph.shortest_paths(small(), (0, 0))  # loads the kernels
    monkeypatch.setattr(queue_search._Search, "visit", watched)
    graph.shortest_paths(random(), (0, 0), workers=1)
    allowed = queue_search.queue_needs(8).task * (SIDE + 4) ** 2
    assert allowed / 2 < max(peaks) <= allowed
