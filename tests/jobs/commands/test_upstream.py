import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.errors import InputError, OptionError
from tests import textbook
from tests.along_the_flow import NAMES, sites, with_gaps
from tests.rasters import UTM, hills, write

SLOPE = np.array([[4, 3, 2, 1]])


def walk(codes, values, areas):
    """Carry each valid value down its own path, and sum up what has passed each cell."""
    receivers, passed = textbook.receivers(codes), {}
    for start in receivers:
        cell = start
        while cell and not np.isnan(values[start]):
            passed.setdefault(cell, []).append((values[start], areas[start]))
            cell = receivers[cell]
    found = {stat: np.full(codes.shape, np.nan) for stat in ("mean", "min", "max")}
    for cell, pairs in passed.items():
        seen, weights = np.transpose(pairs)
        found["mean"][cell] = np.average(seen, weights=weights)
        found["min"][cell], found["max"][cell] = seen.min(), seen.max()
    return found


@pytest.mark.parametrize("name", NAMES)
def test_every_statistic_equals_a_walk_down_each_path(name):
    for site in sites(name):
        values = with_gaps(site.rng, site.rng.normal(0, 50, site.z.shape), 0.4).astype(site.z.dtype)
        flow = hydrogrid.flow(site.z, **site.where)
        for stat, expected in walk(flow.direction.read(), values, site.areas).items():
            given = {"values": values, "stat": stat}
            for found in (
                hydrogrid.upstream(site.z, cluster_size=4, **given, **site.where),
                hydrogrid.upstream(flow, cluster_size=8, **given),
                hydrogrid.upstream(direction=flow.direction, cluster_size=4, **given),
            ):
                assert found.dtype == np.float64
                assert_allclose(found, expected, rtol=0, atol=1e-6 if stat == "mean" else 0)


def test_the_mean_weighs_by_area():
    """Two cells of 30 degrees, from 60 to 30 north and from there to the equator."""
    where = {"crs": "+proj=longlat +R=6371000", "transform": from_origin(0, 60, 30, 30)}
    found = hydrogrid.upstream(np.array([[2], [1]]), values=np.array([[1.0], [0.0]]), **where)
    assert_allclose(found, [[1], [1 - 0.5 / np.sin(np.pi / 3)]], 1e-9)


def test_resampling_averages_the_valid_values_alone(tmp_path, caplog):
    tenths = np.array([[-1, -1, 10, 30, 50, -1], [-1, -1, 20, 60, -1, 70]], np.int16)
    fine = write(
        tmp_path / "fine.tif",
        tenths,
        scale=0.1,
        nodata=-1,
        transform=from_origin(500000, 5000000, 5, 5),
    )
    with pytest.raises(InputError, match=r"The values are on another grid.*--resample"):
        hydrogrid.upstream(SLOPE, values=fine, **UTM)
    for stat, expected in (("mean", [3, 4, 4]), ("min", [3, 3, 3]), ("max", [3, 6, 6])):
        found = hydrogrid.upstream(SLOPE, values=fine, stat=stat, resample=True, **UTM)
        assert_allclose(found, [[np.nan, *expected]])
    assert "fine.tif covers 38% of the valid cells" in caplog.text


def test_the_highest_ground_upstream_on_a_raster_stored_south_to_north(tmp_path):
    z = hills(20, 30)
    expected = hydrogrid.upstream(z, values=z, stat="max", **UTM).read()
    dem = write(
        tmp_path / "dem.tif", z[::-1], transform=UTM["transform"] * from_origin(0, 20, 1, 1)
    )
    assert_array_equal(hydrogrid.upstream(dem, values=dem, stat="max").read()[::-1], expected)
    assert (expected >= z).all() and expected.max() == z.max()


def test_what_cannot_be_summed_up_is_refused():
    with pytest.raises(OptionError, match="Choose from mean, min, max"):
        hydrogrid.upstream(SLOPE, values=SLOPE, stat="median")
    with pytest.raises(OptionError, match="--values"):
        hydrogrid.upstream(SLOPE, values=None)
    with pytest.raises(InputError, match="no valid cell"):
        hydrogrid.upstream(SLOPE, values=np.full((1, 4), np.nan))
