"""Any bytes, given as an ASCII grid or a store, yield cells or a plain error, in little memory."""

import json
import re
import struct
import tracemalloc
import warnings
import zlib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from rasterio.crs import CRS

import hydrogrid
from hydrogrid.raster.formats.ascii_grid import AsciiGridSource
from hydrogrid.raster.height_units import metres_per_height
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.opening import open_source
from hydrogrid.raster.validity import Validity
from hydrogrid.store.grid import Box
from tests.rasters import UTM

MOST_MEMORY = 2**24  # bytes, for files of a few thousand

ESRI = b"ncols 3\nnrows 2\nxllcorner 10\nyllcorner 20\ncellsize 5\nNODATA_value -9\n"
ESRI += b"1 2.5 3\n4 -9 6e1\n"
GRASS = (
    b"north: 50:30N\nsouth: 50N\neast: 11:00:30E\nwest: 1W\nrows: 2\ncols: 3\n"
    b"null: x\ntype: float\nmultiplier: 2\n1 * 3\n4 x 6,5\n"
)
WORDS = [
    *b"0 -1 1e308 -1e308 1e999 1e-320 0e999 nan inf * . , - 1d2 1.5 4294967296".split(),
    *b"99:99N 1:2:3S 0E".split(),
    *b"dx dy xllcenter zunits null: type: double rows: multiplier: ; : \0 \1 \x1a \xff".split(b" "),
    *(b"9" * 400, b"\n", b"\r", b" ", b"", "\ufeff".encode(), "\u0663".encode(), "\u2003".encode()),
]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """A file to overwrite. The kernels are compiled first, as that takes memory of its own."""
    path = tmp_path_factory.mktemp("fuzz") / "raster"
    for text in (ESRI, GRASS, ESRI.replace(b"2.5", b"1e99"), ESRI.replace(b"2.5", b"2")[:-3]):
        path.write_bytes(text)
        use(open_source(path))
    return path


def use(source):
    """Do with a source what every job does, and read its corners."""
    rows, cols = source.georeference.shape
    height, width = min(rows, 9), min(cols, 9)
    for box in (Box(0, 0, height, width), Box(rows - height, cols - width, height, width)):
        cells = source.read_north_up(box)
        assert cells.values.shape == box.shape and cells.values.dtype == source.band.dtype
        Validity(source.band, source.name).floats(cells)
    source.close()
    Lengths(source.georeference).check(source.name)
    Lengths(source.georeference).rows(0, height)
    assert metres_per_height(source, None) > 0 and str(source.georeference)


def survives(path, content, opener=open_source):
    path.write_bytes(content)
    tracemalloc.start()
    try:
        with suppress(hydrogrid.HydrogridError), warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            use(opener(str(path)))
        assert tracemalloc.get_traced_memory()[1] < MOST_MEMORY
    finally:
        tracemalloc.stop()


def spliced(content, splices):
    for at, length, new in splices:
        at %= len(content) + 1
        content = content[:at] + new + content[at + length :]
    return content


def splices(pieces):
    return st.lists(st.tuples(st.integers(0, 4000), st.integers(0, 8), pieces), max_size=4)


@st.composite
def grids(draw):
    """A valid grid with some words replaced, some bytes changed, and in any encoding."""
    lines = [line.split() for line in draw(st.sampled_from([ESRI, GRASS])).splitlines()]
    for _ in range(draw(st.integers(0, 3))):
        line = draw(st.sampled_from(lines))
        line[-1] = draw(st.sampled_from(WORDS) | st.floats().map(lambda x: repr(x).encode()))
    content = b"\n".join(map(b" ".join, lines))
    if encoding := draw(st.sampled_from([None, None, None, "utf-16", "utf-16-be", "utf-32"])):
        content = content.decode("latin-1").encode(encoding)
    return spliced(content, draw(st.just([]) | splices(st.sampled_from(WORDS) | st.binary())))


@given(grids())
def test_a_changed_ascii_grid(path, content):
    survives(path, content)


@given(st.sampled_from([b"", b"ncols ", b"north: ", ESRI[:-16], GRASS[:-14]]), st.binary())
def test_random_bytes_as_an_ascii_grid(path, start, rest):
    survives(path, start + rest, AsciiGridSource)


