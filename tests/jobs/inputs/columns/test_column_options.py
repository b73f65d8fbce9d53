"""What the options of the columns refuse, and how they read other grids and name their columns."""

import csv

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
from affine import Affine

import hydrogrid
from hydrogrid.cli import run
from hydrogrid.errors import InputError, OptionError
from tests.rasters import UTM, everything_in, hills, write

SHAPE = (12, 20)
SLOPE = np.tile(np.arange(20.0, 0, -1), (12, 1))
"""Each row is a basin."""
ONES = np.ones(SHAPE)


def table(folder, dem=SLOPE, place=UTM, **options):
    hydrogrid.basins(
        write(folder / "dem.tif", dem, **place), folder / "b.csv", overwrite=True, **options
    )
    with open(folder / "b.csv", newline="") as file:
        header, *rows = csv.reader(file)
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    return {
        name: np.array([float(value or "nan") for value in values])
        for name, values in columns.items()
        if name != "touches_edge"
    }


def many(count):
    return (np.arange(400).reshape(20, 20) % count).astype(np.int16)


@pytest.mark.parametrize(
    ("output", "options", "words"),
    [
        ("b.tif", {"describe": True}, "--describe adds columns, and a raster has none"),
        ("b.tif", {"classes": {"a": ONES}}, "--classes adds columns"),
        ("b.csv", {"summarize": ONES}, "a dict"),
        ("b.csv", {"summarize": {"a\n": ONES}}, "no good column"),
        ("b.csv", {"summarize": {"Z": ONES}, "describe": True}, "Z_min, which clashes with the"),
        ("b.csv", {"summarize": {"slope": ONES}, "describe": True}, "column slope_mean"),
        ("b.csv", {"summarize": {"a": ONES[1:]}}, "values of a are on another grid"),
        ("b.csv", {"classes": {"a": ONES * np.nan}}, "no valid cell"),
        ("b.csv", {"longest_path": "p.tif"}, "writes lines"),
        ("b.csv", {"longest_path": "p.csv"}, "writes lines"),
        ("b.shp", {"summarize": {"rain1": ONES, "rain2": ONES}}, "since a shapefile cuts"),
        ("b.shp", {"classes": {"a": ONES * 123456789}}, "a_123456789 does not fit"),
    ],
)
def test_a_mistake_is_refused_and_leaves_nothing(tmp_path, monkeypatch, output, options, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises((OptionError, InputError), match=words):
        hydrogrid.basins(SLOPE, output, **UTM, **options)
    assert not everything_in(tmp_path)


def test_directions_alone_give_all_but_the_description(tmp_path):
    east = np.ones(SHAPE, np.uint8)
    with pytest.raises(OptionError, match="--describe needs heights"):
        hydrogrid.basins(direction=east, output=tmp_path / "b.csv", describe=True, **UTM)
    lines = tmp_path / "p.gpkg"
    hydrogrid.basins(
        direction=east, output=tmp_path / "b.tif", longest_path=f"{lines}|layername=ways", **UTM
    )
    ids, metres = pyogrio.raw.read(lines, layer="ways")[3]
    assert ids.tolist() == list(range(1, 13)) and metres.tolist() == [190] * 12


def test_256_classes_are_taken_and_257_are_refused_before_the_terrain_is_read(tmp_path):
    dem = hills(20, 20)
    columns = table(tmp_path, dem, classes={"c": many(256)}, cluster_size=8)
    assert list(columns)[3:] == [f"c_{value}" for value in range(256)]
    cells = [(columns[f"c_{value}"] * columns["cells"]).sum() for value in range(256)]
    np.testing.assert_allclose(cells, np.bincount(many(256).ravel()))
    with pytest.raises(InputError, match=r"over 256 different values.*--summarize c="):
        table(tmp_path, dem * np.nan, classes={"c": many(257)})
    with pytest.raises(OptionError, match=r"260 columns, and a \.shp holds 255"):
        hydrogrid.basins(dem, tmp_path / "b.shp", classes={"c": many(256)}, **UTM)


def test_values_and_classes_are_what_their_stored_numbers_stand_for(tmp_path):
    stored = np.where(SLOPE > 15, 3, np.where(SLOPE > 5, 10, 99)).astype(np.uint8)
    raster = write(tmp_path / "r.tif", stored, scale=0.1, nodata=99)
    tenths = np.full(SHAPE, 0.1, np.float32)
    columns = table(tmp_path, summarize={"v": raster}, classes={"c": raster, "f": tenths})
    assert {name: values[0] for name, values in list(columns.items())[3:]} == pytest.approx(
        {"v_min": 0.3, "v_mean": 11.5 / 15, "v_max": 1, "v_cover": 0.75}
        | {"c_0.3": 0.25, "c_1": 0.5, "f_0.1": 1}
    )


def test_a_shapefile_keeps_the_ends_of_names_and_says_so(tmp_path, caplog):
    named = {"summarize": {"rainfall": SLOPE}, "classes": {"landcover": 11 + (SLOPE > 5)}}
    hydrogrid.basins(SLOPE, tmp_path / "b.shp", describe=True, **named, **UTM)
    about, _, _, values = pyogrio.raw.read(tmp_path / "b.shp")
    assert dict(zip(about["fields"][-6:], np.array(values)[-6:, 0], strict=True)) == {
        **{"rain_min": 1, "rain_mean": 10.5, "rain_max": 20, "rain_cover": 1},
        **{"landcov_11": 0.25, "landcov_12": 0.75},
    }
    assert "rainfall begin with rain_" in caplog.text and "as in landcov_12" in caplog.text


@pytest.mark.parametrize("side", [4, 32])
def test_resampling_averages_what_is_valid_by_the_area_that_it_covers(tmp_path, caplog, side):
    fine = np.random.default_rng(1).normal(0, 5, (24, 31))  # ends half-way through a cell
    fine[fine > 4] = fine[:2] = np.nan
    raster = write(tmp_path / "r.tif", fine, transform=UTM["transform"] * Affine.scale(0.5))
    with pytest.raises(InputError, match="Give --resample"):
        table(tmp_path, summarize={"v": raster})
    columns = table(tmp_path, summarize={"v": raster}, resample=True, cluster_size=side)
    under = np.ma.masked_invalid(np.pad(fine, ((0, 0), (0, 9)), constant_values=np.nan))
    cells, rows = under.reshape(12, 2, 20, 2).mean(axis=(1, 3)), under.reshape(12, 80)
    expected = cells.min(axis=1), rows.mean(axis=1), cells.max(axis=1), rows.count(axis=1) / 80
    for ending, values in zip(("min", "mean", "max", "cover"), expected, strict=True):
        np.testing.assert_allclose(columns[f"v_{ending}"], np.ma.filled(values, np.nan), 1e-9)
    assert f"r.tif covers {rows.count() / 960:.0%} of the catchments' cells" in caplog.text


@pytest.mark.parametrize(
    ("place", "theirs"),
    [
        (UTM, {"crs": "EPSG:4326", "transform": Affine(4e-6, 0, 15.0001, 0, 5e-6, 45.1521)}),
        (
            {"crs": "EPSG:4326", "transform": Affine(0.5, 0, 175.1, 0, -0.5, 3)},
            {"crs": "EPSG:4326", "transform": Affine(0.6, 0, -180, 0, -0.07, 10.003)},
        ),
    ],
    ids=["finer, south up and in degrees", "round the globe"],
)
def test_resampling_takes_the_class_under_each_centre(tmp_path, place, theirs):
    classes = np.random.default_rng(2).choice([0, 2, 7, 255], (300, 600)).astype(np.uint8)
    raster = write(tmp_path / "r.tif", classes, nodata=255, **theirs)
    rows, cols = np.indices(SHAPE) + 0.5
    convert = pyproj.Transformer.from_crs(place["crs"], 4326, always_xy=True)
    lon, lat = convert.transform(*place["transform"] @ (cols.ravel(), rows.ravel()))
    with rasterio.open(raster) as dataset:
        points = zip((lon + 180) % 360 - 180, lat, strict=True)
        under = np.array(list(dataset.sample(points))).reshape(SHAPE)
    columns = table(tmp_path, place=place, classes={"c": raster}, resample=True, cluster_size=16)
    assert list(columns)[3:] == ["c_0", "c_2", "c_7"]
    for value in (0, 2, 7):
        np.testing.assert_allclose(columns[f"c_{value}"], (under == value).mean(axis=1))


def test_the_command_line_takes_several_rasters_and_workers_change_no_bit(tmp_path):
    place = {"crs": "EPSG:4326", "transform": Affine(0.01, 0, 10, 0, -0.01, 60)}
    dem = write(tmp_path / "dem.tif", hills(70, 90), **place)
    soil = write(tmp_path / "a=b.tif", hills(70, 90, 1) // 9, **place)
    words = ["--describe", "--summarize", f"a={dem}", "--summarize", f"b={soil}"]
    words += ["--classes", f"soil={soil}", "--cluster-size", "16"]
    texts = []
    for number, more in enumerate([["--workers", "1"], ["--workers", "3", "--scratch", tmp_path]]):
        output = tmp_path / f"{number}.csv"
        assert run(list(map(str, ["basins", dem, "-o", output, *words, *more]))) == 0
        texts.append(output.read_text())
    assert texts[0] == texts[1] and "path_slope,a_min,a_mean,a_max,a_cover,b_min" in texts[0]
