"""A `Raster`'s slices, summaries and operators, against numpy's masked arrays and rasterio."""

import operator
import os
import pickle
import tracemalloc

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine, xy
from rasterio.windows import Window

import hydrogrid
from hydrogrid import Raster
from hydrogrid.raster.formats.file_source import FileSource
from tests.allocation import measure
from tests.rasters import UTM, hills, write

SOUTH_UP = Affine(10, 0, 500000, 0, 10, 5000000 - 10 * 30)
COMPARISONS = [operator.lt, operator.le, operator.gt, operator.ge]
ARITHMETIC = [operator.add, operator.sub, operator.mul, operator.truediv]
ARITHMETIC += [operator.floordiv, operator.mod]


def random_cells(dtype, seed, shape=(30, 41)):
    """Cells from the whole range of an integer type, with its ends, 0 and some voids."""
    rng, limits = np.random.default_rng(seed), np.iinfo("i2" if dtype[0] == "f" else dtype)
    cells = rng.integers(limits.min, limits.max, shape, endpoint=True).astype(dtype)
    cells[:3, :3] = np.roll([limits.min, limits.max, 0], seed)[:: 1 if seed else -1]
    return np.ma.array(cells / 7 if dtype[0] == "f" else cells, mask=rng.random(shape) < 0.1)


def floats(raster):
    return raster.read(masked=True).astype(float).filled(np.nan)


@pytest.mark.parametrize("dtypes", ["u1 u1", "i2 i2", "u4 i2", "i4 u1", "f4 f4", "f8 u1"])
@pytest.mark.parametrize("operate", COMPARISONS + ARITHMETIC)
def test_operators_give_what_floats_give_and_never_overflow(operate, dtypes):
    a, b = (random_cells(dtype, seed) for seed, dtype in enumerate(dtypes.split()))
    first, second = Raster(a, **UTM), Raster(b[::-1], transform=SOUTH_UP, crs=UTM["crs"])
    x, y = (c.astype("f4" if dtypes == "f4 f4" else "f8").filled(np.nan) for c in (a, b))
    for ours, theirs in [
        ((first, second), (x, y)),
        ((first, -300), (x, -300)),
        ((np.int16(200), first), (200, x)),
        ((0.5, first), (0.5, x)),
    ]:
        result = operate(*ours)
        with np.errstate(all="ignore"):
            expected = operate(*theirs).astype(float)
        expected[np.isnan(theirs[0] + theirs[1]) | np.isinf(expected)] = np.nan
        np.testing.assert_array_equal(floats(result), expected)
        assert (result.transform, result.crs) == (first.transform, first.crs)


def test_logic_keeps_invalid_cells_invalid():
    a, b = Raster(np.ma.masked_equal([[0, 0, 5, 5, 9]], 9)), Raster(np.array([[0, 1, 0, 1, 1]]))
    found = [a & b, a | b, a ^ b, ~a, a.isin([5, 7]), (a > 1).fillna(False) | b, abs(-a) ** 2]
    assert [raster.read(masked=True).tolist()[0] for raster in found] == [
        [0, 0, 0, 1, None],
        [0, 1, 1, 1, None],
        [0, 1, 1, 0, None],
        [1, 1, 0, 0, None],
        [0, 0, 1, 1, None],
        [0, 1, 1, 1, 1],
        [0, 0, 25, 25, None],
    ]
    assert [raster.dtype.name for raster in (a > 1, (a > 1) * 300, a + 1)] == [
        "uint8",
        "int16",
        "float64",
    ]


def test_scale_applies_and_a_sum_keeps_its_unit(tmp_path):
    cells = np.array([[100, 250, -1]], "i2")
    raster = Raster(write(tmp_path / "a.tif", cells, scale=0.01, nodata=-1))
    assert (raster.min(), raster.max(), raster.mean()) == (1, 2.5, 1.75)
    assert (raster > 2).read().tolist() == [[0, 1, 255]]
    assert raster.sample((500015, 4999995)).tolist() == [2.5]
    feet = hydrogrid.fill(hills(9, 9), z_unit="ft", **UTM)
    np.testing.assert_allclose(hydrogrid.slope(feet + 5), hydrogrid.slope(feet * 0.3048), 1e-5)


