import numpy as np
import pyogrio
import pytest
import rasterio.features
import shapely

import hydrogrid
from hydrogrid.jobs.commands import lakes
from tests import textbook_conditioning as book
from tests.rasters import UTM
from tests.terrains import TERRAINS, with_nodata


def read_table(path):
    return np.genfromtxt(path, delimiter=",", names=True, ndmin=1)


def check(z, surface, side, tmp_path, **options):
    filled, codes = surface
    least = options.get("min_area", 0), options.get("min_depth", 0)
    labels, rows = book.lakes(z, filled, codes, 100, *least)
    options |= UTM | {"cluster_size": side, "overwrite": True}
    result = hydrogrid.lakes(z, depth=True, **options)
    np.testing.assert_array_equal(result, labels)
    np.testing.assert_array_equal(result.depth, np.where(labels, filled - z, np.nan).astype("f4"))

    table = read_table(hydrogrid.lakes(z, tmp_path / "lakes.csv", **options))
    assert table["id"].tolist() == list(range(1, len(rows) + 1))
    for name, expected in zip(("level", "area_m2", "volume_m3", "max_depth"), rows.T, strict=False):
        np.testing.assert_allclose(table[name], expected, rtol=1e-12 * (name == "volume_m3"))
    np.testing.assert_array_equal(table["spill_x"], 500005 + 10 * rows[:, 5])
    np.testing.assert_array_equal(table["spill_y"], 4999995 - 10 * rows[:, 4])


@pytest.mark.parametrize("name", TERRAINS)
def test_lakes_equal_the_textbook(name, tmp_path, monkeypatch):
    monkeypatch.setattr(lakes, "_ROWS_AT_ONCE", 7)
    for side in (4, 8):
        z = TERRAINS[name](np.random.default_rng(side))
        check(z, book.condition(z), side, tmp_path)


@pytest.mark.parametrize(
    "least", [{"min_area": 300}, {"min_depth": 6}, {"min_area": 200, "min_depth": 3}]
)
def test_small_and_shallow_lakes_are_left_out(least, tmp_path):
    for side in (4, 8):
        z = np.round(TERRAINS["noise"](np.random.default_rng(side)))
        check(z, book.condition(z), side, tmp_path, scratch=tmp_path, **least)


@pytest.mark.parametrize("seed", range(4))
def test_conditioned_lakes_lie_above_the_original_dem(seed, tmp_path):
    rng = np.random.default_rng(seed)
    z = with_nodata(rng, np.round(TERRAINS["nested_lakes"](rng)), 0.02)
    sinks = (rng.random(z.shape) < 0.001) & ~np.isnan(z)
    line = shapely.LineString([UTM["transform"] * (col, 12.5) for col in (0.5, 11.5)])
    lowered = np.zeros(z.shape)
    lowered[12, :12] = 4
    surface = book.condition(z, sinks, True, lowered, 2)
    options = {"voids": "bridge", "burn": line, "burn_depth": 4, "breach": 2}
    check(z, surface, 4 << seed % 2, tmp_path, sinks=sinks.astype("u1"), **options)


@pytest.mark.parametrize("name", ["noise", "corner_lakes_4", "constant"])
def test_polygons_cover_their_lakes_and_carry_the_table(name, tmp_path):
    z, options = TERRAINS[name](np.random.default_rng(3)), UTM | {"cluster_size": 4}
    hydrogrid.lakes(z, tmp_path / "a.gpkg", **options)
    about, _, shapes, columns = pyogrio.raw.read(tmp_path / "a.gpkg")
    table = read_table(hydrogrid.lakes(z, tmp_path / "a.csv", **options))
    assert about["crs"] == UTM["crs"] and tuple(about["fields"]) == table.dtype.names
    for field, column in zip(about["fields"], columns, strict=True):
        np.testing.assert_array_equal(column, table[field])
    shapes, covered = shapely.from_wkb(shapes), np.zeros(z.shape, np.uint32)
    assert shapely.is_valid(shapes).all()
    np.testing.assert_array_equal(shapely.area(shapes), table["area_m2"])
    for number, shape in enumerate(shapes, 1):
        rasterio.features.rasterize([(shape, number)], out=covered, transform=UTM["transform"])
    np.testing.assert_array_equal(covered, hydrogrid.lakes(z, **options))


def test_one_run_writes_both_the_table_and_the_labels(tmp_path):
    z, options = TERRAINS["noise"](np.random.default_rng(3)), UTM | {"cluster_size": 8}
    labels, rows = book.lakes(z, *book.condition(z), 100, 200, 0)
    table = hydrogrid.lakes(
        z, tmp_path / "a.csv", raster=tmp_path / "a.tif", min_area=200, **options
    )
    np.testing.assert_array_equal(read_table(table)["area_m2"], rows[:, 1])
    with rasterio.open(tmp_path / "a.tif") as written:
        np.testing.assert_array_equal(written.read(1), labels)
    for output, nested in (("b.tif", False), ("b.csv", True)):
        with pytest.raises(hydrogrid.OptionError, match="--raster"):
            hydrogrid.lakes(z, tmp_path / output, raster=tmp_path / "c.tif", nested=nested)
