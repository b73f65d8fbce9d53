"""The paper's setting: 2^20 x 2^20 cells in 2G. No test can run that, so these make its plans, and
measure on small rasters each figure that the plans multiply up.

`tests/test_budget.py` and `tests/graph/test_needs.py` measure `task`.
"""

import gc
import sys
import tracemalloc
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numba
import numpy as np
import pytest

import hydrogrid
from hydrogrid import graph
from hydrogrid.engine import budget, machine, queue
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.progress import Progress
from hydrogrid.graph import GridGraph
from hydrogrid.graph.acyclic import forward, reachability, topological
from hydrogrid.graph.paths import queue_search
from hydrogrid.graph.skeleton import narrowing
from hydrogrid.graph.skeleton.chunks import ChunkFile
from hydrogrid.graph.skeleton.contraction import levels
from hydrogrid.graph.skeleton.junctions import junction
from hydrogrid.hydrology.depressions import breaching
from hydrogrid.hydrology.routing import accumulation
from hydrogrid.options import Settings
from hydrogrid.raster.formats import geotiff
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.source import Band
from hydrogrid.store import records
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.grid import Grid
from tests.allocation import measure, planned
from tests.graph.test_needs import CASES as GRAPH_CASES
from tests.rasters import hills

LARGEST = (2**20, 2**20)
FLOWS = {
    "d8": {},
    "dinf": {"method": "dinf"},
    "mfd": {"method": "mfd"},
    "d8 with losses": {"loss": 0.1, "retention": 0.5},
    "mfd with losses": {"method": "mfd", "loss": 0.1, "units": "km2"},
}
JOBS = {name: partial(hydrogrid.flow, quiet=True, **options) for name, options in FLOWS.items()}
JOBS["cost"] = partial(hydrogrid.cost_distance, source=(0.5, 0.5), quiet=True)
JOBS |= {f"cost by {m}": partial(JOBS["cost"], method=m) for m in ("separator", "hierarchy")}
GRAPH_FUNCTIONS = {name: function for name, (function, _) in GRAPH_CASES.items()}
DOWNHILL = 1 | 2 | 4 | 8


class PlannedError(Exception):
    """Stops a run once it has its plan."""


def plan_in_2g(call, monkeypatch, **more):
    """Return the plan of a call, as the command would make it, with `more` among its needs."""
    plan = budget.plan

    def stop(shape, needs, *rest):
        raise PlannedError(plan(shape, replace(needs, **more), *rest))

    monkeypatch.setattr(budget, "plan", stop)
    monkeypatch.setattr(machine, "resident_memory", lambda: 0)  # so not that of all the tests
    with budget.covering_whole_process(), pytest.raises(PlannedError) as stopped:
        call(memory="2G")
    return stopped.value.args[0]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("name", JOBS)
def test_a_job_plans_for_the_papers_size(name, dtype, monkeypatch, tmp_path):
    """As if from a GeoTIFF in tiles of 256."""
    dem = np.broadcast_to(np.ones((), dtype), LARGEST)
    call = partial(JOBS[name], dem, tmp_path / ("out.tif" if "cost" in name else "out"))
    plan = plan_in_2g(call, monkeypatch, block=8 * 256**2, index=16 * 2**24)
    assert plan.grid.shape == LARGEST


@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
@pytest.mark.parametrize("name", GRAPH_FUNCTIONS)
def test_a_graph_function_plans_for_the_papers_size(name, dtype, monkeypatch):
    planes = np.broadcast_to(np.ones((), dtype), (8, *LARGEST))
    g = GridGraph.from_edges(planes[0]) if dtype == "u1" else GridGraph.from_weights(planes)
    assert plan_in_2g(partial(GRAPH_FUNCTIONS[name], g), monkeypatch).grid.shape == LARGEST


def test_the_boundary_goes_to_disk_only_when_no_cluster_size_has_room_for_it():
    def plan(side, **options):
        made = budget.plan((side, side), reachability.NEEDS, Settings.of(options))
        return made.grid.side, made.holds_rim

    assert plan(4096, memory="64M") == (256, True)
    assert plan(4096, memory="64M", cluster_size=16) == (16, False)
    assert plan(2**17, memory="2G") == (1024, True)
    assert plan(2**20, memory="2G") == (2048, False)


