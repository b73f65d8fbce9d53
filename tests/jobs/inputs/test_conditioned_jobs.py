"""`lakes` and the conditioning options on files: worked examples, real DEMs and mistakes."""

import subprocess
import sys
from contextlib import closing
from functools import partial
from unittest.mock import Mock

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
from rasterio.transform import from_origin
from scipy import ndimage

import hydrogrid
from hydrogrid.cli import run
from tests.dask_cluster import DaskCluster
from tests.hydrology.depressions.test_lakes import read_table
from tests.rasters import UTM, everything_in, hills, read, write
from tests.textbook_conditioning import EIGHT, enclosed_voids


def centre(row, col):
    return UTM["transform"] * (col + 0.5, row + 0.5)


def dammed_valley():
    """It falls southward along column 15. A road 4 m high crosses it in rows 20 and 21."""
    row, col = np.indices((40, 31))
    return (100 - row / 4 + np.abs(col - 15) + 4 * ((row == 20) | (row == 21))).astype(np.float32)


def closed_basin():
    row, col = np.indices((21, 21))
    return np.hypot(row - 10, col - 10).astype(np.float32)


def write_line(path, *points, crs=UTM["crs"]):
    shapes = shapely.to_wkb([shapely.LineString(points)])
    pyogrio.raw.write(str(path), shapes, [], [], geometry_type="LineString", crs=crs)


def floats(raster):
    return raster.read(masked=True).astype(float).filled(np.nan)


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ("", 1),
        ("--breach 2", 1),
        ("--breach 3", 0),
        ("--breach 50", 0),
        ("--burn culvert.gpkg --burn-depth 7", 0),
        ("--burn culvert.gpkg --burn-depth 2", 1),
        ("--min-area 1km2", 0),
    ],
)
def test_an_embankment_holds_a_lake_unless_it_is_breached_or_has_a_culvert(options, count):
    write("dem.tif", dammed_valley())
    to_degrees = pyproj.Transformer.from_crs(UTM["crs"], 4326, always_xy=True).transform
    ends = to_degrees(*centre(19, 15)), to_degrees(*centre(22, 15))
    write_line("culvert.gpkg", *ends, crs="EPSG:4326")
    assert run(f"lakes dem.tif -o lakes.csv --depth d.tif --cluster-size 4 {options}".split()) == 0
    table = read_table("lakes.csv")
    assert len(table) == count
    assert np.nansum(read("d.tif")) * 100 == pytest.approx(table["volume_m3"].sum())
    if not options:
        assert (table["level"][0], table["max_depth"][0]) == (99, 3.75)


@pytest.mark.parametrize("form", ["csv", "raster", "finer raster", "pair", "text", "point", "rows"])
def test_a_closed_basin_given_as_a_sink_keeps_its_water(form, tmp_path):
    z, (x, y) = closed_basin(), centre(10, 10)
    (tmp_path / "sinks.csv").write_text(f"x,y\n{x},{y}\n")
    fine = np.zeros((42, 42), np.uint8)
    fine[20, 21] = 1
    sinks = {
        "csv": "sinks.csv",
        "raster": write("sinks.tif", (z == 0).astype(np.uint8)),
        "finer raster": write("fine.tif", fine, transform=from_origin(500000, 5000000, 5, 5)),
        "pair": (x, y),
        "text": [f"{x},{y}"],
        "point": shapely.Point(x, y),
        "rows": np.array([[x, y]]),
    }[form]
    result = hydrogrid.flow(z, sinks=sinks, resample=True, cluster_size=8, **UTM)
    np.testing.assert_array_equal(result.filled, z)
    assert np.argwhere(result.direction.read() == 0).tolist() == [[10, 10]]
    assert result.accumulation.read()[10, 10] == z.size
    assert not hydrogrid.lakes(z, sinks=sinks, resample=True, breach=20, **UTM).read().any()
    assert hydrogrid.lakes(z, **UTM).read()[10, 10] == 1


