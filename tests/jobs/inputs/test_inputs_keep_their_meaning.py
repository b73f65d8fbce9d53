"""What is said of an input holds when it is opened again, resampled, or met on resuming."""

import numpy as np
import pytest
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.engine import budget
from hydrogrid.jobs.commands import flow as routing
from tests.rasters import UTM, assert_same_flow, hills, write


def interrupt(monkeypatch, owner, name, *arguments, **options):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, name, stop)
        hydrogrid.flow(*arguments, **options)


def test_two_striped_inputs_resume_in_another_budget(tmp_path, monkeypatch):
    z = hills(64, 300).astype("f4")
    dem, weights = write(tmp_path / "dem.tif", z), write(tmp_path / "w.tif", z.astype("f8") + 1000)
    options = {"weights": weights, "scratch": tmp_path / "work", "workers": 1, "cluster_size": 64}
    plan, spares = budget.plan, iter([2 * 4 * 300 * 32, 2 * 4 * 300 * 16])

    def with_less_each_time(*arguments):
        return budget.replace(plan(*arguments), spare=next(spares))

    expected = hydrogrid.flow(dem, weights=weights, cluster_size=64)
    monkeypatch.setattr(budget, "plan", with_less_each_time)
    interrupt(monkeypatch, routing.Weighting, "deliver", dem, tmp_path / "out", **options)
    for lost in (tmp_path / "work").rglob("heights*"):
        lost.unlink()
    result = hydrogrid.flow(dem, tmp_path / "out", **options)
    assert result.stats["resumed"]
    assert_same_flow(result, expected)


def test_a_raster_with_other_nodata_starts_afresh(tmp_path, monkeypatch):
    dem, out = write(tmp_path / "dem.tif", hills(40, 40).astype("f4")), tmp_path / "out"
    options = {"scratch": tmp_path / "work", "cluster_size": 16}
    interrupt(monkeypatch, routing, "Flats", hydrogrid.Raster(dem, nodata=55), out, **options)
    result = hydrogrid.flow(dem, out, **options)
    assert not result.stats["resumed"]
    assert_same_flow(result, hydrogrid.flow(dem))


def test_nodata_values_add_up(tmp_path):
    z = np.array([[0, 1, 2, 3]], "f4")
    once = hydrogrid.Raster(write(tmp_path / "dem.tif", z), nodata=0)
    twice = hydrogrid.Raster(once, nodata=3)
    assert twice.read(masked=True).mask.tolist() == [[True, False, False, True]]
    with pytest.raises(hydrogrid.OptionError, match="already has two nodata values"):
        hydrogrid.Raster(twice, nodata=1)


def test_untagged_nodata_is_noticed_in_weights_that_are_resampled(tmp_path, caplog):
    coarse = from_origin(500000, 5000000, 30, 30)
    weights = write(tmp_path / "w.tif", np.array([[1, -9999]], "f4"), transform=coarse)
    hydrogrid.flow(hills(3, 6), weights=weights, resample=True, **UTM)
    assert "w.tif holds -9999" in caplog.text


def test_an_ascii_grid_with_the_lowest_integer_for_nodata_stays_whole_numbers(tmp_path):
    header = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\nNODATA_value -2147483648\n"
    (tmp_path / "dem.asc").write_text(header + "5 -2147483648\n")
    assert hydrogrid.Raster(tmp_path / "dem.asc").dtype == np.int32


def test_a_flow_folder_says_what_does_not_fit_it(tmp_path, caplog):
    dem, folder = write(tmp_path / "dem.tif", hills(20, 20).astype("f4")), tmp_path / "flow"
    hydrogrid.flow(dem, folder)
    expected = hydrogrid.hand(folder, threshold=5).read()
    assert "different runs" not in caplog.text
    np.testing.assert_array_equal(hydrogrid.hand(folder, threshold=5, nodata=55), expected)
    assert "Give them to flow" in caplog.text
    hydrogrid.fill(dem, folder / "filled.tif", breach=3, overwrite=True)
    hydrogrid.hand(folder, threshold=5)
    assert "different runs" in caplog.text
