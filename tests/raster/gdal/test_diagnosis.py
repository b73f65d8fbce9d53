"""A file that cannot be read is called what it is, and a truncated one is never read as zeros."""

import gzip
import os
import shutil
import zipfile

import numpy as np
import pyogrio
import pytest
import rasterio
import rasterio.shutil
import shapely
from rasterio.vrt import WarpedVRT

import hydrogrid
from hydrogrid.raster.opening import open_source
from tests.rasters import hills, write

HEIGHTS = hills(40, 41).astype("int16")  # so narrow that GDAL would read it all in one go
FORMATS = {
    "a.dat": ("ENVI", "a.dat"), "a.bil": ("EHdr", "a.bil"), "a.sdat": ("SAGA", "a.sdat"),
    "a.rst": ("RST", "a.rst"), "a.ers": ("ERS", "a"), "6.grd": ("GSBG", "6.grd"),
    "7.grd": ("GS7BG", "7.grd"), "text.grd": ("GSAG", "text.grd"), "a.bt": ("BT", "a.bt"),
    "a.grd": ("RRASTER", "a.gri"), "a.xyz": ("XYZ", "a.xyz"), "a.gpkg": ("GPKG", "a.gpkg"),
    "a.png": ("PNG", "a.png"), "a.tif": ("GTiff", "a.tif"), "a.nc": ("netCDF", "a.nc"),
    "a.asc": ("AAIGrid", "a.asc"),
}  # fmt: skip


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "new! [Höhen] (2)").mkdir()
    return folder


def error_of(raster):
    with pytest.raises(hydrogrid.InputError) as caught:
        hydrogrid.Raster(raster).read()
    return str(caught.value).replace(os.path.dirname(str(raster)), "").replace(os.sep, "/")


def copy_as(path, driver):
    if driver == "GS7BG":  # GDAL 3.12 fails to copy to it
        return write(path, HEIGHTS, driver=driver)
    clean = write(path.with_name("clean.tif"), HEIGHTS.astype("u1" if driver == "PNG" else "i2"))
    rasterio.shutil.copy(clean, path, driver=driver)
    return path


def vrt_of(path):
    rasterio.shutil.copy(path, f"{path}.vrt", driver="VRT")
    return f"{path}.vrt"


def nested_vrt_of(path):
    """GDAL's copy of a VRT would name that VRT's sources instead."""
    inner = vrt_of(path)
    outer = path.with_name("outer.vrt")
    with open(inner, encoding="utf-8") as file:
        outer.write_text(file.read().replace(f">{path.name}<", f">{path.name}.vrt<"), "utf-8")
    return outer


