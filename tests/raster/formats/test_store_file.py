import json
import math
import random
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import rasterio

import hydrogrid
from tests.rasters import UTM, assert_same_flow, hills, read, write


@pytest.fixture
def dem(tmp_path):
    heights = hills(37, 70).astype("int16")
    heights[:16, :32] = -1
    return write(tmp_path / "dem.tif", heights, nodata=-1)


@pytest.mark.parametrize("cluster_size", [4, 16, None])
def test_a_store_stands_in_for_its_raster(dem, cluster_size, tmp_path):
    hydrogrid.tile(dem, tmp_path / "store", cluster_size=cluster_size)
    assert_same_flow(hydrogrid.flow(tmp_path / "store", cluster_size=8), hydrogrid.flow(dem))
    back = hydrogrid.export(tmp_path / "store", tmp_path / "back.tif")
    np.testing.assert_array_equal(read(back.path), read(dem))
    assert (back.crs, back.transform, back.nodata) == (UTM["crs"], UTM["transform"], -1)


def test_clusters_lie_in_z_order_and_invalid_ones_take_no_room(tmp_path):
    numbers = np.array([[0, 1, 4, 5], [2, 3, 6, 7], [8, 9, 10, 11]], np.uint8)
    cells = numbers.repeat(4, axis=0).repeat(4, axis=1)
    hydrogrid.tile(cells, tmp_path / "store", cluster_size=4, nodata=5)
    expected = bytes(number for number in range(12) if number != 5 for _ in range(16))
    assert (tmp_path / "store").read_bytes().endswith(expected)


def test_damage_anywhere_is_noticed_or_harmless(dem, tmp_path):
    store, rng, noticed = tmp_path / "store", np.random.default_rng(0), 0
    whole = hydrogrid.tile(dem, store, cluster_size=16) and store.read_bytes()
    for at in [*range(8, 20), *rng.integers(20, len(whole), 100)]:
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x55]) + whole[at + 1 :]):
            store.write_bytes(damaged)
            try:
                np.testing.assert_array_equal(hydrogrid.Raster(store), read(dem))
            except hydrogrid.InputError:
                noticed += 1
    assert noticed > 210


def test_a_store_of_format_version_1_opens(tmp_path):
    """The file was written by `tile`, and is never to be written again."""
    expected = np.ma.array(np.arange(70).reshape(7, 10) * 3 - 20, dtype="int16")
    expected[:4, 4:8] = expected[6, 0] = np.ma.masked
    back = hydrogrid.export(Path(__file__).with_name("version1.store"), tmp_path / "back.tif")
    with rasterio.open(back.path) as file:
        assert file.read(1, masked=True).tolist() == expected.tolist()
        assert (file.crs, file.transform) == (UTM["crs"], UTM["transform"])
        assert (file.dtypes, file.scales) == (("int16",), (0.5,))


def test_a_fuzzed_header_with_a_good_checksum_is_read_or_refused(dem, tmp_path):
    store, rng, refused = tmp_path / "store", random.Random(0), 0
    whole = hydrogrid.tile(dem, store, cluster_size=16) and store.read_bytes()
    (length,) = struct.unpack_from("<I", whole, 12)
    header = json.loads(whole[20 : 20 + length])
    oddities = [None, True, -1, 0, 3, 2**31, 10**400, 0.5, math.nan, math.inf, "", "x", "1e999"]
    oddities += ["9" * 400, "\ud800", "\0", [], [0] * 6, [math.nan] * 6, {}, {"a": []}, {"bidx": 1}]
    texts = [json.dumps(header | {key: odd}) for key in header for odd in oddities]
    texts += [json.dumps({k: v for k, v in header.items() if k != key}) for key in header]
    texts += ["[" * length, "7", "null"]
    for text in rng.choices([json.dumps(header)], k=100):
        at = rng.randrange(len(text))
        texts.append(text[:at] + rng.choice('"{}[],:-.e09 ') + text[at + 1 :])
    for text in (text.encode() for text in texts):
        # The clusters move with the length of the header.
        index = whole[20 + length :][: 15 * 16]
        moved = b"".join(
            struct.pack("<QII", offset + len(text) - length, *rest)
            for offset, *rest in struct.iter_unpack("<QII", index)
        )
        prefix = whole[:12] + struct.pack("<II", len(text), zlib.crc32(text))
        store.write_bytes(prefix + text + moved + whole[20 + length + len(index) :])
        try:
            cells = hydrogrid.export(store, tmp_path / "back.tif", overwrite=True).read()
        except hydrogrid.InputError:
            refused += 1
        else:
            np.testing.assert_array_equal(cells[16:], read(dem)[16 : len(cells), : cells.shape[1]])
    assert 150 < refused < len(texts) - 50
