"""Faults that users have reported against other tools."""

import math

import numpy as np
import pyproj
import pytest
import rasterio
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid import cli
from hydrogrid.raster.formats.geotiff import TiffLayout
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.source import Band, Cells
from hydrogrid.store.grid import Grid
from hydrogrid.vector.points import read_points
from tests import textbook
from tests.rasters import UTM, assert_same_flow, hills, read, write

HEIGHTS = hills(40, 50)
VOID = np.zeros(HEIGHTS.shape, bool)
VOID[:9, :12] = VOID[20:23, 30:33] = True
ESRI = {"E": 1, "S": 4}


def tagged(path, values, nodata):
    """A VRT, which takes any text for a tag."""
    write(path.with_suffix(".tif"), values)
    kind = rasterio.dtypes.typename_fwd[rasterio.dtypes.dtype_rev[values.dtype.name]]
    path.write_text(
        f'<VRTDataset rasterXSize="{values.shape[1]}" rasterYSize="{values.shape[0]}">'
        "<SRS>EPSG:32633</SRS><GeoTransform>500000,10,0,5000000,0,-10</GeoTransform>"
        f'<VRTRasterBand dataType="{kind}" band="1"><NoDataValue>{nodata}</NoDataValue>'
        f"<SimpleSource><SourceFilename>{path.with_suffix('.tif')}</SourceFilename></SimpleSource>"
        "</VRTRasterBand></VRTDataset>"
    )
    return path


@pytest.mark.parametrize(
    ("dtype", "stored", "tag"),
    [
        ("int16", 0, "0"),
        ("float32", 999, "+999"),
        ("float32", np.nan, "nan"),
        ("float32", np.nan, "-9999"),
        ("float32", -3.4028235e38, "-3.40282e+38"),
        ("float32", -3.4e38, "-3.4028234663852886e+38"),
        ("float64", -3.4028234663852886e38, "-3.402823e+38"),
        ("int64", 2**63 - 1, str(2**63 - 1)),
        ("int64", 1 - 2**63, str(1 - 2**63)),
        ("uint64", 2**64 - 1, str(2**64 - 1)),
    ],
)
def test_nodata_of_any_value(dtype, stored, tag, tmp_path):
    values = HEIGHTS.astype(dtype)
    values[VOID] = stored
    result = hydrogrid.flow(tagged(tmp_path / "dem.vrt", values, tag), tmp_path / "out")
    assert_same_flow(result, hydrogrid.flow(np.ma.array(HEIGHTS, mask=VOID), **UTM))


@pytest.mark.parametrize(
    ("dtype", "tag"), [("uint8", -9999), ("uint8", 256), ("int16", -3.4e38), ("int16", 50.5),
                       ("int16", "nan"), ("float32", -1.7e308)]
)  # fmt: skip
def test_a_tag_that_the_dtype_cannot_hold_hides_no_cell(dtype, tag, tmp_path):
    values = HEIGHTS.astype(dtype)
    values[5, 5:8] = np.array([0, 241, 255]).astype(dtype)  # what casting the tag may give
    result = hydrogrid.flow(tagged(tmp_path / "dem.vrt", values, tag), tmp_path / "out")
    assert_same_flow(result, hydrogrid.flow(values, **UTM))


def test_a_64_bit_nodata_option_is_not_rounded(tmp_path):
    values = np.where(VOID, 2**63 - 1, HEIGHTS.astype("int64"))
    dem, filled = write(tmp_path / "dem.tif", values), tmp_path / "filled.tif"
    assert cli.run(["fill", str(dem), "-o", str(filled), "--nodata", str(2**63 - 1)]) == 0
    np.testing.assert_array_equal(read(filled, masked=True).mask, VOID)


def test_zero_and_negative_heights_are_real_without_a_tag(tmp_path, caplog):
    polder = (HEIGHTS - 60).astype("int16")
    assert polder.min() < 0 < polder.max() and (polder == 0).any()
    result = hydrogrid.flow(write(tmp_path / "dem.tif", polder))
    np.testing.assert_array_equal(result.filled, textbook.fill(polder.astype(float)))
    assert result.accumulation.read().min() == 1 and "--nodata" not in caplog.text


@pytest.mark.parametrize("value", [-9999, -32768, -3.4e38, np.finfo("f4").min])
def test_the_fix_for_untagged_nodata_is_named_and_works(value, caplog):
    heights = np.where(VOID, value, HEIGHTS).astype("f4")
    hydrogrid.fill(heights, **UTM)
    fix = caplog.text.split("--nodata ")[1].split()[0].removesuffix(".")
    caplog.clear()
    assert (hydrogrid.fill(heights, nodata=fix, **UTM).read(masked=True).mask == VOID).all()
    assert "--nodata" not in caplog.text


def test_untagged_nodata_in_weights_gives_a_notice(caplog):
    hydrogrid.flow(HEIGHTS, weights=np.where(VOID, -9999, 1), **UTM)
    assert "holds -9999" in caplog.text


@pytest.mark.parametrize("cluster_size", [8, None])
@pytest.mark.parametrize(
    ("heights", "noticed"),
    [
        (np.pad(HEIGHTS - 45, 3), True),
        (np.pad(HEIGHTS + 400, ((0, 0), (5, 0))), True),
        (np.maximum(np.arange(50.0) - 15, np.zeros((40, 1))), False),  # a coast
        (np.zeros((9, 9)), False),
    ],
)
def test_a_collar_of_zeros_gives_a_notice(heights, noticed, cluster_size, caplog):
    hydrogrid.fill(heights, cluster_size=cluster_size, **UTM)
    assert ("--nodata 0" in caplog.text) == noticed


