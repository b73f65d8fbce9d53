from functools import partial

import numba
import numpy as np
import pyproj
import pytest
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.graph.acyclic import forward
from hydrogrid.hydrology.routing import series
from tests import textbook, textbook_dispersal
from tests.allocation import measure
from tests.rasters import UTM, read
from tests.terrains import TERRAINS

SPACINGS = [(10, 10), (30, 40), (30, 10)]


def cases(name):
    for seed, (dx, dy) in enumerate(SPACINGS):
        z = TERRAINS[name](np.random.default_rng(seed)).astype(["f4", "f8"][seed % 2])
        filled = textbook.fill(z)
        where = {"transform": from_origin(500000, 5000000, dx, dy), "crs": UTM["crs"]}
        yield z, filled, textbook.directions(filled, dx, dy), dx, dy, where


@pytest.mark.parametrize("name", TERRAINS)
def test_dinf_equals_the_textbook(name):
    for z, filled, codes, dx, dy, where in cases(name):
        results = [hydrogrid.flow(z, method="dinf", cluster_size=n, **where) for n in (4, 8, 64)]
        angles = results[0].direction.read()
        assert angles.dtype == np.float32
        expected = textbook_dispersal.angles(filled, codes, dx, dy)
        np.testing.assert_allclose(angles, expected, rtol=0, atol=3e-7)
        shares = textbook_dispersal.angle_shares(angles, dx, dy)
        totals = results[0].accumulation.read()
        np.testing.assert_allclose(
            totals, textbook_dispersal.accumulate(shares, np.ones(z.shape)), 1e-11
        )
        for result in results[1:]:
            np.testing.assert_array_equal(result.direction, angles)
            np.testing.assert_array_equal(result.accumulation, totals)
        again = hydrogrid.accumulate(results[0].direction, cluster_size=8)
        np.testing.assert_array_equal(again, totals)


@pytest.mark.parametrize("name", TERRAINS)
def test_mfd_equals_the_textbook(name):
    for (z, filled, codes, dx, dy, where), exponent in zip(cases(name), (1.1, 0, 6), strict=True):
        options = {"method": "mfd", "exponent": exponent, **where}
        results = [hydrogrid.flow(z, cluster_size=n, **options) for n in (4, 8, 64)]
        np.testing.assert_array_equal(results[0].direction, codes)
        shares = textbook_dispersal.slope_shares(filled, codes, dx, dy, exponent)
        expected = textbook_dispersal.accumulate(shares, np.ones(z.shape))
        np.testing.assert_allclose(results[0].accumulation, expected, 1e-11)
        for result in results[1:]:
            np.testing.assert_array_equal(result.accumulation, results[0].accumulation)


@pytest.mark.parametrize("method", ["dinf", "mfd"])
@pytest.mark.parametrize("batch", [1, 3000])
def test_weights_and_units_pass_through_slots_on_disk(method, batch, monkeypatch, tmp_path):
    monkeypatch.setattr(forward, "_LARGEST_BATCH", batch)
    rng = np.random.default_rng(1)
    z = rng.random((37, 41)) + np.add.outer(np.arange(37), np.arange(41) / 3)
    z[rng.random(z.shape) < 0.02] = np.nan
    weights = np.where(rng.random(z.shape) < 0.1, np.nan, rng.normal(1, 1, z.shape))
    options = {"weights": weights, "units": "m2", "cluster_size": 8, "scratch": tmp_path}
    filled, direction, totals = map(np.asarray, hydrogrid.flow(z, method=method, **options, **UTM))
    if method == "dinf":
        shares = textbook_dispersal.angle_shares(direction, 10, 10)
    else:
        shares = textbook_dispersal.slope_shares(filled, direction, 10, 10, 1.1)
    expected = textbook_dispersal.accumulate(shares, np.nan_to_num(weights) * 100)
    np.testing.assert_allclose(totals, expected, 1e-11, 1e-9)


