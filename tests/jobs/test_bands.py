"""A job that delivers several bands to one output, and adds its own stats."""

import json
import logging
from functools import partial

import numpy as np
import pytest
import rasterio

import hydrogrid
from hydrogrid.engine.budget import Needs
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.options import Settings
from hydrogrid.raster.source import Band
from hydrogrid.store.layer import DerivedLayer
from tests.rasters import hills, write

TIMES = (1, 2, 5)
NAMES = tuple(f"Water depth after {n} mm" for n in TIMES)


def multiple(layer, times, cluster):
    return layer.read(cluster).astype("f4") * np.float32(times)


def multiples(dem, output=None, then=lambda: None, **options):
    settings = Settings.of(options)
    source = open_main(dem, settings)
    with Job("multiples", source, Needs(task=32), settings, {"all": output}, 12) as job:
        heights, bands = job.floats(), []
        for times, name in zip(TIMES, NAMES, strict=True):
            layer = DerivedLayer(heights.grid, "f4", np.nan, partial(multiple, heights, times))
            bands.append((layer, Band(layer.dtype, np.nan, units="m", description=name)))
        job.deliver_bands("all", bands)
        job.add_stats(times=np.array(TIMES), half=np.float32(0.5))
        then()
    return job.raster("all")


@pytest.fixture
def dem(tmp_path):
    z = hills(530, 70).astype("f4")
    z[5:9, 3:20] = np.nan
    return write(tmp_path / "dem.tif", z), np.stack([z * n for n in TIMES])


@pytest.mark.parametrize("name", [None, "all.tif"])
def test_a_result_has_every_band_with_or_without_a_file(name, dem, tmp_path):
    result = multiples(dem[0], name and tmp_path / name, cluster_size=64)
    expected = dem[1]
    assert (result.count, result.shape, result.descriptions) == (3, (530, 70), NAMES)
    np.testing.assert_array_equal(result, expected)
    np.testing.assert_array_equal(result.read(masked=True).mask, np.isnan(expected))
    np.testing.assert_array_equal(result.band(2), expected[1])
    np.testing.assert_array_equal(result[4:9, 2:7], expected[:, 4:9, 2:7])
    np.testing.assert_array_equal(result[20, 3], expected[:, 20, 3])
    np.testing.assert_array_equal(result - result.band(1), expected - expected[0])
    np.testing.assert_array_equal(result.sample((500035, 4999795)), [expected[:, 20, 3]])
    assert result.max() == np.nanmax(expected)
    saved = result.save(tmp_path / "saved.tif")
    np.testing.assert_array_equal(saved, expected)
    np.testing.assert_array_equal(result.save(tmp_path / "last.tif", band=3), expected[2])
    assert saved.descriptions == NAMES
    assert result.plot(tmp_path / "a.png", band=2, size=200).get_title(loc="left") == NAMES[1]
    array = result.to_xarray()
    assert array.dims == ("band", "y", "x") and array.attrs["long_name"] == NAMES
    np.testing.assert_array_equal(array.sel(band=3)[::7, 5], expected[2, ::7, 5])
    np.testing.assert_array_equal(array[1:, 3], expected[1:, 3])
    with pytest.raises(hydrogrid.OptionError, match="has bands 1 to 3, and no band 4"):
        result.band(4)


@pytest.mark.parametrize("cog", [False, True])
def test_gdal_reads_each_band_with_its_description_and_extremes(cog, dem, tmp_path):
    multiples(dem[0], tmp_path / "all.tif", cog=cog)
    with rasterio.open(tmp_path / "all.tif") as saved:
        np.testing.assert_array_equal(saved.read(), dem[1])
        assert saved.descriptions == NAMES and saved.units == ("m",) * 3
        for band, values in enumerate(dem[1], 1):
            assert float(saved.tags(band)["STATISTICS_MAXIMUM"]) == np.nanmax(values)
            assert saved.overviews(band) == [2] * cog
    if cog:
        with rasterio.open(tmp_path / "all.tif", overview_level=0) as half:
            greatest = np.fmax.reduce(dem[1].reshape(3, 265, 2, 35, 2), (2, 4))
            np.testing.assert_array_equal(half.read(), greatest)


def test_a_job_takes_the_band_that_is_asked_for_and_otherwise_says_which(dem, caplog):
    result = multiples(dem[0])
    with caplog.at_level(logging.WARNING, "hydrogrid"):
        np.testing.assert_array_equal(multiples(result, band=3).band(1), dem[1][2])
        assert not caplog.text
        np.testing.assert_array_equal(multiples(result).band(1), dem[1][0])
    assert "has 3 bands" in caplog.text


def test_its_file_opens_with_all_bands_but_another_programs_with_one(dem, tmp_path):
    path = multiples(dem[0], tmp_path / "all.tif").path
    np.testing.assert_array_equal(hydrogrid.Raster(path), dem[1])
    np.testing.assert_array_equal(hydrogrid.Raster(path, band=2), dem[1][1])
    np.testing.assert_array_equal(hydrogrid.export(path, tmp_path / "a.tif", cog=True), dem[1])
    with rasterio.open(path) as ours, rasterio.open(tmp_path / "b.tif", "w", **ours.profile) as new:
        new.write(dem[1])
    np.testing.assert_array_equal(theirs := hydrogrid.Raster(tmp_path / "b.tif"), dem[1][0])
    with pytest.raises(hydrogrid.OptionError, match="again with band=2"):
        theirs.band(2)


def test_own_stats_reach_the_file_also_of_a_resumed_run(dem, tmp_path):
    def interrupt():
        raise KeyboardInterrupt

    arguments = dem[0], tmp_path / "all.tif"
    with pytest.raises(KeyboardInterrupt):
        multiples(*arguments, then=interrupt)
    result = multiples(*arguments, stats=tmp_path / "stats.json")
    stats = json.loads((tmp_path / "stats.json").read_text())
    assert stats["resumed"] and "write all" not in stats["phases"]
    assert (stats["times"], stats["half"]) == ([1, 2, 5], 0.5) and result.stats == stats
    np.testing.assert_array_equal(result, dem[1])