@pytest.mark.parametrize("name", FORMATS)
def test_a_truncated_file_alone_and_behind_vrts(name, folder):
    driver, data = FORMATS[name]
    path = copy_as(folder / name, driver)
    rasters = path, nested_vrt_of(path)
    for raster in rasters:
        np.testing.assert_array_equal(hydrogrid.Raster(raster), HEIGHTS)
    os.truncate(folder / data, (folder / data).stat().st_size * 2 // 3 - 7)
    for raster in rasters:
        assert "is truncated" in error_of(raster)


def test_a_truncated_file_behind_a_warped_vrt(folder):
    path = copy_as(folder / "a.dat", "ENVI")
    with rasterio.open(path) as dataset, WarpedVRT(dataset, crs="EPSG:32632") as warped:
        rasterio.shutil.copy(warped, folder / "warped.vrt", driver="VRT")
    assert str(folder / "a.hdr") in open_source(folder / "warped.vrt").paths
    os.truncate(path, 3000)
    assert "a.dat, a source of /warped.vrt, is truncated" in error_of(folder / "warped.vrt")


def test_one_byte_missing_behind_a_header(folder):
    path, header = copy_as(folder / "a.dat", "ENVI"), folder / "a.hdr"
    path.write_bytes(bytes(500) + path.read_bytes())
    header.write_bytes(header.read_bytes().replace(b"offset = 0", b"offset = 500"))
    (folder / "raw.vrt").write_text(
        '<VRTDataset rasterXSize="41" rasterYSize="40"><VRTRasterBand dataType="Int16" band="1" '
        'subClass="VRTRawRasterBand"><SourceFilename relativeToVRT="1">a.dat</SourceFilename>'
        "<ImageOffset>500</ImageOffset></VRTRasterBand></VRTDataset>"
    )
    for raster in (path, folder / "raw.vrt"):
        np.testing.assert_array_equal(hydrogrid.Raster(raster), HEIGHTS)
    os.truncate(path, 499 + HEIGHTS.nbytes)
    assert "is truncated" in error_of(path) and "is truncated" in error_of(folder / "raw.vrt")


def test_truncated_cells_in_a_zip_or_gzip(folder):
    path = copy_as(folder / "a.dat", "ENVI")
    whole = path.read_bytes()
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        archive.writestr("a.dat", whole[:3000])
        archive.write(folder / "a.hdr", "a.hdr")
    assert "is truncated" in error_of(f"/vsizip/{folder}/a.zip/a.dat")
    with open(folder / "a.hdr", "a") as header:
        print("file compression = 1", file=header)
    path.write_bytes(gzip.compress(whole))
    np.testing.assert_array_equal(hydrogrid.Raster(path), HEIGHTS)
    path.write_bytes(gzip.compress(whole)[:-200])
    assert "is truncated" in error_of(path)


@pytest.mark.parametrize("part", ["w001001.adf", "w001001x.adf"])
def test_a_truncated_arc_info_grid(part, reference, folder):
    grid = shutil.copytree(
        reference / "dems/sinmap_grid", folder / "g", copy_function=shutil.copyfile
    )
    open_source(grid)
    os.truncate(grid / part, (grid / part).stat().st_size - 40)
    assert "is truncated" in error_of(grid)


def test_the_files_behind_nested_vrts_count_as_the_rasters(folder):
    path = copy_as(folder / "a.dat", "ENVI")
    before = open_source(outer := nested_vrt_of(path))
    assert {str(path), str(folder / "a.hdr")} <= set(before.paths)
    os.utime(path, (0, 0))
    assert open_source(outer).identity != before.identity
    path.unlink()
    assert "a.dat, which is missing" in error_of(outer)


def test_an_srtm_zip_that_a_browser_has_renamed(folder):
    with zipfile.ZipFile(folder / "N10E010 (1).hgt.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("N10E010.hgt", b"\x01\x02" * 1201**2)
    tile = hydrogrid.Raster(folder / "N10E010 (1).hgt.zip")
    assert tile.read()[5, 5] == 258 and tile.transform.c == pytest.approx(10 - 1 / 2400)


def test_what_is_not_truncated_is_not_called_so(folder):
    (folder / "empty.tif").touch()
    (folder / "page.tif").write_text("<html>Please log in</html")
    (folder / "inside").mkdir()
    damaged = write(folder / "bad.tif", HEIGHTS, compress="deflate")
    damaged.write_bytes(damaged.read_bytes().replace(b"\x78\x9c", b"\xff\xff"))
    with zipfile.ZipFile(folder / "tiles.zip", "w") as archive:
        archive.write(damaged, "dem.tif")
    (folder / "long.asc").write_text("ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2")
    for name, words in {
        "empty.tif": "is empty",
        "page.tif": "is not a raster",
        "inside": "is a folder",
        "bad.tif": "is damaged: it cannot be read near row 0, column 0 (x 500005, y 4999995)",
        "tiles.zip": "tiles.zip/dem.tif",
        "long.asc": "holds 2 values",
        "absent.tif": "does not exist",
    }.items():
        assert words in (said := error_of(folder / name)) and "truncated" not in said


def test_a_file_that_may_not_be_read(folder, monkeypatch):
    (folder / "a.tif").write_text("as GDAL sees a file that it may not open")
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.R_OK)  # root may read any
    assert "permission denied" in error_of(folder / "a.tif")


def write_points(path, **options):
    points = shapely.to_wkb([shapely.Point(11, 50)])
    pyogrio.raw.write(path, points, [], [], geometry_type="Point", crs="EPSG:4326", **options)
    return path


@pytest.mark.parametrize(
    "suffix", ["gpkg", "shp", "geojson", "json", "geojsonl", "fgb", "kml", "gml", "gdb", "shp.zip"]
)
def test_a_vector_file_in_a_rasters_place(suffix, tmp_path):
    driver = {"gdb": "OpenFileGDB", "kml": "KML", "json": "GeoJSON"}.get(suffix)
    assert "is a vector file" in error_of(write_points(tmp_path / f"a.{suffix}", driver=driver))


@pytest.mark.parametrize(
    "rows", ["x,y\n1,2\n", "lon,lat,area\n11.31,50.2,7\n11.9,50.77,8\n11.02,49.1,3\n"]
)
def test_a_table_of_points_in_a_rasters_place(rows, tmp_path):
    (tmp_path / "a.csv").write_text(rows)
    assert "vector file" in error_of(tmp_path / "a.csv")


def test_a_geopackage_of_tiles_and_features_is_a_raster(tmp_path):
    path = write_points(copy_as(tmp_path / "a.gpkg", "GPKG"), layer="gauges")
    np.testing.assert_array_equal(hydrogrid.Raster(path), HEIGHTS)