def test_feet_are_never_taken_for_metres_in_silence(caplog):
    z = np.pad([[0.0]], 1, constant_values=10)
    feet, metres = (hydrogrid.fill(z * 0 + 1, z_unit=unit, **UTM) for unit in ("ft", "m"))
    lowered = +feet + Raster(z, **UTM) - (feet > 99) * 2
    assert hydrogrid.rain(lowered, mm=1e9).max() == pytest.approx(3.048)
    assert (lowered * 0.3048 - metres).source.band.units == "m" and not caplog.text
    assert hydrogrid.rain((lowered + lowered) / 2 + 1, mm=1e9).max() == 10
    assert "'calculated from ft'" in caplog.text and "--z-unit" in caplog.text
    for combine in (operator.sub, operator.gt, Raster.fillna):
        caplog.clear()
        combine(metres, feet)
        assert "Multiply the second by 0.3048" in caplog.text


def test_mistakes_are_refused():
    raster = Raster(hills(5, 6), **UTM)
    with pytest.raises(hydrogrid.InputError, match="Put them on one grid"):
        raster[1:] + raster[:-1]
    with pytest.raises(hydrogrid.OptionError, match="cell by cell"):
        assert 0 < raster < 5
    with pytest.raises(IndexError, match="outside 5 rows x 6 columns"):
        raster[5, 0]
    with pytest.raises(hydrogrid.OptionError, match="no slice"):
        raster[raster > 3]
    with pytest.raises(hydrogrid.InputError, match="Are x and y swapped"):
        raster.sample((4999995, 500005))
    with pytest.raises(hydrogrid.OptionError, match="Give a number"):
        raster.isin(["forest"])
    assert pickle.loads(pickle.dumps(sum([raster] * 100))).max() == 100 * raster.max()
    with pytest.raises(hydrogrid.OptionError, match="100 steps deep"):
        sum([raster] * 101)


def test_numpy_and_sets_treat_a_raster_as_they_always_did():
    cells = np.array([[3, 2, -1]])
    raster = Raster(cells, nodata=-1)
    for found in (raster - cells, cells - raster, raster < cells, raster != cells):
        assert type(found) is np.ndarray and not found.any()
    np.testing.assert_array_equal(np.abs(raster), [[3, 2, 1]])
    assert (np.min(raster), np.mean(raster), np.sum(raster)) == (-1, 4 / 3, 4)
    assert np.max(raster, axis=0).tolist() == [3, 2, -1]
    assert np.stack([raster, raster]).shape == np.array([raster, raster]).shape == (2, 1, 3)
    assert raster and raster in [None, raster] and len({raster, raster, Raster(cells)}) == 2
    assert not np.iterable(raster)


@pytest.mark.parametrize("profile", [{"tiled": True}, {"transform": SOUTH_UP}])
def test_slices_are_numpys_and_lie_where_their_cells_lay(profile, tmp_path):
    cells, s = random_cells("i2", 1, (700, 1100)), np.s_
    raster = Raster(write(tmp_path / "a.tif", cells.data, mask=cells.mask, **profile))
    for key in [s[10:600, 500:], s[-5:], s[::7, 3::600], s[::-1, 900:2:-3], s[650:9999, :1]]:
        part = raster[key]
        assert part.read(masked=True).tolist() == cells[key].tolist() and part.path is None
        rows, cols = (index[key][-1, -1] for index in np.indices(cells.shape))
        last = xy(part.transform, part.shape[0] - 1, part.shape[1] - 1)
        assert last == pytest.approx(xy(raster.transform, rows, cols), abs=1e-6)
    for key in [s[3, 4], s[-1], s[:, -2], s[5:5], s[4, 7:2]]:
        np.testing.assert_array_equal(raster[key], cells.data[key], strict=True)
    assert (raster.min(), raster.max()) == (cells.min(), cells.max())
    assert raster.mean() == pytest.approx(cells.mean())
    rows, cols = np.random.default_rng(0).integers(0, 700, (2, 200))
    found = raster.sample(list(zip(*xy(raster.transform, rows, cols), strict=True)))
    np.testing.assert_array_equal(found, cells.astype(float).filled(np.nan)[rows, cols])


