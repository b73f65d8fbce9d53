"""On Dask workers, every job gives the rasters of a local run."""

import itertools
import pickle
import socket
import subprocess
import sys
from contextlib import closing
from functools import partial

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid import cli
from hydrogrid.engine import queue
from hydrogrid.engine.remote import scheduler as remote
from hydrogrid.errors import SchedulerError
from hydrogrid.graph import GridGraph, shortest_paths
from tests.dask_cluster import DaskCluster, skip_under_wine
from tests.grid_graphs import random_weights
from tests.rasters import FLOW_FILES, UTM, assert_same_flow, everything_in, hills, read, write

SOURCES = [(500105, 4999895), (501305, 4999305)]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with closing(DaskCluster(tmp_path_factory.mktemp("dask"))) as cluster:
        cluster.grow(2, threads=2)
        yield cluster


@pytest.fixture
def on_dask(cluster, tmp_path, caplog, monkeypatch):
    """The options. Afterwards, nothing may have stayed on the client, or in scratch."""
    answer, answers = remote._answer, []
    monkeypatch.setattr(remote, "_answer", lambda future: answers.append(1) or answer(future))
    yield {"scheduler": cluster.address, "scratch": tmp_path / "work", "cluster_size": 32}
    assert answers
    assert not [record for record in caplog.get_records("call") if "runs here" in record.message]
    assert not everything_in(tmp_path / "work")


@pytest.fixture
def dem(tmp_path):
    heights = hills(90, 300).astype("f4")
    heights[40:44, 60:70] = np.nan
    return write(tmp_path / "dem.tif", heights)


def after_batches(monkeypatch, count, action):
    """Act once, when that many batches are done and others are under way."""
    done, adopt, acted = itertools.count(1), remote.Remote._adopt, []

    def adopting(*arguments):
        if next(done) == count:
            acted.append(action())
        return adopt(*arguments)

    monkeypatch.setattr(remote.Remote, "_adopt", adopting)
    return acted


def test_the_flow_command_writes_the_same_files(on_dask, dem, tmp_path):
    for name, options in (("here", []), ("there", ["--scheduler", on_dask["scheduler"]])):
        assert not cli.run(["flow", str(dem), "-o", str(tmp_path / name), *options])
    assert everything_in(tmp_path / "there") == FLOW_FILES
    for name in FLOW_FILES:
        assert_array_equal(read(tmp_path / "there" / name), read(tmp_path / "here" / name))


@pytest.mark.parametrize("method", ["d8", "dinf", "mfd"])
def test_weighted_flow_on_the_ellipsoid(on_dask, method):
    where = {"crs": "EPSG:4326", "transform": from_origin(8, 70, 0.01, 0.01)}
    heights = np.ma.masked_greater(hills(70, 100), 85)
    flow = partial(hydrogrid.flow, heights, method=method, weights=hills(70, 100, 1), units="km2")
    assert_same_flow(flow(**where, **on_dask), flow(**where, cluster_size=32))


@pytest.mark.parametrize(
    ("job", "options"),
    [
        ("basins", {}),
        ("watershed", {"outlet": SOURCES}),
        ("streams", {"threshold": "1ha"}),
        ("hand", {"threshold": 50}),
        ("flow_length", {"upstream": True}),
        ("flow_length", {"downstream": True}),
        ("slope", {}),
        ("twi", {}),
        ("upstream_index", {}),
        ("lakes", {}),
        ("fill", {"keep_depth": 2}),
        ("rain", {"mm": [30, np.abs(hills(80, 140, seed=1))]}),
    ],
)
def test_terrain_products(on_dask, job, options):
    product = partial(getattr(hydrogrid, job), hills(80, 140), **UTM, **options)
    assert_array_equal(product(**on_dask).read(), product(cluster_size=32).read(), strict=True)


