"""ASCII grids give their values however they were saved, or an error that names the fault."""

import random

import numpy as np
import pytest
import rasterio
import rasterio.shutil

import hydrogrid
from hydrogrid.raster.formats import ascii_grid
from tests.rasters import UTM, assert_same_flow, hills, write

HEIGHTS = (hills(12, 15) - 54.75).astype("f4")
HEIGHTS[3, 4] = -9999
HEADER = "ncols 15\nnrows 12\nxllcorner 500000.0\nyllcorner 4999880.0\ncellsize 10.0\n"
HEADER += "NODATA_value -9999\n"
BODY = "".join(" ".join(f"{value:g}" for value in row) + "\n" for row in HEIGHTS)
TEXT = HEADER + BODY
FORMS = {
    "plain": TEXT,
    "CRLF": TEXT.replace("\n", "\r\n"),
    "CR": TEXT.replace("\n", "\r"),
    "byte-order mark": "\ufeff" + TEXT,
    "UTF-16": TEXT.encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "capitals": HEADER.upper() + BODY,
    "one centre": TEXT.replace("xllcorner 500000", "xllcenter 500005"),
    "both centres": TEXT.replace("orner 500000", "enter 500005").replace(
        "orner 4999880", "enter 4999885"
    ),
    "decimal commas": "\ufeff" + TEXT.replace(".", ",").replace("\n", "\r\n"),
    "commas below points": HEADER + BODY.replace(".", ","),
    "semicolons": TEXT.replace(".", ",").replace(" ", ";"),
    "tabs": TEXT.replace(" ", "\t"),
    "indented": "\n  " + TEXT.replace("\n", "\n  "),
    "one line": HEADER + BODY.replace("\n", " ").strip(),
    "DOS end mark": TEXT + "\x1a",
    "dx and dy": TEXT.replace("cellsize 10.0", "dx 10\ndy 1e1"),
    "another order": "cellsize 10\n" + TEXT.replace("cellsize 10.0\n", ""),
    "nodata as a word": TEXT.replace("-9999", "NaN"),
    "NA": HEADER + BODY.replace("-9999", "NA"),
    "float32's limit": HEADER.replace("-9999", "-3.40282e+38")
    + BODY.replace("-9999", "-3.4028235E38"),
    "float64's limit": TEXT.replace("-9999", "-1.7976931348623157e+308"),
}


@pytest.fixture
def grid(tmp_path):
    def save(content):
        path = tmp_path / "dem.asc"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_every_way_of_saving_gives_the_same_flow(content, grid):
    result = hydrogrid.flow(grid(content), crs=UTM["crs"])
    assert result.filled.transform == UTM["transform"]
    assert_same_flow(result, hydrogrid.flow(HEIGHTS, nodata=-9999, **UTM))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXT[:-40], "truncated"),
        (TEXT + "1 2 3", "holds 183 values"),
        (HEADER.replace("12", "2000000000") + BODY, "claims 2,000,000,000 rows"),
        (HEADER + BODY.replace("-9999", "n/v"), "line 10 has 'n/v'"),
        (HEADER + BODY.replace("-9999", "\u22129999"), "line 10 has '\u22129999'"),
        (HEADER + BODY.replace("-9999", "1,234"), "line 10 has '1,234', with another decimal"),
        (HEADER + BODY.replace(" ", ","), "line 7 .* no number"),
        (TEXT.replace("cellsize 10.0\n", ""), "lacks cellsize"),
        (TEXT.replace("cellsize 10.0", "cellsize 0"), "no size"),
        (TEXT.replace("ncols 15", "ncols 1.5"), "1.5 for ncols"),
    ],
    ids=lambda value: value if len(value) < 50 else "",
)
def test_a_fault_is_named(content, words, grid):
    with pytest.raises(hydrogrid.InputError, match=words):
        hydrogrid.fill(grid(content))


