from graphlib import TopologicalSorter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.errors import HydrogridError, InputError, OptionError
from hydrogrid.graph.acyclic import forward
from hydrogrid.jobs.inputs.conditioning import Conditioning
from tests import textbook, textbook_dispersal
from tests.along_the_flow import NAMES, sites, with_gaps
from tests.rasters import UTM, everything_in, hills, read, write

EAST = np.array([[1, 1, 1, 0]], np.uint8)


def walk(shares, own, loss, retention):
    """Take the cells from the top down, and let each pass on what the rule leaves it."""
    loss, retention = (np.nan_to_num(np.broadcast_to(v, own.shape)) for v in (loss, retention))
    inflow, passed = np.zeros(own.shape), np.full(own.shape, np.nan)
    for cell in reversed([*TopologicalSorter(shares).static_order()]):
        if cell in shares:
            passed[cell] = max(0, (inflow[cell] + own[cell]) * (1 - loss[cell]) - retention[cell])
            for other, share in shares[cell].items():
                if other in shares:
                    inflow[other] += share * passed[cell]
    return passed


def shares_of(method, flow, site):
    directions = flow.direction.read()
    if method == "mfd":
        filled = textbook.fill(site.z)
        return textbook_dispersal.slope_shares(filled, directions, site.dx, site.dy, 1.1)
    if method == "d8":
        receivers = textbook.receivers(directions)
        return {cell: {below: 1} if below else {} for cell, below in receivers.items()}
    shares = {}
    for row, (dx, dy) in enumerate(zip(site.dx, site.dy, strict=True)):
        alone = np.where(np.arange(len(directions))[:, None] == row, directions, np.nan)
        shares |= textbook_dispersal.angle_shares(alone, dx, dy)
    return shares


@pytest.mark.parametrize("method", ["d8", "dinf", "mfd"])
@pytest.mark.parametrize("name", NAMES)
def test_each_method_equals_a_walk_down_the_slopes(name, method):
    for site in sites(name):
        z, rng = site.z, site.rng
        weights = with_gaps(rng, rng.uniform(-0.2, 2, z.shape))
        loss = with_gaps(rng, np.clip(rng.uniform(-0.3, 1.05, z.shape), 0, 1) ** 4)
        retention = with_gaps(rng, rng.exponential(0.7, z.shape) * site.areas)
        given = {"weights": weights, "units": "m2", "loss": loss, "retention": retention}
        flow = hydrogrid.flow(z, method=method, cluster_size=4, **given, **site.where)
        shares, own = shares_of(method, flow, site), np.nan_to_num(weights) * site.areas
        expected, found = walk(shares, own, loss, retention), flow.accumulation.read()
        assert_allclose(found, expected, 1e-6, 1e-6 * site.areas.max())
        assert (expected == 0).any() and (found[expected > 0] >= 0).all()
        assert_array_equal(hydrogrid.accumulate(flow, cluster_size=8, **given), found)
        if method != "mfd":
            assert_array_equal(hydrogrid.accumulate(flow.direction, cluster_size=8, **given), found)
        by_numbers = hydrogrid.accumulate(flow, loss=0.03, retention=0.75, cluster_size=8)
        assert_allclose(by_numbers, walk(shares, np.ones(z.shape), 0.03, 0.75), 1e-6, 1e-6)


def test_a_row_worked_by_hand():
    def passed(**given):
        return hydrogrid.accumulate(EAST, encoding="esri", **given).read().tolist()[0]

    assert passed(retention=np.array([[0, 5, 0, 0.5]])) == [1, 0, 1, 1.5]
    assert passed(loss=0.5, retention=0.25) == [0.25, 0.375, 0.4375, 0.46875]
    assert passed(loss=1) == [0, 0, 0, 0]
    assert passed(loss="0") == [1, 2, 3, 4]


def test_the_floor_holds_in_messages_that_wait_on_disk(monkeypatch, tmp_path):
    z, given = (
        hills(40, 50),
        {"loss": 0.01, "retention": 2 * (hills(40, 50, 1) % 2), "method": "mfd", **UTM},
    )
    whole = hydrogrid.flow(z, **given).accumulation.read()
    monkeypatch.setattr(forward, "_LARGEST_BATCH", 1)
    cut = hydrogrid.flow(z, cluster_size=8, scratch=tmp_path, **given)
    assert_array_equal(cut.accumulation, whole)
    assert (whole == 0).any() and whole.max() > 0


def test_retention_is_taudems(reference):
    angles, weights, retention, theirs = (
        reference / f"taudem/spawn{name}.tif" for name in ("ang", "wg", "rc", "qrl")
    )
    ours = hydrogrid.accumulate(
        angles, encoding="dinf", weights=weights, retention=retention, cluster_size=32
    ).read()
    expected = read(theirs, masked=True)
    valid = ~expected.mask
    assert valid.sum() > 1000 and (expected[valid] == 0).any() and (expected[valid] > 0).any()
    assert_allclose(ours[valid], expected.data[valid], 2e-5, 2e-5)  # theirs adds in float32