def test_no_water_leaves_at_the_bridged_voids_of_an_srtm_tile(reference, caplog):
    path = reference / "dems" / "N42E001.hgt.zip"
    z = floats(hydrogrid.Raster(path))
    enclosed = enclosed_voids(z)
    inside = ndimage.binary_erosion(~np.isnan(z) | enclosed, EIGHT)
    assert (hydrogrid.flow(path).direction.read()[inside] == 0).any()
    assert "--voids bridge" in caplog.text

    result = hydrogrid.flow(path, voids="bridge", cluster_size=128)
    codes = result.direction.read()
    assert enclosed.any() and not np.isin(codes[inside], (0, 255)).any()
    assert result.accumulation.read()[codes == 0].sum() == (~np.isnan(z) | enclosed).sum()
    np.testing.assert_array_equal(np.isnan(floats(result.filled)), np.isnan(z))
    assert not hydrogrid.lakes(path, voids="bridge").read()[enclosed].any()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("potholes_1m.tif", {}),
        ("N42E001.hgt.zip", {}),
        ("kentucky_usft.tif", {}),
        ("bigtujunga.tif", {"breach": 3, "min_area": "0.1ha"}),
        ("N42E001.hgt.zip", {"breach": 4, "voids": "bridge", "min_depth": 2}),
    ],
)
def test_real_lakes_do_not_change_with_cluster_size(name, options, reference):
    dem, results = reference / "dems" / name, []
    for side in (64, 512):
        table = hydrogrid.lakes(
            dem, f"{side}.csv", depth=f"{side}.tif", cluster_size=side, **options
        )
        labels = hydrogrid.lakes(dem, cluster_size=side, **options).read()
        results.append((read_table(table), labels, read(f"{side}.tif")))
    (table, *rasters), (other, *other_rasters) = results
    assert len(table) == rasters[0].max() > 0
    np.testing.assert_array_equal(rasters, other_rasters)
    for field in table.dtype.names:
        np.testing.assert_allclose(table[field], other[field], rtol=1e-12 * (field == "volume_m3"))


@pytest.mark.parametrize(("name", "metres"), [("potholes_1m", 1), ("kentucky_usft", 1200 / 3937)])
def test_volumes_add_up_to_what_filling_added(name, metres, reference):
    dem = hydrogrid.Raster(reference / "dems" / f"{name}.tif")
    added = np.nansum(floats(hydrogrid.fill(dem)) - floats(dem)) * abs(dem.transform.determinant)
    volumes = read_table(hydrogrid.lakes(dem, "lakes.csv"))["volume_m3"]
    assert volumes.sum() == pytest.approx(added * metres**3, rel=1e-9)


def test_areas_in_latitude_and_longitude_are_geodesic():
    z = np.pad(np.zeros((20, 10)), 1, constant_values=2)
    where = {"crs": "EPSG:4326", "transform": from_origin(9.999, 60.001, 0.001, 0.001)}
    (lake,) = read_table(hydrogrid.lakes(z, "lakes.csv", cluster_size=8, **where))
    area, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.box(10, 59.98, 10.01, 60))
    assert (lake["area_m2"], lake["volume_m3"]) == pytest.approx((area, 2 * area), rel=1e-6)
    assert hydrogrid.lakes(z, min_area=lake["area_m2"], **where).read().any()


@pytest.mark.parametrize(("scale", "unit", "metres"), [(0.25, "m", 1), (-0.25, "ft", 0.3048)])
def test_depths_are_metres_whatever_the_unit_and_scale(scale, unit, metres):
    z = dammed_valley()
    write("dem.tif", (z / scale).astype(np.int16), scale=scale, nodata=-32768)
    (lake,) = read_table(hydrogrid.lakes("dem.tif", "lakes.csv", z_unit=unit))
    assert (lake["level"], lake["max_depth"]) == pytest.approx((99, 3.75 * metres))
    line = shapely.LineString([centre(30, 15), centre(39, 15)])
    hydrogrid.fill("dem.tif", "filled.tif", burn=line, burn_depth=3, z_unit=unit)
    with rasterio.open("filled.tif") as filled:
        assert (filled.dtypes[0], filled.nodata) == ("float32", -32768)
        lowered = (z - filled.read(1) * filled.scales[0])[30:] * metres
    np.testing.assert_allclose(lowered, np.tile(3 * (np.arange(31) == 15), (10, 1)), atol=1e-4)


def test_a_cell_burnt_down_to_the_nodata_value_stays_valid():
    line = shapely.LineString([centre(2, 0), centre(2, 4)])
    filled = hydrogrid.fill(np.full((5, 5), 3, "u2"), nodata=0, burn=line, burn_depth=3, **UTM)
    np.testing.assert_allclose(floats(filled)[:, 2], [3, 3, 0, 3, 3], atol=1e-30)