def test_bounds_and_res_are_rasterios(tmp_path):
    path = write(tmp_path / "a.tif", hills(5, 6), transform=Affine(2, 0, 100, 0, -3, 50))
    with rasterio.open(path) as dataset:
        assert (Raster(path).bounds, Raster(path).res) == (dataset.bounds, dataset.res)
        assert Raster(path)[1:3, 2:].bounds == dataset.window_bounds(Window(2, 1, 4, 2))


def test_nothing_loads_more_than_it_needs(tmp_path, monkeypatch):
    raster = Raster(write(tmp_path / "a.tif", np.ones((2048, 2048), "f4"), tiled=True))
    read, cells = FileSource.read, []
    monkeypatch.setattr(FileSource, "read", lambda s, b: cells.append(b[2] * b[3]) or read(s, b))
    calculated = (raster * 2 + raster)[100:] > 2
    assert not cells
    assert calculated[5, 5] == 1 and cells == [1, 1]
    assert raster.sample([(500005, 4999995), (520005, 4980005)]).tolist() == [1, 1]
    assert sum(cells) == 4
    tracemalloc.start()
    try:
        assert calculated.mean() == 1
        assert tracemalloc.get_traced_memory()[1] < 3 * np.prod(calculated.source.block)
    finally:
        tracemalloc.stop()


def test_any_job_takes_one_and_its_fingerprint_follows_the_calculation(tmp_path):
    z = hills(40, 50)
    dem = Raster(write(tmp_path / "dem.tif", z))
    lazy = hydrogrid.flow(-dem[5:, 3:], weights=(dem > 55)[5:, 3:], cluster_size=8)
    eager = hydrogrid.flow(-z[5:, 3:], weights=z[5:, 3:] > 55, **UTM)
    np.testing.assert_array_equal(lazy.accumulation, eager.accumulation)
    assert lazy.accumulation.bounds == dem[5:, 3:].bounds

    def fingerprint(raster):
        saved = raster.save(tmp_path / "saved.tif", overwrite=True)
        return saved.source.band.tags.get("HYDROGRID_RUN")

    rasters = [dem > 5, dem > 6, dem >= 5, 5 - dem, dem - 5, dem[1:], dem[:-1], dem.isin(5)]
    prints = list(map(fingerprint, rasters))
    assert len(set(prints)) == len(rasters) and fingerprint(dem > 5) == prints[0]
    os.utime(tmp_path / "dem.tif", (0, 0))
    assert fingerprint(Raster(tmp_path / "dem.tif") > 5) != prints[0]
    assert fingerprint(dem + Raster(z)) is None
    with pytest.raises(hydrogrid.OutputError, match="is also an input"):
        (dem + 1).save(tmp_path / "dem.tif", overwrite=True)


@pytest.mark.parametrize("tiled", [True, False])
def test_a_job_on_a_deep_calculation_stays_within_the_least_budget(tiled, tmp_path):
    dem = lazy = Raster(write(tmp_path / "dem.tif", hills(600, 1100), tiled=tiled))
    for step in range(5):
        lazy = (dem + step) - lazy
    options = {"cluster_size": 512, "overwrite": True}
    usage = measure(lambda: lazy.save(tmp_path / "a.tif", **options), strict=True)
    assert usage.peak <= usage.memory
