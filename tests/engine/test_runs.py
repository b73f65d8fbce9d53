"""Outputs are all or nothing, and finished work survives an interruption."""

import errno
import itertools
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import hydrogrid
from hydrogrid import cli
from hydrogrid.engine import budget
from hydrogrid.engine.publishing.locks import Claim
from hydrogrid.jobs.inputs.methods import Method
from hydrogrid.options import Settings
from hydrogrid.store.disk import DiskFile
from tests.rasters import FLOW_FILES, assert_same_flow, everything_in, hills, write


@pytest.fixture
def dem(tmp_path):
    (tmp_path / "work").mkdir()
    return write(tmp_path / "dem.tif", hills(90, 300).astype("f4"))


def run(dem, **options):
    options = {"scratch": dem.parent / "work", "cluster_size": 32} | options
    return hydrogrid.flow(dem, dem.parent / "out", **options)


def run_until_full(dem, writes, monkeypatch, **options):
    count, write_bytes = itertools.count(), DiskFile.write

    def filling(*arguments):
        if next(count) >= writes:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_bytes(*arguments)

    with monkeypatch.context() as patch, pytest.raises(hydrogrid.DiskFullError, match="resume"):
        patch.setattr(DiskFile, "write", filling)
        run(dem, **options)


@pytest.mark.parametrize("writes", range(5, 1000, 71))
def test_a_run_resumes_after_a_full_disk(dem, writes, monkeypatch, tmp_path):
    run_until_full(dem, writes, monkeypatch)
    assert not list(tmp_path.glob("out/*.tif"))
    result = run(dem)
    assert result.stats["resumed"]
    assert everything_in(tmp_path / "out") == FLOW_FILES and not everything_in(tmp_path / "work")
    assert_same_flow(result, hydrogrid.flow(dem))


def test_resuming_skips_finished_work_and_redoes_damaged_work(dem, monkeypatch, tmp_path):
    write(dem, hills(90, 300).astype("f4"), tiled=True)  # else cutting strips is most of the work
    writes, write_bytes = [], DiskFile.write
    with monkeypatch.context() as patch:
        patch.setattr(DiskFile, "write", lambda *given: writes.append(write_bytes(*given)))
        afresh = run(dem).stats["bytes_written"]
    earlier = (tmp_path / "out/filled.tif").read_bytes()
    run_until_full(dem, len(writes) * 9 // 10, monkeypatch, overwrite=True)
    assert (tmp_path / "out/filled.tif").read_bytes() == earlier
    for path in tmp_path.glob("work/*/*.clusters"):
        path.write_bytes(b"damaged!" * 20 + path.read_bytes()[160:])
    result = run(dem, overwrite=True)
    assert result.stats["bytes_written"] < afresh / 2
    assert_same_flow(result, hydrogrid.flow(dem))


def run_until_accumulation(dem, monkeypatch, **options):
    """Returns the scratch folder."""

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Method, "accumulate", stop)
        run(dem, **options)
    return next((dem.parent / "work").iterdir())


@pytest.mark.parametrize("workers", [1, 2])
def test_layers_are_emptied_once_used_and_not_made_again_on_resuming(dem, monkeypatch, workers):
    scratch = run_until_accumulation(dem, monkeypatch, workers=workers)
    sizes = {path.stem: path.stat().st_size for path in scratch.glob("*.clusters")}
    assert sizes["heights-1"] == sizes["descents-1"] == 0 < sizes["flat-directions-cells-1"]
    with monkeypatch.context() as patch:
        patch.delattr("hydrogrid.hydrology.depressions.fill._fill_alone")
        patch.delattr("hydrogrid.hydrology.routing.directions.steepest")
        result = run(dem)
    assert_same_flow(result, hydrogrid.flow(dem))


def test_a_resumed_run_asks_for_no_disk_for_emptied_layers(dem, monkeypatch):
    write(dem, hills(1024, 1024).astype("f4"), tiled=True)
    run_until_accumulation(dem, monkeypatch, cluster_size=512)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=2 * 1024**2))
    assert run(dem, cluster_size=512).stats["resumed"]


@pytest.mark.parametrize("lost", ["flat-directions*", "flat*", "*boundary*", "*.clusters"])
@pytest.mark.parametrize("options", [{}, {"voids": "bridge", "breach": 3}, {"method": "dinf"}])
def test_emptied_layers_are_computed_again_if_later_work_is_lost(dem, monkeypatch, lost, options):
    heights = hills(90, 300).astype("f4")
    heights[40:70, 60:100] = np.nan
    write(dem, heights)
    scratch = run_until_accumulation(dem, monkeypatch, **options)
    outputs = list(dem.parent.glob("out/.*.partial/partial.tif"))
    assert len(outputs) == 2 and list(scratch.glob(lost))
    for path in [*outputs, *scratch.glob(lost)]:
        path.write_bytes(b"")
    result = run(dem, **options)
    assert result.stats["resumed"]
    assert_same_flow(result, hydrogrid.flow(dem, cluster_size=32, **options))


def test_a_changed_input_starts_afresh(dem, monkeypatch):
    run_until_full(dem, 600, monkeypatch)
    write(dem, hills(90, 300, seed=1).astype("f8"))
    result = run(dem)
    assert not result.stats["resumed"]
    assert_same_flow(result, hydrogrid.flow(dem))


def test_a_set_that_was_cut_off_is_finished_only_by_the_same_run(dem, tmp_path):
    run(dem)
    (tmp_path / "out/direction.tif").unlink()
    with pytest.raises(hydrogrid.OutputError, match="exists"):
        run(dem, units="km2")
    assert_same_flow(run(dem), hydrogrid.flow(dem))


def test_two_runs_cannot_write_one_output(dem, tmp_path):
    other = Claim(tmp_path / ".out.tif.partial")
    with pytest.raises(hydrogrid.OutputError, match="Another run"):
        hydrogrid.fill(dem, tmp_path / "out.tif")
    assert other.folder.exists()
    other.release()


def test_an_input_is_never_overwritten(dem):
    for options in ({"output": dem}, {"stats": dem}):
        with pytest.raises(hydrogrid.OutputError, match="also an input"):
            hydrogrid.fill(dem, overwrite=True, **options)


def test_the_least_budget_that_is_named_is_accepted(dem):
    with pytest.raises(hydrogrid.BudgetError) as caught:
        hydrogrid.flow(dem, memory="1M")
    least = re.search(r"--memory (\w+)", str(caught.value))[1]
    assert_same_flow(hydrogrid.flow(dem, memory=least), hydrogrid.flow(dem))


def test_only_the_command_counts_the_whole_process(dem, tmp_path):
    assert cli.run(["fill", str(dem), "-o", str(tmp_path / "a.tif"), "--memory", "100M"]) == 1
    assert hydrogrid.fill(dem, memory="100M").shape == (90, 300)


def test_large_rasters_get_large_clusters_where_two_workers_still_fit():
    needs = budget.Needs(task=64, layers=7, boundary=400, roomy=1024)

    def planned(side, memory, workers=2):
        plan = budget.plan((side, side), needs, Settings(memory=memory << 20, workers=workers))
        return plan.grid.side, plan.workers

    assert planned(16384, 400) == (1024, 2)
    assert planned(16384, 400, workers=1) == (1024, 1)
    assert planned(4096, 400) == (1024, 2)
    assert planned(16384, 200) == planned(4000, 400) == (512, 2)
