import shutil
import subprocess
import sys
import zipfile

import geopandas
import numpy as np
import pytest
import rasterio
import shapely

from hydrogrid.vector.recognition import holds_features

POINT = shapely.Point(8.5, 47.5)
FRAME = geopandas.GeoDataFrame({"n": [1]}, geometry=[POINT], crs=4326)


def raster(path, driver):
    where = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.1, 0, 8, 0, -0.1, 48)}
    with rasterio.open(path, "w", driver, 4, 4, 1, dtype="uint8", **where) as file:
        file.write(np.ones((1, 4, 4), "uint8"))
    return path


def test_the_content_tells_where_the_extension_does_not(tmp_path):
    (tmp_path / "shapes").mkdir()
    for name in ("shapes/a.shp", "a.gpkg", "a.geojsonl"):
        FRAME.to_file(tmp_path / name)
    FRAME.to_file(tmp_path / "a.gdb", driver="OpenFileGDB")
    shutil.copy(tmp_path / "a.geojsonl", tmp_path / "download")
    shutil.make_archive(tmp_path / "a", "zip", tmp_path, "shapes")
    (tmp_path / "a.txt").write_text("x,y\n1,2\n")
    for name in ("shapes", "a.gpkg", "a.geojsonl", "a.gdb", "download", "a.zip", "a.txt", "no.shp"):
        assert holds_features(tmp_path / name), name

    raster(tmp_path / "b.gpkg", "GPKG"), raster(tmp_path / "b.txt", "AAIGrid")
    raster(tmp_path / "b.rst", "RST")
    with zipfile.ZipFile(tmp_path / "N47E008.hgt.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("N47E008.hgt", bytes(2 * 1201**2))
    for name in ("b.gpkg", "b.txt", "b.rst", "N47E008.hgt.zip", "no.tif", "no"):
        assert not holds_features(str(tmp_path / name)), name


@pytest.mark.parametrize(
    "given", [POINT, [POINT], np.array([POINT]), FRAME, FRAME.geometry, POINT.__geo_interface__]
)
def test_objects_with_geometries_are_features(given):
    assert holds_features(given)


@pytest.mark.parametrize("given", [np.ones((2, 2)), (1, 2), "1,2", ["a.tif", "b.tif"], None])
def test_other_objects_are_not(given):
    assert not holds_features(given)


def test_a_raster_is_told_without_the_vector_libraries(tmp_path):
    paths = raster(tmp_path / "a.tif", "GTiff"), raster(tmp_path / "a.rst", "RST")
    script = """if True:
        import sys
        from hydrogrid.vector.recognition import holds_features
        print(any(map(holds_features, sys.argv[1:])), {"shapely", "pyogrio"} & set(sys.modules))
    """
    assert subprocess.check_output([sys.executable, "-c", script, *paths]).split() == [
        b"False",
        b"set()",
    ]