def test_inputs_that_only_this_process_can_read(on_dask, dem, monkeypatch):
    filled = hydrogrid.fill(dem)
    with rasterio.open(dem) as dataset:
        assert_array_equal(hydrogrid.fill(dataset, **on_dask).read(), filled.read())
    assert_array_equal(hydrogrid.fill(filled, **on_dask).read(), filled.read())
    monkeypatch.chdir(dem.parent)
    assert_array_equal(hydrogrid.fill("GTIFF_DIR:1:dem.tif", **on_dask).read(), filled.read())
    assert_array_equal(hydrogrid.fill([dem, dem], **on_dask).read(), filled.read())


@pytest.mark.parametrize("seconds", [0, 0.5])
@pytest.mark.parametrize("max_cost", [None, 4000])
def test_cost_with_backlinks_across_free_ground(on_dask, seconds, max_cost, monkeypatch):
    monkeypatch.setattr(queue, "ROUND_SECONDS", seconds)  # 0: one visit to a block in each round
    monkeypatch.setattr(queue, "FIRST_BLOCK", 2)
    friction = np.maximum(hills(80, 140) - 45, 0)
    options = {"source": SOURCES, "backlink": True, "allocation": True, "max_cost": max_cost}
    got = hydrogrid.cost_distance(friction, **UTM, **options, **on_dask)
    expected = hydrogrid.cost_distance(friction, **UTM, **options)
    for name in ("distance", "backlink", "allocation"):
        assert_array_equal(getattr(got, name).read(), getattr(expected, name).read())


def test_a_corridor_over_land_cover(on_dask):
    dem = hills(80, 140)
    options = {"walk": True, "toward": True, "source": SOURCES[:1], "to": SOURCES[1:], **UTM}
    options |= {"walk_friction": dem % 3, "table": {0: 1, 1: 1.5, 2: 4}, "corridor": True}
    got = hydrogrid.cost_distance(dem, **options, **on_dask)
    assert_array_equal(got.corridor, hydrogrid.cost_distance(dem, **options).corridor)


@pytest.mark.parametrize("method", ["queue", "separator", "hierarchy"])
def test_shortest_paths(on_dask, method):
    graph = GridGraph.from_weights(random_weights((40, 50), 1), 8)
    found = shortest_paths(graph, (20, 20), method, **on_dask | {"cluster_size": 8})
    assert_array_equal(found, shortest_paths(graph, (20, 20), method))


@pytest.mark.parametrize(("job", "batches"), [("flow", 30), ("cost_distance", 52)])
def test_a_worker_is_killed_midway(cluster, on_dask, job, batches, dem, monkeypatch):
    run = partial(getattr(hydrogrid, job), dem, **({} if job == "flow" else {"source": SOURCES}))
    killed = after_batches(monkeypatch, batches, cluster.workers[0].kill)
    try:
        got = run(**on_dask)
        assert killed and cluster.workers[0].wait() != 0
    finally:
        cluster.grow(2, threads=2)
    assert_same_flow(*(r if job == "flow" else [r.distance] for r in (got, run())))


def test_a_batch_that_runs_twice_is_harmless(on_dask, dem, monkeypatch):
    submit, twins = remote.Remote._submit, []

    def twice(*arguments, **placement):
        twins.append(submit(*arguments, **placement))
        return submit(*arguments, **placement)

    monkeypatch.setattr(remote.Remote, "_submit", twice)
    monkeypatch.setattr(queue, "ROUND_SECONDS", 0)
    cost = partial(hydrogrid.cost_distance, dem, source=SOURCES)
    assert_array_equal(cost(**on_dask), cost())


def test_cells_stay_off_the_scheduler_and_count_as_io(on_dask, tmp_path, monkeypatch):
    dem = write(tmp_path / "dem.tif", hills(1024, 1024).astype("f4"), tiled=True)
    options = {"scratch": on_dask["scratch"], "cluster_size": 256, "compress": "none"}
    local = hydrogrid.flow(dem, tmp_path / "here", **options)
    answer, sizes = remote._answer, []

    def measured(future):
        sizes.append(len(pickle.dumps(message := answer(future))))
        return message

    monkeypatch.setattr(remote, "_answer", measured)
    got = hydrogrid.flow(dem, tmp_path / "there", **on_dask | options)
    assert_same_flow(got, local)
    assert sum(sizes) < dem.stat().st_size / 20
    for count in ("bytes_read", "bytes_written", "block_transfers"):
        assert local.stats[count] < got.stats[count] < 2 * local.stats[count]


