"""One DEM in every form gives the same rasters, and a broken file an error that says why."""

import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from affine import Affine
from rasterio.env import GDALVersion
from rasterio.transform import from_origin
from scipy.io import netcdf_file

import hydrogrid
from tests.rasters import UTM, assert_same_flow, hills, read, write


def degree_tile(side, west=10):
    """The grid of DTED and SRTM: one degree, with cell centres on its edges."""
    step = 1 / (side - 1)
    return {
        "crs": "EPSG:4326",
        "transform": from_origin(west - step / 2, 11 + step / 2, step, step),
    }


def holed(side, nodata):
    heights = hills(side, side).astype("int16") - 40
    heights[20:30, 50:55] = nodata
    return heights


TILE, HEIGHTS = degree_tile(121), holed(121, -32767)
COPIES = {
    "strips.tif": {"driver": "GTiff", "blockysize": 3},
    "tiles.tif": {"driver": "GTiff", "tiled": True, "blockxsize": 32, "blockysize": 16},
    "big-endian.tif": {"driver": "GTiff", "endianness": "big", "bigtiff": "yes"},
    "deflate.tif": {"driver": "GTiff", "compress": "deflate", "predictor": 2},
    **{f"{name}.tif": {"driver": "GTiff", "compress": name}
       for name in ("lzw", "zstd", "packbits", "lerc")},
    "cog.tif": {"driver": "COG", "blocksize": 128},
    "dem.asc": {"driver": "AAIGrid"},
    "dem.dt0": {"driver": "DTED"},
    "usgs.dem": {"driver": "USGSDEM"},
    "dem.img": {"driver": "HFA"},
    "packed.img": {"driver": "HFA", "compressed": "yes"},
    "dem.bil": {"driver": "EHdr"},
    "envi.dat": {"driver": "ENVI"},
    "classic.nc": {"driver": "netCDF"},
    "offsets64.nc": {"driver": "netCDF", "format": "NC2", "write_bottomup": "no"},
    "hdf5.nc": {"driver": "netCDF", "format": "NC4", "compress": "deflate"},
    "dem.vrt": {"driver": "VRT"},
}  # fmt: skip


@pytest.fixture(scope="module")
def expected():
    return hydrogrid.flow(HEIGHTS, nodata=-32767, **TILE)


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "Höhen [v2] (été) #1").mkdir()
    return folder


def copy_as(name, folder):
    if name == "usgs.dem" and GDALVersion.runtime().at_least("3.11"):
        pytest.skip("GDAL writes no USGS DEM since 3.11")
    if name == "hdf5.nc" and os.name == "nt":  # where NetCDF-4 needs a path in ASCII
        folder = folder.parent
    clean = write(folder / "clean.tif", HEIGHTS, nodata=-32767, **TILE)
    rasterio.shutil.copy(clean, folder / name, **COPIES[name])
    return folder / name


@pytest.mark.parametrize("name", COPIES)
def test_every_format_gives_the_same_rasters(name, expected, folder):
    result = hydrogrid.flow(copy_as(name, folder), folder / "out", cluster_size=32)
    assert_same_flow(result, expected)
    assert result.filled.transform.almost_equals(TILE["transform"], 1e-9)


@pytest.mark.parametrize("name", [name for name in COPIES if name != "dem.vrt"])
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_truncated_file_is_refused(name, share, folder):
    path = copy_as(name, folder)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    with pytest.raises(hydrogrid.InputError, match="truncated"):
        hydrogrid.fill(path)


