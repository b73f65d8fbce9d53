"""Where the tiles of a mosaic lie on its grid.

Positions are counted in cells from a raster's north-west corner, so a cell's centre is at a half.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyproj
from affine import Affine

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.source import Source
from hydrogrid.store.grid import Box

_OUTLINE = np.linspace(0, 1, 65)  # where a tile's sides are followed into another CRS


class Regridding:
    """Turns positions on one grid into positions on another, each by itself."""

    def __init__(self, origin: Georeference, target: Georeference) -> None:
        self._origin, self._inverse = origin, ~target.north_up
        self._transformer: pyproj.Transformer | None = None
        ours, theirs = origin.horizontal_crs, target.horizontal_crs
        if not _same_crs(origin, target):
            try:
                self._transformer = pyproj.Transformer.from_crs(ours, theirs, always_xy=True)
            except pyproj.exceptions.ProjError as error:
                raise InputError(
                    f"The tiles' CRSs cannot be related: {origin}; {target}. Give --crs."
                ) from error
            self._turn = _full_turn(target)
            self._middle = target.xy(target.shape[0] / 2, target.shape[1] / 2)[0]
        self.parallel = not (self._transformer or origin.rotated or target.rotated)
        """Whether rows stay rows, and columns stay columns."""

    def __call__(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        (x, y), t = self._origin.xy(rows, cols), self._inverse
        with np.errstate(invalid="ignore"):  # what a projection cannot reach is infinite
            if self._transformer:  # lists, as pyproj takes an array of one for a scalar
                x, y = map(np.array, self._transformer.transform(x.tolist(), y.tolist()))
                if self._turn:
                    x = x - self._turn * np.round((x - self._middle) / self._turn)
            return _tidied(t.d * x + t.e * y + t.f), _tidied(t.a * x + t.b * y + t.c)


def _tidied(positions: Array) -> Array:
    """Return the positions, with those on a centre or an edge freed of their rounding errors."""
    halves = np.round(2 * positions) / 2
    return np.where(np.abs(positions - halves) < 1e-6, halves, positions)


class Placement(NamedTuple):
    """The mosaic's cells that a tile supplies and, if its grid is another, the ways between."""

    box: Box
    to_tile: Regridding | None = None
    to_mosaic: Regridding | None = None


def lay_out(tiles: list[Source], resample: bool) -> tuple[Georeference, list[Placement]]:
    """Return the grid that holds all the tiles, and the place of each on it."""
    for tile in tiles:
        if tile.georeference.transform == UNPLACED or not _has_size(tile.georeference):
            raise InputError(f"{tile.name} is not georeferenced, so it has no place in a mosaic.")
    crs = next((tile.georeference.crs for tile in tiles if tile.georeference.crs), None)
    grids = [tile.georeference for tile in tiles]
    grids = _side_by_side([grid if grid.crs else replace(grid, crs=crs) for grid in grids])
    base, order = grids[0], list(range(len(grids)))
    aligned = [_aligned_box(grid, base) for grid in grids]
    if None in aligned:
        if not resample:
            odd = tiles[aligned.index(None)]
            raise InputError(
                f"The tiles are not on one grid: {odd.name} has {odd.georeference}; "
                f"{tiles[0].name} has {tiles[0].georeference}. Give --resample to interpolate "
                "them onto the grid of the finest."
            )
        order = _finest_first(grids)
        base = grids[order[0]]
        aligned = [_aligned_box(grid, base) for grid in grids]
    boxes = {number: box for number, box in enumerate(aligned) if box}
    for number in order:
        if number not in boxes:
            boxes[number] = _covered_box(tiles[number].name, grids[number], base, [*boxes.values()])
    top, left = min(box.row for box in boxes.values()), min(box.col for box in boxes.values())
    bottom = max(box.row + box.height for box in boxes.values())
    right = max(box.col + box.width for box in boxes.values())
    whole = _moved(base, Box(top, left, bottom - top, right - left))
    placements = []
    for number, grid in enumerate(grids):
        box = Box(boxes[number].row - top, boxes[number].col - left, *boxes[number].shape)
        ways = () if aligned[number] else (Regridding(whole, grid), Regridding(grid, whole))
        placements.append(Placement(box, *ways))
    return whole, placements


def _has_size(grid: Georeference) -> bool:
    return bool(np.isfinite(grid.transform[:6]).all() and grid.transform.determinant)


def _same_crs(first: Georeference, second: Georeference) -> bool:
    ours, theirs = first.horizontal_crs, second.horizontal_crs
    return not (ours and theirs) or ours.equals(theirs, ignore_axis_order=True)