@pytest.mark.parametrize("rows", [1, 4, 9, 64, 65, 100, 128])
@pytest.mark.parametrize("cols", [3, 33, 128, 250])
def test_the_largest_merge_is_known_beforehand(rows, cols):
    grid = Grid(rows, cols, 4)
    most = max(junction(g, p).size for g in levels(grid)[:-1] for p in range(g.parent.count))
    assert most <= budget.largest_merge(grid) <= most + 16 + 2 * min(rows, cols) * (rows < 4)


def filled_with(bits, shape, side):
    return GridGraph.from_edges(np.full(shape, bits, np.uint8), side)


def all_edges_but_the_first_cells(shape, side):
    """So that the root of an Euler tour is a tree, and yet every port is there."""
    bits = np.full(shape, 255, np.uint8)
    bits[:2, :2] = 0
    return GridGraph.from_edges(bits, side)


@pytest.mark.parametrize(
    "name", ["d8", "aware", "euler_tour", "connected_components", "components_in_order"]
)
def test_the_root_merge_takes_most_of_its_needs_and_no_more(name, monkeypatch):
    """At the root every node lies on a seam. Numbers are as wide as on the largest raster."""
    monkeypatch.setattr(narrowing, "_narrow", lambda array: array)
    monkeypatch.setattr(accumulation, "_MOST_COUNTED", 0)
    shape = (1024, 1024)
    if name in JOBS:
        call = partial(JOBS[name], np.random.default_rng(0).random(shape), cluster_size=512)
    else:
        call = partial(GRAPH_FUNCTIONS[name], all_edges_but_the_first_cells(shape, 512))
    usage = measure(call)
    peak = max(step.peak for step in usage.steps.values() if step.kind == "merge")
    assert 0.4 < peak / (usage.needs.boundary * budget.largest_merge(usage.plan.grid)) <= 1, usage


def kept_between_phases(call):
    """Return what is allocated, and not garbage, when each of a call's phases ends."""
    phase, kept = Progress.phase, {}

    @contextmanager
    def watched(progress, name, *rest):
        with phase(progress, name, *rest) as advance:
            yield advance
            for cache in (boundary_shape, queue_search._around):
                cache.cache_clear()
            sys._clear_type_cache()
            gc.collect()
            kept[name] = max(kept.get(name, 0), tracemalloc.get_traced_memory()[0])

    gc.freeze()  # so that collecting is quick
    try:
        with mock.patch.object(Progress, "phase", watched):
            peak_of(call)
    finally:
        gc.unfreeze()
    return kept


def on_worst_input(name, shape, side):
    """Return a call in which every cluster has flats to settle, or sends and receives messages."""
    if name in JOBS:
        return partial(JOBS[name], np.ones(shape), cluster_size=side)
    if name == "euler_tour":
        bits = np.full(shape, 4, np.uint8)
        bits[0] |= 1
        return partial(graph.euler_tour, GridGraph.from_edges(bits, side), (0, 0))
    return partial(GRAPH_FUNCTIONS[name], filled_with(DOWNHILL, shape, side))


@pytest.mark.parametrize(
    "name",
    [
        "d8",
        "dinf",
        "cost",
        *GRAPH_FUNCTIONS,
    ],
)
def test_nothing_is_kept_for_each_cluster_that_the_plan_does_not_count(name, monkeypatch):
    """Twice the clusters, on disk, and without the caches that have a fixed size."""
    if name == "time_forward" and numba.__version__.startswith("0.60."):
        pytest.skip("numba 0.60 keeps some bytes from every call that is given a function")
    monkeypatch.setattr(records, "_MIRRORED", 0)
    begin = ChunkFile.__init__
    monkeypatch.setattr(ChunkFile, "__init__", lambda *given: begin(*given[:-1], room=0))
    calls = [on_worst_input(name, (32, cols), 4) for cols in (16, 128, 256)]
    with planned(holds_rim=False, spare=2**12, room=0, workers=1, working=2**14):
        calls[0]()  # loads the kernels
        few, many = (max(kept_between_phases(call).values()) for call in calls[1:])
    visited = queue_search.queue_needs().queue - queue.ENTRY_BYTES if name == "cost" else 0
    assert many - few <= 256 * (budget.CLUSTER_BYTES + visited)