def test_srtm_tiles_plain_and_zipped(folder):
    heights = holed(1201, -32768)
    heights.astype(">i2").tofile(folder / "N10E010.hgt")
    with zipfile.ZipFile(folder / "N10E010.hgt.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(folder / "N10E010.hgt", "N10E010.hgt")
    clean = hydrogrid.flow(heights, nodata=-32768, **degree_tile(1201))
    for path in (folder / "N10E010.hgt", folder / "N10E010.hgt.zip"):
        assert_same_flow(hydrogrid.flow(path), clean)
        cut = folder.parent / path.name
        cut.write_bytes(path.read_bytes()[:-5000])
        with pytest.raises(hydrogrid.InputError, match="truncated"):
            hydrogrid.fill(cut)


@pytest.mark.parametrize("name", ["sinmap_grid", "sinmap_grid/hdr.adf", "logan_vrt/output.vrt"])
def test_real_grid_folders_and_vrts(name, reference):
    with rasterio.open(reference / "dems" / name) as dem:
        clean = hydrogrid.flow(dem.read(1, masked=True), transform=dem.transform, crs=dem.crs)
    assert_same_flow(hydrogrid.flow(reference / "dems" / name), clean)


def test_real_srtm_neighbours_share_a_row(reference):
    tiles = [reference / "dems" / f"N{north}E011.hgt.zip" for north in (49, 50)]
    south, north = (read(tile, masked=True) for tile in tiles)
    whole = np.ma.concatenate([north[:-1], south])
    result = hydrogrid.flow(tiles)
    with rasterio.open(tiles[1]) as first:
        assert_same_flow(result, hydrogrid.flow(whole, transform=first.transform, crs=first.crs))


def test_a_missing_vrt_source_is_named(folder):
    path = copy_as("dem.vrt", folder)
    (folder / "clean.tif").unlink()
    with pytest.raises(hydrogrid.InputError, match=r"clean\.tif, which is missing"):
        hydrogrid.fill(path)


def plain_netcdf(path, *variables, records=False):
    """As climate tools write it: rows from the south, no CRS, packed values."""
    with netcdf_file(path, "w") as file:
        if records:
            file.createDimension("time", None)
            file.createVariable("time", "f8", ("time",))[:] = [0, 1]
        for axis, first, units in (("lat", 10, "degrees_north"), ("lon", 10, "degrees_east")):
            file.createDimension(axis, 121)
            coordinates = file.createVariable(axis, "f8", (axis,))
            coordinates[:], coordinates.units = np.linspace(first, first + 1, 121), units
        for name in variables:
            variable = file.createVariable(name, "i2", ("time", "lat", "lon")[not records :])
            variable[:] = np.stack([HEIGHTS[::-1]] * 2) if records else HEIGHTS[::-1]
            variable._FillValue, variable.scale_factor = np.int16(-32767), 0.5
    return path


@pytest.mark.parametrize("records", [False, True])
def test_netcdf_whose_axes_are_in_degrees(records, expected, tmp_path):
    path = plain_netcdf(tmp_path / "dem.nc", "z", records=records)
    assert_same_flow(hydrogrid.flow(path), expected)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(hydrogrid.InputError, match="truncated"):
        hydrogrid.fill(path)


def test_one_of_several_netcdf_variables_must_be_named(expected, tmp_path):
    with pytest.raises(hydrogrid.InputError, match=r"several variables.*bed.*surface") as caught:
        hydrogrid.flow(plain_netcdf(tmp_path / "dem.nc", "bed", "surface"))
    assert_same_flow(hydrogrid.flow(str(caught.value).split()[-1]), expected)


def test_longitudes_from_0_to_360(tmp_path):
    east, west = (
        write(tmp_path / f"{at}.tif", HEIGHTS + 100.0, nodata=-32667, **degree_tile(121, at))
        for at in (250, -110)
    )
    np.testing.assert_allclose(*(hydrogrid.flow(p, units="km2").accumulation for p in (east, west)))
    costs = [hydrogrid.cost_distance(path, source=(-109.5, 10.5)) for path in (east, west)]
    np.testing.assert_allclose(*costs)


@pytest.mark.parametrize(("crs", "grid"), [("EPSG:4326+5773", TILE), ("EPSG:32633+5703", UTM)])
def test_a_compound_crs_is_kept_and_changes_nothing(crs, grid, tmp_path):
    path = write(tmp_path / "dem.tif", HEIGHTS, nodata=-32767, **grid | {"crs": crs})
    weights = write(tmp_path / "weights.tif", np.ones_like(HEIGHTS), **grid)
    result = hydrogrid.flow(path, tmp_path / "out", units="m2", weights=weights)
    assert_same_flow(result, hydrogrid.flow(HEIGHTS, nodata=-32767, units="m2", **grid))
    assert result.filled.crs == hydrogrid.Raster(path).crs != grid["crs"]


def test_a_colour_image_needs_a_band(tmp_path):
    bands = np.stack([hills(20, 30, seed) for seed in range(3)]).astype("uint8")
    profile = {"height": 20, "width": 30, "count": 3, "dtype": "uint8", "photometric": "RGB"}
    with rasterio.open(tmp_path / "relief.tif", "w", **profile, **UTM) as image:
        image.write(bands)
    with pytest.raises(hydrogrid.InputError, match=r"colour image.*--band"):
        hydrogrid.fill(tmp_path / "relief.tif")
    assert_same_flow(
        hydrogrid.flow(tmp_path / "relief.tif", band=2), hydrogrid.flow(bands[1], **UTM)
    )


@pytest.mark.parametrize(
    ("side", "words"), [(2**31 - 1, "beyond the limit"), (10**7, "memory|disk")]
)
def test_a_header_that_claims_an_absurd_size_is_refused_at_once(side, words, tmp_path):
    (tmp_path / "huge.vrt").write_text(
        f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}">'
        '<VRTRasterBand dataType="Float32" band="1"/></VRTDataset>'
    )
    with pytest.raises(hydrogrid.HydrogridError, match=words):
        hydrogrid.flow(tmp_path / "huge.vrt", tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["huge.vrt"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
@pytest.mark.parametrize("tiled", [False, True])
def test_a_mosaic_of_hundreds_of_files_needs_few_handles(tiled, tmp_path):
    heights = hills(18 * 17 + 1, 18 * 17 + 1).astype("int16")
    blocks = {"tiled": True, "blockxsize": 16, "blockysize": 16} if tiled else {}
    for row, col in np.ndindex(18, 18):
        transform = UTM["transform"] * Affine.translation(17 * col, 17 * row)
        tile = heights[17 * row :, 17 * col :][:18, :18]
        write(tmp_path / f"{row}_{col}.tif", tile, transform=transform, **blocks)
    script = (
        "import glob, resource, hydrogrid\n"
        "resource.setrlimit(resource.RLIMIT_NOFILE, (128, 128))\n"
        "hydrogrid.flow(glob.glob('*.tif'), 'out', workers=8, cluster_size=64, scratch='work')"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=300)
    result = [
        hydrogrid.Raster(tmp_path / "out" / f"{n}.tif")
        for n in ("filled", "direction", "accumulation")
    ]
    assert_same_flow(result, hydrogrid.flow(heights, **UTM))