@pytest.mark.parametrize("dtype", ["int32", "float32"])
def test_what_gdal_writes_is_read_as_gdal_reads_it(dtype, tmp_path, monkeypatch):
    monkeypatch.setattr(ascii_grid, "_CHUNK", 1000)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(40, 300)) * 10.0 ** rng.integers(-9, 9, (40, 300))
    clean = write(tmp_path / "dem.tif", values.astype(dtype), nodata=-1, scale=0.5)
    rasterio.shutil.copy(clean, tmp_path / "dem.asc", driver="AAIGrid")
    ours = hydrogrid.export(tmp_path / "dem.asc", tmp_path / "out.tif", cluster_size=16)
    with rasterio.open(tmp_path / "dem.asc") as theirs, rasterio.open(ours.path) as copy:
        np.testing.assert_array_equal(ours, theirs.read(1), strict=True)
        np.testing.assert_array_equal(
            hydrogrid.Raster(theirs).read(((7, 20), (31, 90))), theirs.read(1)[7:20, 31:90]
        )
        assert (ours.transform, ours.nodata, copy.scales) == (theirs.transform, -1, theirs.scales)
        assert ours.crs == UTM["crs"]


def test_sources_may_be_an_ascii_grid_called_txt(tmp_path):
    (tmp_path / "sources.txt").write_text(HEADER + "0 " * 179 + "5")
    costs = hydrogrid.cost_distance(np.ones((12, 15)), sources=tmp_path / "sources.txt", **UTM)
    assert np.asarray(costs)[-1, -3:].tolist() == [20, 10, 0]


def test_fuzzed_grids_give_pythons_values_or_a_plain_error(grid):
    rng, accepted = random.Random(0), 0
    for _ in range(600):
        text = list(TEXT)
        text[rng.randrange(len(TEXT) if rng.random() < 0.7 else len(HEADER))] = rng.choice(
            ["", " ", "\n", "-", "+", ".", "e", "E5", "7", "x", "\xe9", "9" * 30, "e999"]
        )
        words = "".join(text).split()
        try:
            values = hydrogrid.Raster(grid("".join(text))).read()
        except hydrogrid.InputError:
            continue
        accepted += 1
        expected = np.array([float(word) for word in words[-values.size :]])
        np.testing.assert_allclose(values.ravel(), expected, rtol=1e-7, atol=1e-40)
    assert 100 < accepted < 500


GRASS = "north: 40\nsouth: 20\neast: 130\nwest: 100\nrows: 2\ncols: 3\n"


@pytest.mark.parametrize(
    ("text", "dtype"),
    [
        (GRASS + "1 * 3\n4 5 6\n", "float32"),
        (GRASS + "null: -1\n1 -1 3\n4 5 6", "int32"),
        (GRASS + "null: -\ntype: double\n1 - 3\n4 5 6", "float64"),
        (GRASS + "null: 99\ntype: int\nmultiplier: 0.5\n2 99 6\n8 10 12", "float32"),
        ("\ufeff" + GRASS.upper().replace("\n", "\r\n") + "1,0 * 3,0\r\n4 5 6\r\n", "float32"),
        ("proj: 1\nzone: 33\n" + GRASS.replace(": ", ":") + "1 * 3 4 5 6", "float32"),
    ],
)
def test_grass_grids(text, dtype, tmp_path):
    (tmp_path / "dem.txt").write_bytes(text.encode())
    grid = hydrogrid.Raster(tmp_path / "dem.txt")
    assert grid.read(masked=True).tolist() == [[1, None, 3], [4, 5, 6]]
    assert (grid.dtype, grid.transform[:6]) == (dtype, (10, 0, 100, 0, -10, 40))


def test_grass_bounds_in_degrees_minutes_and_seconds(tmp_path):
    bounds = "north: 0:30N\nsouth: 1:30S\neast: 178:07:30W\nwest: 178:52:30.0E\n"
    (tmp_path / "dem.txt").write_text(bounds + "rows: 2\ncols: 3\n1 2 3\n4 5 6\n")
    grid = hydrogrid.Raster(tmp_path / "dem.txt")
    assert grid.transform[:6] == pytest.approx((1, 0, 178.875, 0, -1, 0.5))
    assert grid.crs == "EPSG:4326"
