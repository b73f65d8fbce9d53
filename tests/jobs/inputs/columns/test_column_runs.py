"""The columns and lines are the same after an interruption, and from Dask workers."""

import itertools
from contextlib import closing

import pyogrio
import pytest
from affine import Affine

import hydrogrid
from hydrogrid.store.disk import DiskFile
from tests.dask_cluster import DaskCluster
from tests.rasters import UTM, everything_in, hills, write


@pytest.fixture
def study(tmp_path):
    """A function that runs `basins` with every option into a folder, and returns its results."""
    dem = write(tmp_path / "dem.tif", hills(60, 70))
    coarse = UTM["transform"] * Affine.scale(3)
    soil = write(tmp_path / "soil.tif", hills(20, 24, 1) // 4, transform=coarse)

    def run(name, **options):
        table, lines = tmp_path / name / "basins.csv", tmp_path / name / "paths.fgb"
        options |= {"summarize": {"a": dem, "b": soil}, "classes": {"c": soil}, "resample": True}
        options |= {"describe": True, "longest_path": lines, "cluster_size": 16, "workers": 1}
        result = hydrogrid.basins(dem, table, scratch=tmp_path / "work", **options)
        assert not everything_in(tmp_path / "work")
        return (table.read_text(), list(pyogrio.raw.read(lines)[2])), result.stats["resumed"]

    return run


def test_a_run_resumes_from_any_step(study, monkeypatch):
    calls, stop, original = itertools.count(), None, DiskFile.write

    def interrupting(*arguments):
        if next(calls) == stop:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(DiskFile, "write", interrupting)
    (expected, _), writes = study("whole"), next(calls)
    for percent in (65, 78, 88, 96):
        calls, stop = itertools.count(), writes * percent // 100
        with pytest.raises(KeyboardInterrupt):
            study(f"at {percent}")
        assert study(f"at {percent}") == (expected, True)


def test_dask_workers_give_the_same(study, tmp_path, caplog):
    with closing(DaskCluster(tmp_path)) as cluster:
        cluster.grow(1, threads=2)
        assert study("there", scheduler=cluster.address) == study("here")
    assert "runs here" not in caplog.text
