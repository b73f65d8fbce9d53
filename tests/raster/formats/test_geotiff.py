from contextlib import closing

import numpy as np
import pytest
import rasterio
from rasterio.crs import CRS

import hydrogrid
from hydrogrid.raster.formats.geotiff import TiffLayout, write_geotiff
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.source import Band, Cells
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.grid import Box
from tests.rasters import UTM, hills, read


def layout(shape, compress="none", masked=False):
    where = Georeference(shape, UTM["transform"], CRS.from_string(UTM["crs"]))
    return TiffLayout(where, Band(np.dtype("int16"), masked=masked), compress)


def test_bigtiff_is_chosen_only_when_needed():
    assert layout((50_000, 50_000)).big and not layout((20_000, 20_000)).big


@pytest.mark.parametrize("big", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (20, 600), (513, 1030)])
@pytest.mark.parametrize("compress", ["none", "deflate", "zstd"])
def test_gdal_reads_back_values_and_mask(compress, shape, big, tmp_path):
    values, tiff = hills(*shape).astype("int16"), layout(shape, compress, masked=True)
    tiff.big = big
    with closing(DiskFile(tmp_path / "a.tif")) as file:
        write_geotiff(file, tiff, tiff.encode(Box(0, 0, *shape), Cells(values, values % 3 == 0)))
    back = read(tmp_path / "a.tif", masked=True)
    np.testing.assert_array_equal(back.data, values)
    np.testing.assert_array_equal(back.mask, values % 3 == 0)


def test_a_crs_beyond_geotiffs_keys_survives(tmp_path):
    crs = CRS.from_proj4("+proj=eqearth +lon_0=11 +datum=WGS84")
    hydrogrid.fill(hills(9, 9), tmp_path / "a.tif", transform=UTM["transform"], crs=crs)
    with rasterio.open(tmp_path / "a.tif") as saved:
        assert saved.crs == crs


def test_nodata_is_no_minimum(tmp_path):
    values = np.zeros((16, 2 * 512), np.uint16)
    values[3, 700:703] = 7, 65535, 5
    where = Georeference(values.shape, rasterio.Affine.scale(2, -2), None)
    layout = TiffLayout(where, Band(values.dtype, 0), "none")
    with closing(DiskFile(path := tmp_path / "wide.tif")) as file:
        write_geotiff(file, layout, layout.encode(Box(0, 0, *values.shape), Cells(values)))
    with rasterio.open(path) as written:
        np.testing.assert_array_equal(written.read(1), values)
        assert written.tags(1) == {"STATISTICS_MINIMUM": "5", "STATISTICS_MAXIMUM": "65535"}