def test_few_batches_are_with_the_scheduler_at_a_time(on_dask, monkeypatch):
    submit, held, sizes = remote.Remote._submit, [], []

    def counted(self, batch, **placement):
        held.append(len(self._client.futures))
        sizes.append(len(batch.items))
        return submit(self, batch, **placement)

    monkeypatch.setattr(remote.Remote, "_submit", counted)
    monkeypatch.setattr(remote, "_BATCH_TASKS", 4)
    hydrogrid.slope(hills(80, 80), **UTM, **on_dask | {"cluster_size": 4})
    assert len(held) > 100 and max(sizes) == 4
    assert max(held) <= 2 * 12  # the window, and those on their way out


def test_a_users_error_in_a_task_keeps_its_class_and_message(on_dask):
    friction = hills(80, 140)
    friction[50, 100] = -3
    messages = []
    for options in ({}, on_dask):
        with pytest.raises(hydrogrid.InputError, match="negative") as caught:
            hydrogrid.cost_distance(friction, source=SOURCES, **UTM, **options)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


def test_another_version_on_a_worker(on_dask, dem, monkeypatch):
    monkeypatch.setattr(remote, "__version__", "0.0.0")
    with pytest.raises(SchedulerError, match=r"has hydrogrid .* Install hydrogrid 0\.0\.0"):
        hydrogrid.fill(dem, **on_dask)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc, for a path of each process")
def test_files_that_the_workers_cannot_see(on_dask, dem, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SchedulerError, match="cannot use the scratch folder"):
        hydrogrid.fill(dem, **on_dask | {"scratch": "/proc/self/cwd/work"})
    with pytest.raises(SchedulerError, match=r"cannot see .*dem\.tif"):
        hydrogrid.fill("/proc/self/cwd/dem.tif", **on_dask)


def test_a_run_that_lost_its_scheduler_resumes_without_it(dem, tmp_path, monkeypatch):
    flow = partial(hydrogrid.flow, dem, tmp_path / "out", cluster_size=32)
    with closing(DaskCluster(tmp_path)) as cluster:
        with monkeypatch.context() as patch, pytest.raises(SchedulerError, match="no workers"):
            patch.setattr(remote, "WORKER_SECONDS", 0.2)
            flow(scheduler=cluster.address)
        cluster.grow(1)
        after_batches(monkeypatch, 40, cluster.scheduler.kill)
        with pytest.raises(SchedulerError, match="was lost"):
            flow(scheduler=cluster.address)
    result = flow()
    assert result.stats["resumed"] and everything_in(tmp_path / "out") == FLOW_FILES
    assert_same_flow(result, hydrogrid.flow(dem))


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler(listening, dem, tmp_path, monkeypatch):
    skip_under_wine()
    monkeypatch.setattr(remote, "CONNECT_SECONDS", 0.5)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listening:
            port.listen()
        with pytest.raises(SchedulerError, match="No Dask scheduler answers"):
            address = f"tcp://127.0.0.1:{port.getsockname()[1]}"
            hydrogrid.flow(dem, tmp_path / "out", scheduler=address)
    assert everything_in(tmp_path) == ["dem.tif"]


def test_a_missing_extra(dem, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(hydrogrid.OptionError, match="extra `dask`"):
        hydrogrid.fill(dem, scheduler="unused")


def test_a_local_run_imports_none_of_it(dem):
    code = f"import hydrogrid, sys; hydrogrid.fill({str(dem)!r}); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"dask", "distributed", "hydrogrid.engine.remote.scheduler"} & set(modules)