@pytest.mark.parametrize("method", ["d8", "dinf"])
@pytest.mark.parametrize("given", [{"loss": 0.2}, {"retention": 0.9, "units": "km2"}])
def test_later_commands_do_not_take_it_for_plain_accumulation(method, given, tmp_path):
    dem = write(tmp_path / "dem.tif", hills(30, 40))
    hydrogrid.flow(dem, plain := tmp_path / "plain", method=method)
    losing = hydrogrid.flow(dem, folder := tmp_path / "losing", method=method, **given)
    assert losing.accumulation.source.band.units.endswith(" after losses")
    for terrain in (folder, losing):
        assert_allclose(hydrogrid.twi(terrain), hydrogrid.twi(plain), 1e-6)
        assert_array_equal(
            hydrogrid.streams(terrain, threshold=9), hydrogrid.streams(plain, threshold=9)
        )
        assert_array_equal(hydrogrid.accumulate(terrain), hydrogrid.accumulate(plain))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"loss": 5}, "--loss is 5. Give a fraction from 0 to 1"),
        ({"loss": "-0.1"}, "--loss is -0.1"),
        ({"loss": "5%"}, "--loss must be a raster or one finite number"),
        ({"loss": float("nan")}, "--loss must be"),
        ({"retention": -1}, "--retention is -1. Give an amount from 0 up"),
    ],
)
def test_a_number_out_of_range_is_refused(given, message):
    with pytest.raises(OptionError, match=message):
        hydrogrid.flow(hills(4, 4), **given)


@pytest.mark.parametrize("finer", [1, 2])
@pytest.mark.parametrize(("option", "value"), [("loss", 1.5), ("loss", -9999), ("retention", -2)])
def test_a_raster_out_of_range_is_refused_before_filling(
    option, value, finer, tmp_path, monkeypatch
):
    dem, values = write(tmp_path / "dem.tif", hills(10, 12)), np.full((10 * finer, 12 * finer), 0.7)
    values[7, 9] = value
    grid = from_origin(500000, 5000000, 10 / finer, 10 / finer)
    bad = write(tmp_path / "bad.tif", values, transform=grid)
    monkeypatch.delattr(Conditioning, "fill")
    with pytest.raises(InputError, match=f"bad.tif has a {option} of {value} at row 7, column 9"):
        hydrogrid.flow(dem, tmp_path / "out", resample=True, **{option: bad})
    assert everything_in(tmp_path) == ["bad.tif", "dem.tif"]


def test_resampling_averages_a_loss_and_keeps_the_sum_of_a_retention(tmp_path, caplog):
    fine = {"transform": from_origin(500000, 5000000, 5, 5), "nodata": 255}
    percent = np.array([[10, 30, 0, 0, 255, 40, 100, 100], [0, 40, 0, 0, 255, 40, 0, 0]], np.uint8)
    raster = write(tmp_path / "fine.tif", percent, scale=0.01, **fine)
    given = {"encoding": "esri", "weights": np.full((1, 4), 5.0), **UTM}
    with pytest.raises(HydrogridError, match="The losses are on another grid"):
        hydrogrid.accumulate(EAST, loss=raster, **given)
    lost = hydrogrid.accumulate(EAST, loss=raster, resample=True, **given)
    assert_allclose(lost, [[4, 9, 11.2, 8.1]])
    assert "covers 88% of the valid cells" in caplog.text and "have a loss of 0" in caplog.text
    held = hydrogrid.accumulate(EAST, retention=raster, resample=True, **given)
    assert_allclose(held, [[4.2, 9.2, 13.4, 16.4]])


def test_rasters_stored_south_to_north_give_the_same(tmp_path):
    z, loss = hills(20, 30), np.random.default_rng(0).random((20, 30)) / 4
    upward = {"transform": UTM["transform"] * from_origin(0, 20, 1, 1)}
    flipped = write(tmp_path / "loss.tif", loss[::-1], **upward)
    expected = hydrogrid.flow(z, loss=loss, **UTM).accumulation.read()
    dem = write(tmp_path / "dem.tif", z[::-1], **upward)
    assert_array_equal(hydrogrid.flow(dem, loss=flipped).accumulation.read()[::-1], expected)


def test_a_loop_is_located():
    with pytest.raises(HydrogridError, match=r"row 0, column [34]"):
        codes = np.array([[1, 1, 1, 1, 16, 16, 0]], np.uint8)
        hydrogrid.accumulate(codes, encoding="esri", loss=0.1, cluster_size=4)