def test_zeros_along_the_edge_are_no_collar_in_friction_or_directions(caplog):
    hydrogrid.cost_distance(np.pad(HEIGHTS, 1), source=(500005, 4999995), **UTM)
    hydrogrid.accumulate(np.pad(np.ones((5, 5), "uint8"), 1), encoding="esri", **UTM)
    assert "--nodata" not in caplog.text


def test_degrees_without_a_crs_give_a_notice_that_crs_settles(tmp_path, caplog):
    degrees = from_origin(8, 47, 0.001, 0.001)
    dem = write(tmp_path / "dem.tif", HEIGHTS, crs=None, transform=degrees)
    hydrogrid.flow(dem)
    assert "--crs EPSG:4326" in caplog.text
    caplog.clear()
    expected = hydrogrid.flow(HEIGHTS, transform=degrees, crs="EPSG:4326", units="m2")
    assert_same_flow(hydrogrid.flow(dem, crs="EPSG:4326", units="m2"), expected)
    assert "--crs" not in caplog.text


def test_a_river_crosses_a_high_wide_lake():
    """The dam's crest is one float32 step above the spillway, with 3,000 cells of lake behind."""
    level = np.float32(8191.9995)
    heights = np.full((21, 3000), np.nextafter(level, np.float32(np.inf)))
    heights[1:-1, 1:-1], heights[10, -1] = 8000, level
    result = hydrogrid.flow(heights, cluster_size=64, **UTM)
    assert (result.filled.read()[1:-1, 1:-1] == level).all()
    assert result.accumulation.read()[10, -1] == heights.size


def test_counts_pass_15_16_and_24_bits():
    rows, cols = 4099, 4099
    codes = np.full((rows, cols), ESRI["E"], "uint8")
    codes[:, -1] = ESRI["S"]
    counts = hydrogrid.accumulate(codes, encoding="esri", **UTM).read(np.s_[:, cols - 1 :])
    assert counts[-1] > 2**24 and counts[-1] % 2
    np.testing.assert_array_equal(counts[:, 0], cols * np.arange(1, rows + 1))


def test_cell_numbers_pass_31_bits():
    rows, cols = 100_000, 70_001
    grid, where = Grid(rows, cols, 512), Georeference((rows, cols), UTM["transform"], None)
    last = grid.box(grid.count - 1)
    assert (last.row + last.height, last.col + last.width) == (rows, cols)
    assert sum(math.prod(grid.box(n).shape) for n in range(grid.count)) == grid.cells > 2**32
    point = read_points((500000 + 10 * cols - 5, 5000000 - 10 * rows + 5), where)
    assert (point.rows * cols + point.cols).tolist() == [rows * cols - 1]
    layout = TiffLayout(where, Band(np.dtype("uint8")), "none")
    (tile,) = layout.encode(last, Cells(np.zeros(last.shape, "uint8")))
    assert layout.big and tile[0] == layout.count - 1


def total_area(crs, transform):
    result = hydrogrid.flow(HEIGHTS, crs=crs, transform=transform, units="m2")
    return result.accumulation.read()[result.direction.read() == 0].sum()


@pytest.mark.parametrize("north", [0.2, 47, 80, -79.6])
def test_areas_are_not_square_degrees(north):
    edge = np.linspace(0, 0.5, 500)
    outline = np.r_[edge, edge[::-1]], np.repeat([north - 0.4, north], 500)
    expected = pyproj.Geod(ellps="WGS84").polygon_area_perimeter(*outline)[0]
    area = total_area("EPSG:4326", from_origin(0, north, 0.01, 0.01))
    assert area == pytest.approx(expected, rel=1e-7)


def test_areas_are_not_square_feet():
    area = total_area("EPSG:2246", from_origin(1_600_000, 200_000, 30, 20))
    assert area == pytest.approx(HEIGHTS.size * 600 * (1200 / 3937) ** 2, rel=1e-12)


@pytest.mark.parametrize(
    ("crs", "transform", "code"),
    [
        ("EPSG:32633", from_origin(500000, 5000000, 10, 10), "S"),
        ("EPSG:32633", from_origin(500000, 5000000, 10, 30), "E"),
        ("EPSG:4326", from_origin(15, 1, 0.001, 0.001), "S"),
        ("EPSG:4326", from_origin(15, 80, 0.001, 0.001), "E"),
    ],
)
def test_oblong_cells_and_high_latitudes_turn_the_steepest_descent(crs, transform, code):
    heights = np.array([[20, 20, 20], [20, 10, 9], [20, 8, 20]])
    direction = hydrogrid.flow(heights, crs=crs, transform=transform).direction
    assert direction.read()[1, 1] == ESRI[code]


@pytest.mark.parametrize("encoding", ["taudem", "grass", "ldd", "saga", "whitebox"])
def test_another_tools_codes_are_not_silently_taken_for_ours(encoding, tmp_path, caplog):
    slope = np.add.outer(np.arange(9.0), np.arange(9.0) * 0.1) + hills(9, 9) / 2
    theirs = hydrogrid.flow(slope, encoding=encoding, **UTM)
    path = write(tmp_path / "untagged.tif", theirs.direction.read())
    if encoding == "whitebox":
        hydrogrid.accumulate(path)
        assert "whitebox" in caplog.text
    else:
        with pytest.raises(hydrogrid.InputError, match=encoding):
            hydrogrid.accumulate(path)
    np.testing.assert_array_equal(
        hydrogrid.accumulate(path, encoding=encoding), theirs.accumulation
    )
