"""Losses, `upstream` and `flood` give the same on Dask workers, and when they are resumed."""

import itertools
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.engine.engine import Engine
from tests.dask_cluster import DaskCluster
from tests.rasters import everything_in, hills, read, write

JOBS = ["losses", "upstream", "sea", "reservoir", "stages"]


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with closing(DaskCluster(tmp_path_factory.mktemp("dask"))) as cluster:
        cluster.grow(1, threads=2)
        yield cluster.address


@pytest.fixture
def run(tmp_path):
    """A function that runs a job into a folder, and returns what it wrote and its stats."""
    z = hills(40, 50).astype(np.float32)
    z[20:22, 30:33] = np.nan
    dem, coarse = write(tmp_path / "dem.tif", z), from_origin(500000, 5000000, 30, 30)
    shares = write(tmp_path / "shares.tif", hills(14, 17) / 500, transform=coarse)
    (stages := tmp_path / "stages.csv").write_text("id,stage\n1,2\n2,0.5\n4,3\n")
    held = write(tmp_path / "held.tif", z / 99)
    jobs = {
        "losses": (hydrogrid.flow, "", {"loss": shares, "retention": held}),
        "upstream": (hydrogrid.upstream, "out.tif", {"values": shares, "stat": "min"}),
        "sea": (hydrogrid.flood, "out.tif", {"level": 60}),
        "reservoir": (hydrogrid.flood, "out.csv", {"level": 60, "source": (500015, 4999985)}),
        "stages": (hydrogrid.flood, "out.geojson", {"stage": stages, "threshold": 20}),
    }

    def run(name, folder, **options):
        job, file, given = jobs[name]
        path = tmp_path / folder / file
        stats = job(dem, path, resample=True, cluster_size=16, **given, **options).stats
        path = path if file else path / "accumulation.tif"
        return read(path) if path.suffix == ".tif" else path.read_text(), stats

    return run


@pytest.mark.parametrize("name", JOBS)
def test_dask_gives_the_same(name, run, scheduler, tmp_path, caplog):
    found, _ = run(name, "there", scheduler=scheduler, scratch=tmp_path / "work")
    assert_array_equal(found, run(name, "here")[0])
    assert "runs here" not in caplog.text


@pytest.mark.parametrize("name", JOBS)
def test_a_run_that_is_stopped_again_and_again_still_ends_the_same(
    name, run, tmp_path, monkeypatch
):
    expected, each = run(name, "whole")[0], Engine.each

    def each_until_stopped(*arguments, **options):
        if next(steps) == stop:
            raise KeyboardInterrupt
        return each(*arguments, **options)

    monkeypatch.setattr(Engine, "each", each_until_stopped)
    for stop in range(2, 200, 7):
        steps = itertools.count()
        try:
            found, stats = run(name, "resumed", scratch=tmp_path / "work")
            break
        except KeyboardInterrupt:
            assert stop < 190
    assert stop > 3 and stats["resumed"]
    assert_array_equal(found, expected)
    assert not everything_in(tmp_path / "work")