def _full_turn(grid: Georeference) -> float | None:
    """Return by how much x grows once around the globe, in degrees or on Web Mercator."""
    crs = grid.horizontal_crs
    if crs is None or not Lengths(grid).on_ellipsoid:
        return None
    radius = 1.0 if crs.is_geographic or not crs.ellipsoid else crs.ellipsoid.semi_major_metre
    return round(math.tau * radius / crs.axis_info[0].unit_conversion_factor, 9)


def _side_by_side(grids: list[Georeference]) -> list[Georeference]:
    """Return the grids, moved by whole turns of the globe if that makes the mosaic narrower."""
    turn = _full_turn(grids[0])
    wests, _, easts, _ = np.array([grid.bounds for grid in grids]).T
    if turn is None or (given := easts.max() - wests.min()) <= turn / 2:
        return grids
    if not all(_same_crs(grid, grids[0]) for grid in grids):
        return grids
    cell = min(math.sqrt(abs(grid.transform.determinant)) for grid in grids)

    def shifts(west: float) -> Array:
        return -turn * np.floor((wests - west + cell / 2) / turn)

    widths = {west: (easts + shifts(west)).max() - west for west in np.unique(wests).tolist()}
    narrowest = min(widths.values()) + cell / 2
    if given <= narrowest:
        return grids
    west = next(west for west, width in widths.items() if width <= narrowest)
    return [
        replace(grid, transform=Affine(t.a, t.b, t.c + shift, t.d, t.e, t.f))
        for grid, shift in zip(grids, shifts(west).tolist(), strict=True)
        for t in [grid.transform]
    ]


def _finest_first(grids: list[Georeference]) -> list[int]:
    """Return the numbers of the grids, by the area of their cells. Of equals, the first leads."""
    if all(_same_crs(grid, grids[0]) for grid in grids):
        areas = [abs(grid.transform.determinant) for grid in grids]
    else:
        areas = [float(Lengths(grid).rows(grid.shape[0] // 2, 1).area[0]) for grid in grids]
    return sorted(range(len(grids)), key=lambda number: round(areas[number] / min(areas), 6))


def _aligned_box(grid: Georeference, base: Georeference) -> Box | None:
    """Return the cells of `base` that are those of `grid`, or None if they are not the same."""
    inverse, (x, y) = ~base.north_up, grid.xy(0, 0)
    row = round(inverse.d * x + inverse.e * y + inverse.f)
    col = round(inverse.a * x + inverse.b * y + inverse.c)
    box = Box(row, col, *grid.shape)
    return box if _moved(base, box).same_grid(grid) else None


def _covered_box(name: str, grid: Georeference, base: Georeference, placed: list[Box]) -> Box:
    """Return the cells of `base` whose centres a tile on another grid covers.

    Tiles whose values are points, as in Copernicus and SRTM, reach half a cell beyond them, so the
    edges of a coarse and a fine one differ by a sliver. An edge that is less than half the tile's
    own cell from that of a tile already `placed` is therefore moved to it.
    """
    regridding, (height, width) = Regridding(grid, base), grid.shape
    ends = np.zeros_like(_OUTLINE), np.ones_like(_OUTLINE)
    rows, cols = regridding(
        height * np.concatenate([_OUTLINE, _OUTLINE, *ends]),
        width * np.concatenate([*ends, _OUTLINE, _OUTLINE]),
    )
    if not np.isfinite([rows, cols]).all():
        raise InputError(f"{name} lies beyond the CRS of the finest tile. Check the CRS of both.")
    spans = []
    for axis, (positions, count) in enumerate(((rows, height), (cols, width))):
        low, high = float(positions.min()), float(positions.max())
        reach = (high - low) / count / 2 - 1e-6 if regridding.parallel else 0.0
        edges = [box[axis] + size for box in placed for size in (0, box.shape[axis])]
        start, stop = (_nearest_edge(position, edges, reach) for position in (low, high))
        spans.append((start, max(stop - start, 1)))
    return Box(spans[0][0], spans[1][0], spans[0][1], spans[1][1])


def _nearest_edge(position: float, edges: list[int], reach: float) -> int:
    edge = min(edges, key=lambda edge: (abs(edge - position), edge))
    return edge if abs(edge - position) < reach else math.floor(position + 0.5)


def _moved(where: Georeference, box: Box) -> Georeference:
    t, (x, y) = where.north_up, where.xy(box.row, box.col)
    return Georeference(box.shape, Affine(t.a, t.b, x, t.d, t.e, y), where.crs)
