"""The cells under points, lines and polygons, one box at a time.

Every shape becomes segments in rows and columns of the whole raster. Where a segment meets a row is
worked out from its own ends, never from the box, so every way of cutting the raster into boxes
gives the same cells. A line touches the cells that it runs through, and a polygon those that it
shares area with: one drawn along cell edges covers just the cells inside it.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.raster import placement
from hydrogrid.raster.georeference import Georeference
from hydrogrid.store.grid import Box
from hydrogrid.vector.access import vector_library
from hydrogrid.vector.features import Features
from hydrogrid.vector.given_places import gather
from hydrogrid.vector.points import Points, locate

SEGMENT = np.dtype(
    [(end, "f8") for end in ("row0", "col0", "row1", "col1")]
    + [("number", "u4"), ("polygon", "i4")]
)
"""Runs southward or level. `polygon` tells polygons apart, and is -1 for lines and points."""

BATCH = 2**16
"""The number of cells that are listed at a time, which bounds the memory that a box takes."""

BUNDLE = 256
"""The number of segments that are skipped at once when all of them end north of a box."""

NOBODY = np.iinfo(np.uint32).max


class Spans(NamedTuple):
    """Runs of cells within rows, each from column `start` up to but without `stop`."""

    row: Array
    start: Array
    stop: Array
    number: Array


class Shapes:
    """`count` shapes on a raster, numbered from 1. Holds only arrays, so threads may share it."""

    def __init__(self, segments: Array, count: int, points: Points | None = None) -> None:
        self.count = count
        self.points = points
        """The shapes as points, if all of them are points."""
        self._segments = segments[np.argsort(segments["row0"], kind="stable")]
        self._bundles = np.arange(0, len(segments), BUNDLE)
        self._north = self._segments["row0"][self._bundles]
        self._south = np.maximum.reduceat(self._segments["row1"], self._bundles)

    def burn(self, box: Box) -> Array:
        """Return for each cell of a box the number of the first shape that touches it, or 0."""
        segments = self._in_rows(box)
        edges = segments[segments["polygon"] >= 0]
        return _paint(chain(_crossed(_in_cols(segments, box), box), _enclosed(edges, box)), box)

    def chain(self, box: Box) -> Array:
        """Return a box with True on an 8-connected chain of cells under each line and outline."""
        return _paint(_stepped(_in_cols(self._in_rows(box), box), box), box) > 0

    def inside(self, box: Box) -> Array:
        """Return a box with True on the cells whose centre lies in a polygon."""
        segments = self._in_rows(box)
        return _paint(_enclosed(segments[segments["polygon"] >= 0], box), box) > 0

    def apart(self) -> Iterator[tuple[int, "Shapes", Box]]:
        """Yield each shape's number, the shape alone, and a box around it, which may reach beyond
        the raster."""
        segments = self._segments[np.argsort(self._segments["number"], kind="stable")]
        for own in np.split(segments, np.flatnonzero(np.diff(segments["number"])) + 1):
            cols = np.concatenate([own["col0"], own["col1"]])
            top, left = math.floor(own["row0"].min()), math.floor(cols.min())
            bottom, right = math.floor(own["row1"].max()) + 1, math.floor(cols.max()) + 1
            box = Box(top, left, bottom - top, right - left)
            yield int(own["number"][0]), Shapes(own, self.count), box

    def _in_rows(self, box: Box) -> Array:
        near = self._bundles[(self._north < box.row + box.height) & (self._south >= box.row)]
        index = (near[:, None] + np.arange(BUNDLE)).ravel()
        return self._segments[index[index < len(self._segments)]]


def read_shapes(
    given: Any,
    grid: Georeference,
    *,
    point_crs: Any = None,
    xy: Any = None,
    role: str = "Feature",
    raster: str = "the raster",
) -> Shapes:
    """Return the points, lines and polygons in anything that `read_points` takes.

    If all are points, one outside the raster is an error. Otherwise features that lie outside get
    a notice, and it is an error if all do.
    """
    found = gather(given, grid, point_crs=point_crs, xy=xy, raster=raster, points_only=False)
    if not isinstance(found, Features):
        return _from_points(locate(found, grid, role=role, raster=raster))
    if (vector_library("shapely").get_num_coordinates(found.geometries) == 1).all():
        return _from_points(locate(found, grid, role=role, raster=raster))
    return shapes_of(found, grid, raster=raster)


def shapes_of(found: Features, grid: Georeference, *, raster: str) -> Shapes:
    """Return features as shapes on a raster, with a notice of those that miss it."""
    vertices = vector_library("shapely").get_num_coordinates(found.geometries)
    if not vertices.any():
        raise InputError(f"No feature of {found.name} has a geometry.")
    segments = _segments(found.reprojected(grid), grid)
    if not len(segments):
        raise InputError(
            f"No feature of {found.name} lies on {raster} ({placement.extent(grid)}). "
            f"{_whereabouts(found)}"
        )
    if empty := np.count_nonzero(vertices == 0):
        notice(f"Features of {found.name} that have no geometry: {empty} of {len(found)}.")
    if missing := len(found) - empty - len(np.unique(segments["number"])):
        notice(f"Features of {found.name} that miss {raster}: {missing} of {len(found)}.")
    return Shapes(segments, len(found))


def _whereabouts(features: Features) -> str:
    """Return where features start that all miss the raster, and what to check."""
    x, y = vector_library("shapely").get_coordinates(features.geometries)[0]
    fix = (
        f"Check its CRS, {features.crs.name}" if features.crs else "Check its CRS; see --point-crs"
    )
    return f"The first starts at {x:.10g}, {y:.10g}. {fix}."


def _from_points(points: Points) -> Shapes:
    centres = np.column_stack([points.rows, points.cols]) + 0.5
    numbers = np.arange(1, len(points) + 1)
    return Shapes(_join(centres, centres, numbers, -1), len(points), points)


def _join(starts: Array, ends: Array, numbers: Array, polygons: Array | int) -> Array:
    northward = (starts[:, 0] > ends[:, 0])[:, None]
    segments = np.empty(len(starts), SEGMENT)
    segments["row0"], segments["col0"] = np.where(northward, ends, starts).T
    segments["row1"], segments["col1"] = np.where(northward, starts, ends).T
    segments["number"], segments["polygon"] = numbers, polygons
    return segments


def _segments(features: Features, grid: Georeference) -> Array:
    """Return the segments of every point, line and ring whose part comes near the raster."""
    shapely = vector_library("shapely")
    parts, numbers = features.geometries, np.arange(1, len(features) + 1)
    while (shapely.get_type_id(parts) >= shapely.GeometryType.MULTIPOINT).any():
        parts, owner = shapely.get_parts(parts, return_index=True)
        numbers = numbers[owner]
    near, shifts = _near_raster(shapely.bounds(parts), grid)
    parts, numbers = parts[near], numbers[near]

    areal = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
    rings, ring_part = shapely.get_rings(parts, return_index=True)
    xy, path = shapely.get_coordinates(np.concatenate([rings, parts[~areal]]), return_index=True)
    part = np.concatenate([ring_part, np.flatnonzero(~areal)])[path]
    at = np.column_stack(placement.positions(xy[:, 0] + shifts[part], xy[:, 1], grid))
    for axis, size in enumerate(grid.shape):
        at[:, axis] = np.where(areal[part], at[:, axis], placement.pull_in(at[:, axis], size))

    joined = np.flatnonzero(path[1:] == path[:-1])
    alone = np.flatnonzero(np.bincount(path)[path] == 1)
    starts, ends = np.concatenate([joined, alone]), np.concatenate([joined + 1, alone])
    part = part[starts]
    return _join(at[starts], at[ends], numbers[part], np.where(areal[part], part, -1))


def _near_raster(bounds: Array, grid: Georeference) -> tuple[Array, Array]:
    """Return which bounds meet the raster's, and what must be added to their x for that.

    On longitudes, one may meet it twice: at its west side and at its east side.
    """
    west, south, east, north = grid.bounds
    turn = placement.full_turn(grid)
    shifts = np.unique([-turn, 0, turn])
    across = (bounds[:, [0]] + shifts <= east) & (bounds[:, [2]] + shifts >= west)
    near, shift = np.nonzero(across & (bounds[:, [1]] <= north) & (bounds[:, [3]] >= south))
    return near, shifts[shift]


def _in_cols(segments: Array, box: Box) -> Array:
    ends = segments["col0"], segments["col1"]
    return segments[(np.minimum(*ends) < box.col + box.width) & (np.maximum(*ends) >= box.col)]


def _ranges(start: Array, stop: Array, first: int, size: int) -> Iterator[tuple[Array, Array]]:
    """Yield, in batches, (i, n) for each n from start[i] up to stop[i].

    Only the `size` numbers from `first` on count.
    """
    start, stop = (np.clip(end, first, first + size).astype(np.int64) for end in (start, stop))
    counts = np.maximum(stop - start, 0)
    ends = np.cumsum(counts)
    for done in range(0, int(counts.sum()), BATCH):
        item = np.arange(done, min(done + BATCH, ends[-1]))
        owner = np.searchsorted(ends, item, side="right")
        yield owner, stop[owner] - (ends[owner] - item)


def _along(at: Array, from0: Array, from1: Array, to0: Array, to1: Array) -> Array:
    """Interpolate linearly, with exact results at both ends and on diagonals."""
    step, rise, run = at - from0, to1 - to0, np.where(from0 == from1, 1, from1 - from0)
    gain = np.where(np.abs(rise) == np.abs(run), step * (rise / run), step * rise / run)
    return np.where(at == from1, to1, to0 + gain)


def _col_at(row: Array, segments: Array) -> Array:
    return _along(row, segments["row0"], segments["row1"], segments["col0"], segments["col1"])


def _cells_between(low: Array, high: Array, thin: Array) -> tuple[Array, Array]:
    """Return the start and stop of the cells in an interval.

    One of no width that lies on a cell's edge has that cell only if it is `thin`.
    """
    start = np.floor(low)
    return start, np.maximum(np.ceil(high), start + thin)


def _crossed(segments: Array, box: Box) -> Iterator[Spans]:
    """Yield the cells that segments run through."""
    rows = _cells_between(segments["row0"], segments["row1"], segments["polygon"] < 0)
    for owner, row in _ranges(*rows, box.row, box.height):
        part = segments[owner]
        level = part["row0"] == part["row1"]
        enters = np.where(level, part["col0"], _col_at(np.maximum(row, part["row0"]), part))
        leaves = _col_at(np.minimum(row + 1, part["row1"]), part)
        west, east = np.minimum(enters, leaves), np.maximum(enters, leaves)
        yield Spans(row, *_cells_between(west, east, part["polygon"] < 0), part["number"])


def _enclosed(edges: Array, box: Box) -> Iterator[Spans]:
    """Yield the cells whose centre lies in a polygon: between odd and even crossings of a row."""
    rows = np.ceil(edges["row0"] - 0.5), np.ceil(edges["row1"] - 0.5)
    batches = list(_ranges(*rows, box.row, box.height))
    if batches:
        owner, row = map(np.concatenate, zip(*batches, strict=True))
        part = edges[owner]
        col = np.ceil(_col_at(row + 0.5, part) - 0.5)
        order = np.lexsort((col, row, part["polygon"]))
        enters, leaves = order[::2], order[1::2]
        yield Spans(row[enters], col[enters], col[leaves], part["number"][enters])


def _stepped(segments: Array, box: Box) -> Iterator[Spans]:
    """Yield the cells of each segment's ends, and one for each step along its longer axis."""
    row0, col0, row1, col1 = (segments[end] for end in ("row0", "col0", "row1", "col1"))

    def cells(row: Array, col: Array, number: Array) -> Spans:
        inside = (row >= box.row) & (row < box.row + box.height)
        row, col = np.floor(row[inside]).astype(np.int64), np.floor(col[inside])
        return Spans(row, col, col + 1, number[inside])

    yield cells(row0, col0, segments["number"])
    yield cells(row1, col1, segments["number"])
    steep = row1 - row0 >= np.abs(col1 - col0)
    rows = np.ceil(row0 - 0.5), np.where(steep, np.ceil(row1 - 0.5), -np.inf)
    for owner, row in _ranges(*rows, box.row, box.height):
        yield cells(row, _col_at(row + 0.5, segments[owner]), segments["number"][owner])
    west, east = np.minimum(col0, col1), np.maximum(col0, col1)
    cols = np.ceil(west - 0.5), np.where(steep, -np.inf, np.ceil(east - 0.5))
    for owner, col in _ranges(*cols, box.col, box.width):
        row = _along(col + 0.5, col0[owner], col1[owner], row0[owner], row1[owner])
        yield cells(row, col, segments["number"][owner])


def _paint(batches: Iterable[Spans], box: Box) -> Array:
    first = np.full(box.height * box.width, NOBODY, np.uint32)
    for spans in batches:
        for owner, col in _ranges(spans.start, spans.stop, box.col, box.width):
            cell = (spans.row[owner] - box.row) * box.width + col - box.col
            np.minimum.at(first, cell, spans.number[owner])
    first[first == NOBODY] = 0
    return first.reshape(box.shape)