@pytest.mark.parametrize(
    "name", ["dinf", "mfd", "d8 with losses", "topological_sort", "time_forward"]
)
def test_a_boundary_on_disk_keeps_to_the_least_budget(name):
    """The middle cluster has neighbours all round, and other clusters reach all its cells."""
    shape = (520, 520)
    if name in JOBS:
        call = partial(JOBS[name], np.tensordot([1, 0.6], np.indices(shape), 1), cluster_size=256)
    else:
        call = on_worst_input(name, shape, 256)
    with planned(holds_rim=False):
        usage = measure(call, strict=True)
    assert any(step.kind == "serial" for step in usage.steps.values())
    assert not usage.overruns(), usage


@pytest.mark.parametrize("name", FLOWS)
def test_flow_is_the_same_with_its_boundary_on_disk(name, monkeypatch):
    call = partial(JOBS[name], hills(45, 38), cluster_size=8)
    expected = call().accumulation.read()
    monkeypatch.setattr(forward, "_LARGEST_BATCH", 2**15)
    with planned(holds_rim=False):
        np.testing.assert_array_equal(call().accumulation.read(), expected)


@pytest.mark.parametrize(
    ("name", "needs"),
    [
        ("topological_sort", topological.NEEDS),
        ("time_forward", forward.NEEDS),
        ("dinf", forward.DINF_NEEDS),
        ("mfd", forward.MFD_NEEDS),
    ],
)
def test_a_boundary_in_memory_takes_its_rim(name, needs):
    grid, kept = Grid(256, 256, 32), []
    if name in JOBS:
        call = partial(JOBS[name], np.ones(grid.shape), cluster_size=grid.side)
    else:
        call = partial(GRAPH_FUNCTIONS[name], filled_with(0, grid.shape, grid.side))
    for held in (True, False):
        with planned(holds_rim=held, spare=2**12, room=0, workers=1, working=2**14):
            call()  # loads the kernels
            kept.append(kept_between_phases(call))
    more = max(kept[0][phase] - kept[1][phase] for phase in kept[0])
    assert 0.5 < more / budget.rim_bytes(grid, needs) < 1.1


def peak_of(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_the_tables_of_clusters_take_most_of_their_bytes_and_no_more():
    def work():
        grid, boxes = Grid(2**18, 2**18, 1024), Grid(2**18, 2**18, 1024)
        tables = [level.numbers for level in levels(grid)]
        resumed = SimpleNamespace(scratch=SimpleNamespace(resuming=True))
        return tables, Engine.unfinished(resumed, grid.count, lambda _: False), boxes.numbers

    assert 0.5 < peak_of(work) / (budget.CLUSTER_BYTES * 256**2) <= 1


@pytest.mark.parametrize("entries", [5500, 11000])
def test_an_entry_of_the_queue_takes_most_of_its_bytes_and_no_more(entries):
    """Every key is lowered again and again, and entries leave and come back."""

    def work():
        waiting = queue._Queue(((2**40 + n, 1000 + n) for n in range(entries)), queue._Tally())
        number = None
        for step in range(3 * entries):
            back = [] if number is None else [(2**40 - step, number)]
            number = waiting._next(number, [*back, (2**40 - step, 1000 + step % entries)])

    assert 0.5 < peak_of(work) / (queue.ENTRY_BYTES * entries) <= 1


@pytest.mark.parametrize("masked", [False, True])
def test_the_table_of_tiles_takes_most_of_its_bytes_and_no_more(masked, tmp_path):
    shape = (2**17, 2**17)
    band = Band(np.dtype("f8"), masked=masked)
    layout = geotiff.TiffLayout(Georeference(shape, UNPLACED, None), band, "deflate")
    write = partial(geotiff.write_geotiff, DiskFile(tmp_path / "out.tif"), layout, [])
    assert 0.4 < peak_of(write) / budget.tile_bytes(shape) <= 1


@pytest.mark.parametrize("side", [2**14, 2**20])
def test_clusters_never_outgrow_the_window_that_breaching_reserves(side):
    shape, others = (side, side), budget.Needs(task=16, cluster=400) + budget.LARGE_CLUSTERS
    needs = others + breaching.needs(shape, 512, np.dtype("f4"), 8)
    settings = Settings.of({"memory": "4G" if side < 2**20 else "1G"})
    assert budget.plan(shape, others, settings).grid.side > 512
    least = budget.least_memory(shape, needs, None)
    for memory in (least, 2**33):
        assert budget.plan(shape, needs, Settings.of({"memory": memory})).grid.side <= 512
