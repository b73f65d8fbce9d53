"""Geometries as a GeoPackage stores them: a header with the CRS and the bounds, and then WKB."""

import struct
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.vector.access import vector_library
from hydrogrid.vector.ragged import Ragged

_LITTLE_ENDIAN, _HAS_BOX, _EMPTY = 1, 2, 16  # flags in the header
_LINE_STRING, _POLYGON, _MULTI_POLYGON = 2, 3, 6
_TO_MULTI = 3  # what the code of a multi-geometry has more than that of its parts
_HEADER = np.dtype([("start", "V8"), ("box", "<f8", 4)])
_HEADER_BYTES, _LIST_BYTES, _COUNT_BYTES, _VERTEX_BYTES = _HEADER.itemsize, 9, 4, 16


class Blobs(NamedTuple):
    """What is stored of some geometries."""

    values: list[bytearray | None]
    """None for a missing one. sqlite3 takes bytearrays faster than bytes."""
    boxes: Array
    """The least x, greatest x, least y and greatest y of each, or NaN if it has no vertex."""
    size: int
    """The bytes in all the values."""


def blobs_of(geometries: Any, srs_id: int, multi: bool) -> Blobs:
    """Return `Ragged` geometries or shapely's, of which single ones are promoted if `multi`."""
    if not isinstance(geometries, Ragged):
        return _of_objects(np.asarray(geometries, object), srs_id, multi)
    xy, count = np.ascontiguousarray(geometries.xy, "<f8"), len(geometries)
    rings, *above = (np.asarray(starts, np.int64) for starts in geometries.starts)
    polygons, features = above or [np.arange(count + 1)] * 2
    first_rings = polygons[features]
    first_vertices = rings[first_rings]
    offsets = (_HEADER_BYTES + _LIST_BYTES) * np.arange(count + 1) + _VERTEX_BYTES * first_vertices
    if not geometries.are_lines:
        offsets += _LIST_BYTES * features + _COUNT_BYTES * first_rings
    boxes, headers = np.empty((count, 4)), np.empty(count, _HEADER)
    _bound(xy, first_vertices, boxes)
    headers["start"], headers["box"] = _start(_HAS_BOX, srs_id), boxes
    data = bytearray(int(offsets[-1]))
    _pack(
        headers.view(np.uint8),
        xy.reshape(-1).view(np.uint8),
        rings,
        polygons,
        features,
        geometries.are_lines,
        np.frombuffer(data, np.uint8),
    )
    return Blobs([data[start:stop] for start, stop in pairwise(offsets.tolist())], boxes, len(data))


def _start(flags: int, srs_id: int) -> bytes:
    """Return the first eight bytes of a header."""
    return struct.pack("<2sBBi", b"GP", 0, _LITTLE_ENDIAN | flags, srs_id)


def _of_objects(shapes: Array, srs_id: int, multi: bool) -> Blobs:
    shapely = vector_library("shapely")
    boxes = shapely.bounds(shapes)[:, [0, 2, 1, 3]].astype("<f8")
    values: list[bytearray | None] = []
    for wkb, box in zip(shapely.to_wkb(shapes, False, 2, _LITTLE_ENDIAN), boxes, strict=True):
        if wkb is None:
            values.append(None)
            continue
        empty = bool(np.isnan(box[0]))
        blob = bytearray(_start(_EMPTY if empty else _HAS_BOX, srs_id))
        blob += b"" if empty else box.tobytes()
        if multi and wkb[1] <= _POLYGON:
            blob += struct.pack("<BII", _LITTLE_ENDIAN, wkb[1] + _TO_MULTI, not empty)
            wkb = b"" if empty else wkb
        values.append(blob + wkb)
    return Blobs(values, boxes, sum(map(len, filter(None, values))))


@kernel
def _bound(xy: Array, starts: Array, boxes: Array) -> None:
    """Fill in the box around each geometry, given where its vertices start."""
    for i in range(len(boxes)):
        west = south = np.inf
        east = north = -np.inf
        for vertex in range(starts[i], starts[i + 1]):
            x, y = xy[unsigned(vertex), 0], xy[unsigned(vertex), 1]
            west, east, south, north = min(west, x), max(east, x), min(south, y), max(north, y)
        boxes[i, 0], boxes[i, 1], boxes[i, 2], boxes[i, 3] = west, east, south, north


@borrowing
def _copy(source: Array, start: int, stop: int, data: Array, at: int) -> int:
    """Write some bytes of `source` at a place in `data`, and return the place after them."""
    for i in range(stop - start):
        data[unsigned(at + i)] = source[unsigned(start + i)]
    return at + stop - start


@borrowing
def _count(number: int, data: Array, at: int) -> int:
    """Write a number in four bytes, and return the place after them."""
    for i in range(_COUNT_BYTES):
        data[unsigned(at + i)] = number >> 8 * i & 255
    return at + _COUNT_BYTES


@borrowing
def _kind(code: int, data: Array, at: int) -> int:
    """Write how a geometry of this kind begins, and return the place after that."""
    data[at] = _LITTLE_ENDIAN
    return _count(code, data, at + 1)


@kernel
def _pack(
    headers: Array,
    vertices: Array,
    rings: Array,
    polygons: Array,
    features: Array,
    lines: bool,
    data: Array,
) -> None:
    """Fill `data` with each geometry's header and WKB, from the bytes of headers and vertices.

    With `lines`, each feature is one ring, and is written without the lists around that.
    """
    at = 0
    for i in range(features.size - 1):
        at = _copy(headers, i * _HEADER_BYTES, (i + 1) * _HEADER_BYTES, data, at)
        at = _kind(_LINE_STRING if lines else _MULTI_POLYGON, data, at)
        if not lines:
            at = _count(features[i + 1] - features[i], data, at)
        for part in range(features[i], features[i + 1]):
            if not lines:
                at = _count(polygons[part + 1] - polygons[part], data, _kind(_POLYGON, data, at))
            for ring in range(polygons[part], polygons[part + 1]):
                start, stop = rings[ring], rings[ring + 1]
                at = _count(stop - start, data, at)
                at = _copy(vertices, start * _VERTEX_BYTES, stop * _VERTEX_BYTES, data, at)