@pytest.mark.parametrize("held", [0, 20, 1000])
def test_chunks_that_outgrow_memory_move_to_a_file(held, monkeypatch):
    """On this slope the chunks take over 20 bytes a cell, so that case moves them part way."""
    z = np.random.default_rng(7).random((30, 33)) + np.add.outer(np.arange(30), np.arange(33) / 3)
    whole = hydrogrid.flow(z, method="mfd", **UTM).accumulation
    monkeypatch.setattr(forward, "_HELD", held)
    monkeypatch.setattr(forward, "_LARGEST_BATCH", 3000)
    cut = hydrogrid.flow(z, method="mfd", cluster_size=8, **UTM).accumulation
    np.testing.assert_array_equal(cut, whole)
    assert (cut.stats["bytes_written"] > whole.stats["bytes_written"]) == (held < 1000)


def test_clusters_without_a_valid_cell_store_no_labels():
    z = np.full((256, 256), np.nan)
    z[:70, :70] = np.random.default_rng(8).random((70, 70))
    flow = partial(hydrogrid.flow, z, method="dinf", **UTM)
    np.testing.assert_array_equal(flow(cluster_size=32).accumulation, flow().accumulation)
    files = measure(partial(flow, cluster_size=32)).files
    assert 8 * 70**2 < files["unreached-labels-1.clusters"] < 2 * z.size


def test_mfd_uses_the_lengths_of_the_giving_row():
    z = np.random.default_rng(2).random((20, 20))
    middles, geod, zero = 79.5 - np.arange(20), pyproj.Geod(ellps="WGS84"), np.zeros(20)
    dx = geod.inv(zero, middles, zero + 1e-3, middles)[2] * 1e3
    dy = geod.inv(zero, middles - 0.5, zero, middles + 0.5)[2]
    where = {"transform": from_origin(0, 80, 1, 1), "crs": "EPSG:4326"}
    filled, codes, totals = map(
        np.asarray, hydrogrid.flow(z, method="mfd", cluster_size=4, **where)
    )
    shares = textbook_dispersal.slope_shares(filled, codes, dx, dy, 1.1)
    np.testing.assert_allclose(totals, textbook_dispersal.accumulate(shares, z * 0 + 1), 1e-4)


def assert_all_water_leaves(result, leaves):
    totals = result.accumulation.read()
    assert totals[leaves].sum() == pytest.approx(np.isfinite(totals).sum(), rel=1e-9)


def test_all_water_leaves_a_raster_that_reaches_the_pole():
    z = np.random.default_rng(3).integers(0, 3, (30, 30))
    where = {"transform": from_origin(0, 90, 1e-4, 1e-4), "crs": "EPSG:4326"}
    result = hydrogrid.flow(z, method="dinf", cluster_size=4, **where)
    assert_all_water_leaves(result, result.direction.read() == -1)


DEMS = [
    *("N42E001.hgt.zip", "N49E011.hgt.zip", "N50E011.hgt.zip", "bigtujunga.tif"),
    *("kentucky_usft.tif", "logan_vrt/output.vrt", "meras_1km.tif", "potholes_1m.tif"),
    *("rhine_30s.tif", "sinmap_grid", "texas_3s.tif"),
]


@pytest.mark.parametrize("name", DEMS)
def test_all_water_leaves_real_dems_where_d8_does(reference, name):
    d8 = hydrogrid.flow(reference / "dems" / name).direction.read()
    for method in ("dinf", "mfd"):
        whole, cut = (
            hydrogrid.flow(reference / "dems" / name, method=method, cluster_size=side)
            for side in (None, 128)
        )
        assert_all_water_leaves(whole, d8 == 0)
        np.testing.assert_array_equal(np.isnan(whole.accumulation), d8 == 255)
        np.testing.assert_array_equal(cut.accumulation, whole.accumulation)
        if method == "dinf":
            np.testing.assert_array_equal(whole.direction.read() == -1, d8 == 0)