@pytest.fixture(scope="module")
def store(path):
    """The header and the four clusters of a valid store."""
    cells = np.ma.masked_equal(np.arange(42, dtype="int16").reshape(6, 7), 9)
    hydrogrid.tile(cells, path.with_name("store"), cluster_size=4, **UTM)
    content = path.with_name("store").read_bytes()
    index = 20 + struct.unpack_from("<I", content, 12)[0]
    records = struct.iter_unpack("<QII", content[index : index + 64])
    return content[20:index], [content[start : start + length] for start, length, _ in records]


def sealed(header, clusters, records=None):
    """A store whose checksums are right, whatever its header and its index records say."""
    start, body = 20 + len(header) + 16 * len(clusters), b"".join(clusters)
    index, at = b"", start
    for number, cluster in enumerate(clusters):
        offset, length = (records or {}).get(number, (at, len(cluster)))
        data = body[max(offset - start, 0) :][:length]
        index += struct.pack("<QII", offset, length, zlib.crc32(struct.pack("<Q", number) + data))
        at += len(cluster)
    return (
        b"HYDROGRD"
        + struct.pack("<III", 1, len(header), zlib.crc32(header))
        + header
        + index
        + body
    )


def test_the_sealed_store_is_read(path, store):
    path.write_bytes(sealed(*store))
    assert hydrogrid.Raster(path).read()[5, 6] == 41


@given(splices(st.binary(max_size=8)), st.none() | st.integers(8, 2500))
def test_a_changed_store(path, store, changes, length):
    survives(path, spliced(sealed(*store), changes)[:length])


@given(splices(st.binary(max_size=4) | st.sampled_from(WORDS)), st.none() | st.binary())
def test_a_store_with_any_text_for_a_header(path, store, changes, text):
    survives(path, sealed(spliced(store[0] if text is None else text, changes), store[1]))


KEYS = (
    "rows cols cluster_size dtype transform crs nodata masked scale offset units description tags"
)
EXTREMES = [1, 3, 5, 16384, 2**31, 10**400, "uint64", "float64", "nan", "1e999", "9" * 20, "\ud800"]
VALUES = st.recursive(
    st.sampled_from(EXTREMES) | st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(st.text(), inner, max_size=2),
    max_leaves=6,
) | st.lists(st.floats(), min_size=6, max_size=6)
RECORDS = st.tuples(
    st.integers(0, 2500) | st.integers(0, 2**64 - 1), st.integers(0, 40) | st.integers(0, 2**32 - 1)
)


@given(
    st.dictionaries(st.sampled_from(KEYS.split()), VALUES, max_size=3),
    st.dictionaries(st.integers(0, 3), RECORDS, max_size=2),
)
@example({"rows": 16384, "cols": 16384, "cluster_size": 16384}, {0: (0, 0)})
@example({"transform": [0, 1, 0, 1, 0, 2.0**52]}, {})
@example({"transform": [2e307, 0, 0, 0, 1, 0]}, {})
def test_a_store_with_any_values_in_its_header_and_index(path, store, values, records):
    header = json.dumps(json.loads(store[0]) | values).encode()
    survives(path, sealed(header, store[1], records))


CRSS = ["EPSG:32633", "EPSG:4326", "EPSG:3857", "EPSG:2246+6360"]
CRS_WORDS = ["0", "-1", "1e300", "1e-300", "91", "3", "up", "down", "Cartesian", "LENGTHUNIT", "x"]


@given(
    st.sampled_from(CRSS),
    st.dictionaries(st.integers(0, 400), st.sampled_from(CRS_WORDS), max_size=3),
)
@example("EPSG:32633", {400: "1e300"})
@example("EPSG:2246+6360", {272: "-1"})
@example("EPSG:2246+6360", {95: "0"})
def test_a_store_with_a_changed_crs(path, store, crs, changes):
    parts = re.split(r'("[^"]*"|[\w.+-]+)', CRS.from_string(crs).to_wkt(version="WKT2_2019"))
    for at, word in changes.items():
        parts[2 * (at % (len(parts) // 2)) + 1] = word
    values = {"crs": "".join(parts), "transform": [0.1, 0, 10, 0, -0.1, 50]}
    survives(path, sealed(json.dumps(json.loads(store[0]) | values).encode(), store[1]))