def test_rows_stored_from_the_south_give_the_same_lakes():
    z = hills(60, 70)
    flipped = rasterio.Affine(10, 0, 500000, 0, 10, 5000000 - 600)
    options = {"breach": 2, "sinks": centre(7, 9)}
    ours = hydrogrid.lakes(write("south.tif", z[::-1], transform=flipped), "a.csv", **options)
    theirs = hydrogrid.lakes(write("north.tif", z), "b.csv", **options)
    assert len(read_table(ours)) and read_table(ours).tolist() == read_table(theirs).tolist()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("fill dem.tif -o a.tif --burn line.gpkg", "go together"),
        ("flow dem.tif --burn-depth 2", "go together"),
        ("fill dem.tif -o a.tif --burn line.gpkg --burn-depth -1", "from 0 up"),
        ("fill dem.tif -o a.tif --burn lost.gpkg --burn-depth 1", "does not exist"),
        ("fill dem.tif -o a.tif --breach -1", "whole number"),
        ("flow dem.tif --sinks 1,2", "lies outside"),
        ("flow dem.tif --sinks 500005,4999995", "invalid cell"),
        ("flow dem.tif --sinks small.tif", "--resample"),
        ("flow dem.tif --sinks missing.csv", "missing.csv"),
        ("lakes dem.tif -o line.gpkg --burn line.gpkg --burn-depth 1 --overwrite", "also an input"),
        ("lakes dem.tif -o a.tif --min-area big", "5ha"),
        ("lakes dem.tif -o a.tif --min-area -3", "5ha"),
        ("lakes dem.tif -o a.tif --min-depth nan", "from 0 up"),
        ("lakes dem.tif -o a.csv --depth b.csv", ".tif"),
        ("lakes done -o a.tif", "Give the DEM"),
    ],
)
def test_a_mistake_gets_a_plain_error_and_leaves_nothing(arguments, words, tmp_path, capsys):
    z = closed_basin()
    z[0, 0] = np.nan
    hydrogrid.flow(write("dem.tif", z), "done")
    write("small.tif", z[:5])
    write_line("line.gpkg", centre(1, 1), centre(5, 9))
    before = everything_in(tmp_path)
    assert run(arguments.split()) == 1
    assert words in capsys.readouterr().err
    assert everything_in(tmp_path) == before


@pytest.fixture
def conditioned_lakes():
    """A job that uses every option, and its table."""
    z = hills(70, 90).astype(np.float32)
    z[30:36, 28:35] = np.nan
    write_line("line.gpkg", centre(3, 3), centre(60, 80))
    options = {"sinks": [centre(9, 9)], "voids": "bridge", "burn": "line.gpkg", "burn_depth": 1}
    options |= {"breach": 2, "min_area": 200, "cluster_size": 16}
    job = partial(hydrogrid.lakes, write("dem.tif", z), **options)
    table = read_table(job("expected.csv")).tolist()
    assert table
    return job, table


def test_an_interrupted_run_resumes_to_the_same_lakes(conditioned_lakes, monkeypatch):
    job, expected = conditioned_lakes
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(
            "hydrogrid.jobs.commands.lakes.write_features", Mock(side_effect=KeyboardInterrupt)
        )
        job("lakes.csv", depth="depth.tif", scratch="work")
    monkeypatch.setattr("hydrogrid.hydrology.depressions.breaching.cut_channels", None)
    result = job("lakes.csv", depth="depth.tif", scratch="work")
    assert result.stats["resumed"] and read_table(result).tolist() == expected


def test_dask_workers_find_the_same_lakes(conditioned_lakes, tmp_path_factory, caplog):
    job, expected = conditioned_lakes
    with closing(DaskCluster(tmp_path_factory.mktemp("dask"))) as cluster:
        cluster.grow(1, threads=2)
        result = job("lakes.csv", scheduler=cluster.address, scratch="work")
    assert read_table(result).tolist() == expected
    assert "runs here" not in caplog.text


def test_plain_flow_loads_nothing_for_conditioning():
    code = "import sys, numpy, hydrogrid; hydrogrid.flow(numpy.eye(5)); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    unwanted = {"marks", "breaching", "channels", "voids", "burning", "shapely", "pyogrio"}
    assert not unwanted & {name.rpartition(".")[2] for name in done.stdout.split()}
