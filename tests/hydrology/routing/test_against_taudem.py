import numpy as np
import pytest

import hydrogrid
from tests.rasters import read


def assert_equal_where_valid(ours, path):
    theirs = read(path, masked=True)
    assert theirs.count() > theirs.size / 2
    np.testing.assert_array_equal(ours.read()[~theirs.mask], theirs.compressed())


@pytest.mark.parametrize("cluster_size", [64, None])
@pytest.mark.parametrize(
    ("dem", "filled"),
    [("taudem/eno.tif", "enofel.tif"), ("dems/logan_vrt/output.vrt", "loganvrtfel.tif")],
)
def test_fill(reference, dem, filled, cluster_size):
    ours = hydrogrid.fill(reference / dem, cluster_size=cluster_size)
    theirs = read(reference / "taudem" / filled, masked=True)
    valid = ~np.ma.getmaskarray(theirs)
    assert valid.mean() > 0.5
    np.testing.assert_array_equal(ours.read()[valid], theirs.data[valid])


def test_directions_off_flats(reference):
    z = read(reference / "taudem/enofel.tif")
    ours = hydrogrid.flow(reference / "taudem/enofel.tif", encoding="taudem").direction.read()
    theirs = read(reference / "taudem/enop.tif", masked=True)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(z, 1, "edge"), (3, 3))
    compared = (around.min(axis=(2, 3)) < z) & ~theirs.mask
    assert compared.sum() == 580_296
    np.testing.assert_array_equal(ours[compared], theirs.data[compared])


@pytest.mark.parametrize("cluster_size", [64, None])
@pytest.mark.parametrize("name", ["eno", "logan"])
def test_accumulation(reference, name, cluster_size):
    directions = reference / f"taudem/{name}p.tif"
    ours = hydrogrid.accumulate(directions, encoding="taudem", cluster_size=cluster_size)
    assert_equal_where_valid(ours, reference / f"taudem/{name}ad8.tif")


@pytest.mark.parametrize(("name", "most"), [("rhine_d8.tif", 349_847), ("texas_dir.asc", 77_260)])
def test_largest_river_of_published_directions(reference, name, most):
    assert hydrogrid.accumulate(reference / "directions" / name).read().max() == most
