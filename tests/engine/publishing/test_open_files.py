"""Files that are open while they are to be replaced or removed, which only Windows minds."""

import gc
import sys
from pathlib import Path

import numpy as np
import pytest

import hydrogrid
from hydrogrid.engine.publishing import open_files, outputs
from hydrogrid.engine.run import Run
from tests.rasters import FLOW_FILES, assert_same_flow, everything_in, hills, write

windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows holds on to open files")
OUT = Path("out")
ON_DISK = {"scratch": "work", "cluster_size": 8}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(open_files, "_PATIENCE_SECONDS", 0.2)
    write("dem.tif", hills(24, 24).astype("f4"))
    write("older.tif", hills(24, 24, seed=1).astype("f4"))


def contents():
    return {path.name: path.read_bytes() for path in OUT.glob("[!.]*")}


def sharing_violation():
    error = PermissionError(13, "It is being used by another process")
    error.winerror = 32
    return error


@windows
def test_every_open_output_is_named_before_any_work(monkeypatch):
    hydrogrid.flow("older.tif", OUT)
    old = contents()
    monkeypatch.delattr("hydrogrid.engine.run.Engine")
    with (
        open(OUT / "direction.tif", "rb"),
        open(OUT / "accumulation.tif", "rb"),
        pytest.raises(hydrogrid.OutputError, match=r"direction.tif and .*lation.tif are open"),
    ):
        hydrogrid.flow("dem.tif", OUT, overwrite=True)
    assert contents() == old and everything_in(OUT) == FLOW_FILES


@windows
@pytest.mark.parametrize("checked", [True, False], ids=["in time", "after the last check"])
def test_an_output_opened_during_the_run_keeps_all_the_old_and_the_work(monkeypatch, checked):
    hydrogrid.flow("older.tif", OUT)
    old, finish = contents(), Run._finish

    def opened_meanwhile(run):
        with open(OUT / "accumulation.tif", "rb"):
            finish(run)

    with monkeypatch.context() as patch:
        patch.setattr(Run, "_finish", opened_meanwhile)
        if not checked:
            patch.setattr(outputs, "_check_closed", lambda waiting: None)
        with pytest.raises(hydrogrid.OutputError, match=r"accumulation\.tif is open in another"):
            hydrogrid.flow("dem.tif", OUT, overwrite=True)
    assert contents() == old
    result = hydrogrid.flow("dem.tif", OUT, overwrite=True)
    assert result.stats["resumed"] and everything_in(OUT) == FLOW_FILES
    assert_same_flow(result, hydrogrid.flow("dem.tif"))


@windows
def test_a_sidecar_that_is_open_counts_too():
    hydrogrid.fill("older.tif", OUT / "a.tif")
    (OUT / "a.tif.ovr").write_bytes(b"overviews")
    old = contents()
    with open(OUT / "a.tif.ovr"), pytest.raises(hydrogrid.OutputError, match=r"\.ovr is open"):
        hydrogrid.fill("dem.tif", OUT / "a.tif", overwrite=True)
    assert contents() == old


def test_a_read_only_output_is_replaced_without_a_trace():
    Path(hydrogrid.fill("older.tif", OUT / "a.tif").path).chmod(0o444)
    result = hydrogrid.fill("dem.tif", OUT / "a.tif", overwrite=True)
    np.testing.assert_array_equal(result, hydrogrid.fill("dem.tif"))
    assert everything_in(OUT) == ["a.tif"]


def test_a_virus_scanner_is_waited_for(monkeypatch):
    replace, seen = Path.replace, set()

    def scanned(path, target):
        if path not in seen:
            seen.add(path)
            raise sharing_violation()
        return replace(path, target)

    hydrogrid.flow("older.tif", OUT)
    monkeypatch.setattr(open_files, "OPEN_FILES_STAY", True)
    monkeypatch.setattr(Path, "replace", scanned)
    result = hydrogrid.flow("dem.tif", OUT, overwrite=True)
    assert len(seen) == 6 and everything_in(OUT) == FLOW_FILES
    assert_same_flow(result, hydrogrid.flow("dem.tif"))


def test_an_earlier_result_that_was_read_does_not_hold_its_files():
    first = hydrogrid.flow("older.tif", OUT, **ON_DISK)
    first.filled.read(), first.accumulation.max()
    assert_same_flow(hydrogrid.flow("dem.tif", OUT, overwrite=True), hydrogrid.flow("dem.tif"))
    assert everything_in(OUT) == FLOW_FILES and not Path("work").exists()


def test_a_result_in_scratch_outlives_the_next_run_and_takes_its_files_with_it():
    ends = {"source": [(500005, 4999995), (500205, 4999805)], "allocation": True}
    Path("work").mkdir()
    first = hydrogrid.cost_distance("older.tif", "d.tif", **ends, **ON_DISK)
    before = first.allocation.read()
    ends["source"].reverse()
    second = hydrogrid.cost_distance("dem.tif", "d.tif", overwrite=True, **ends, **ON_DISK)
    np.testing.assert_array_equal(first.allocation, before)
    np.testing.assert_array_equal(
        second.allocation, hydrogrid.cost_distance("dem.tif", **ends).allocation
    )
    del first, second
    gc.collect()
    assert everything_in(Path()) == ["d.tif", "dem.tif", "older.tif", "work"]
