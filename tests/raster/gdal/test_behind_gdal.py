"""What reaches hydrogrid only through GDAL: files in archives, and the sources of a VRT."""

import gzip
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_array_equal
from rasterio.transform import from_origin

import hydrogrid
from tests.rasters import UTM, write

ESRI = "ncols 3\r\nNROWS 2\r\nxllcorner 0\r\nyllcorner 0\r\ncellsize 1\r\n"
GRASS = "north: 2\nsouth: 0\neast: 3\nwest: 0\nrows: 2\ncols: 3\n"


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def vrt(shape, sources):
    """Of float cells with no nodata value. `sources` maps a file to its row, column and shape."""
    parts = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename>'
        f'<SourceBand>1</SourceBand><SrcRect xOff="0" yOff="0" xSize="{cols}" ySize="{rows}"/>'
        f'<DstRect xOff="{col}" yOff="{row}" xSize="{cols}" ySize="{rows}"/></SimpleSource>'
        for name, (row, col, rows, cols) in sources.items()
    )
    Path("all.vrt").write_text(
        f'<VRTDataset rasterXSize="{shape[1]}" rasterYSize="{shape[0]}">'
        f'<VRTRasterBand dataType="Float32" band="1">{parts}</VRTRasterBand></VRTDataset>'
    )
    return "all.vrt"


def wrapped(text, how):
    Path("grid.asc").write_bytes(text.encode())
    if how == "gzip":
        Path("grid.asc.gz").write_bytes(gzip.compress(text.encode()))
        return f"/vsigzip/{Path.cwd()}/grid.asc.gz"  # GDAL remembers an archive by its name
    with zipfile.ZipFile("grid.zip", "w") as archive:
        archive.write("grid.asc")
    return "/vsizip/grid.zip/grid.asc" if how == "zip" else vrt((2, 3), {"grid.asc": (0, 0, 2, 3)})


@pytest.mark.parametrize("how", ["zip", "gzip", "vrt"])
@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (ESRI + "1 2 3\r\n4 5 6E0\r\n", None),
        (GRASS + "null: *\nmultiplier: 1\n1 2 3\n4 5 6", None),
        (ESRI + "1 2 3\n4 NA 6\n", "words"),
        (GRASS + "1 2 3\n4 * 6\n", "words"),
        (GRASS + "multiplier: 0.1\n1 2 3\n4 5 6\n", "multiplier"),
        (ESRI + "1 2 3\n4 5 6\n7 8 9\n", "more values"),
    ],
)
def test_an_ascii_grid_that_gdal_would_misread_is_refused(text, fault, how):
    if fault is None:
        assert hydrogrid.Raster(wrapped(text, how)).read().tolist() == [[1, 2, 3], [4, 5, 6]]
    else:
        with pytest.raises(hydrogrid.InputError, match=f"{fault}.*Give the ASCII grid itself"):
            hydrogrid.Raster(wrapped(text, how))


@pytest.mark.parametrize("missing", [None, (1, 1), (0, 0), (2, 2)])
def test_cells_that_no_source_covers_are_invalid(missing):
    tile, gap = np.full((4, 5), 9, np.float32), np.zeros((3, 3), bool)
    gap[missing or ()] = missing is not None
    tiles = {write(f"{r}{c}.tif", tile): (4 * r, 5 * c, 4, 5) for r, c in np.argwhere(~gap)}
    filled = hydrogrid.fill(vrt((12, 15), tiles), cluster_size=4, **UTM).read()
    assert_array_equal(filled, np.where(np.kron(gap, np.ones((4, 5))), np.nan, 9))
    assert hydrogrid.Raster("all.vrt").source.band.masked == gap.any()


@pytest.mark.parametrize(("unit", "told"), [("ft", True), ("metre", False)])
def test_a_source_without_a_unit_beside_one_in_feet_gets_a_notice(caplog, unit, told):
    tile = np.ones((2, 2), np.float32)
    with rasterio.open(write("east.tif", tile), "r+") as east:
        east.units = [unit]
    hydrogrid.Raster(vrt((2, 4), {write("west.tif", tile): (0, 0, 2, 2), "east.tif": (0, 2, 2, 2)}))
    assert ("west.tif, which has no unit" in caplog.text) == told


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ([-9999, -12345], "-9999"),
        ([-99999], "-99999"),
        ([32767], "32767"),
        ([9.96921e36], "9.96921e+36"),
        ([-10000, 32768], None),
    ],
)
def test_customary_nodata_values_get_a_notice_wherever_they_lie(caplog, values, said):
    z = np.full((9, 9), 5.0)
    z[3, : len(values)] = values
    hydrogrid.slope(z, cluster_size=4, **UTM)
    assert [message.split()[-1] for message in caplog.messages] == [f"{said}."] * bool(said)


def test_untagged_nodata_is_seen_before_a_tile_is_interpolated(caplog):
    coarse = np.full((4, 4), 5.0)
    coarse[1, 1] = -9999
    east = write("east.tif", coarse, transform=from_origin(500080, 5000000, 20, 20))
    hydrogrid.fill([write("west.tif", np.full((8, 8), 5.0)), east], resample=True)
    assert "east.tif holds -9999" in caplog.text