def test_angles_agree_with_taudem_off_flats(reference):
    z = read(reference / "taudem/enofel.tif")
    ours = hydrogrid.flow(reference / "taudem/enofel.tif", method="dinf").direction.read()
    theirs = read(reference / "taudem/enoang.tif", masked=True)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(z, 1, "edge"), (3, 3))
    compared = (around.min(axis=(2, 3)) < z) & ~theirs.mask
    assert compared.sum() == 580_296
    apart = np.abs(ours[compared] - theirs.data[compared])
    assert np.minimum(apart, 2 * np.pi - apart).max() < 1e-3


@pytest.mark.parametrize("cluster_size", [64, None])
def test_accumulation_agrees_with_taudem(reference, cluster_size):
    """TauDEM's specific catchment area adds up the width of each cell."""
    angles = hydrogrid.Raster(reference / "taudem/enoang.tif")
    step, (rows, cols) = angles.transform, angles.shape
    middles = step.f + step.e * (np.arange(rows) + 0.5)
    dx = pyproj.Geod(ellps="GRS80").inv(0 * middles, middles, 0 * middles + step.a, middles)[2]
    widths = np.repeat(dx[:, None], cols, axis=1)
    ours = hydrogrid.accumulate(angles, encoding="dinf", weights=widths, cluster_size=cluster_size)
    theirs = read(reference / "taudem/enosca.tif", masked=True)
    assert theirs.count() > theirs.size / 2
    np.testing.assert_allclose(ours.read()[~theirs.mask], theirs.compressed(), 2e-4)


def test_angles_that_point_off_the_raster_or_at_nodata_leave():
    angles = np.random.default_rng(4).uniform(np.pi + 0.1, 2 * np.pi - 0.1, (21, 19))
    angles[np.random.default_rng(5).random(angles.shape) < 0.1] = np.nan
    angles[:, ::2] = 1.5 * np.pi
    angles[:, 1::2] = np.clip(angles[:, 1::2], 1.3 * np.pi, 1.9 * np.pi)
    ours = hydrogrid.accumulate(angles, encoding="dinf", cluster_size=4, **UTM)
    shares = textbook_dispersal.angle_shares(angles, 10, 10)
    np.testing.assert_allclose(ours, textbook_dispersal.accumulate(shares, angles * 0 + 1), 1e-11)


def test_a_loop_of_angles_is_located():
    angles = np.full((9, 9), -1.0)
    angles[2, 3:5] = 0.1, np.pi
    with pytest.raises(hydrogrid.CycleError, match=r"loop through row 2, column [34] \(x 5000"):
        hydrogrid.accumulate(angles, encoding="dinf", cluster_size=4, **UTM)


@pytest.mark.parametrize(
    ("values", "encoding", "message"),
    [
        ([[1, 64]], "dinf", "holds 64 .* no D-infinity angle.* fit esri, whitebox"),
        ([[90.5, 0]], "dinf", "radians from 0 to 2 pi"),
        ([[0.5, 3.1]], None, "fit D-infinity angles"),
    ],
)
def test_codes_and_angles_are_not_taken_for_each_other(values, encoding, message):
    with pytest.raises(hydrogrid.InputError, match=message):
        hydrogrid.accumulate(np.array(values), encoding=encoding, **UTM)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "mfd", "exponent": -1},
        {"method": "mfd", "exponent": np.nan},
        {"method": "dinf", "encoding": "taudem"},
    ],
)
def test_options_that_make_no_sense_are_refused(options):
    with pytest.raises(hydrogrid.OptionError):
        hydrogrid.flow(np.ones((3, 3)), **options)


def test_the_series_equal_the_c_library():
    rng = np.random.default_rng(6)
    east, north = rng.normal(size=(2, 5000)) * 10 ** rng.uniform(-6, 6, (2, 5000))
    bearings = numba.vectorize(lambda x, y: series.bearing(x, y))(east, north)
    np.testing.assert_allclose(bearings, np.arctan2(north, east) % (2 * np.pi), 0, 2e-15)
    bases, exponents = np.append(10 ** rng.uniform(-12, 0, 4999), 1), rng.uniform(0, 8, 5000)
    powers = numba.vectorize(lambda x, y: series.two_to(y * series.log_two(x)))(bases, exponents)
    np.testing.assert_allclose(powers, bases**exponents, 1e-13)
