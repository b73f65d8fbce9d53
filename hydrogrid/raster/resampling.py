"""A raster on another's grid, with nothing lost.

Each of its cells is a quadrilateral on the new grid. Amounts are shared among the cells under it by
area, which keeps their sum. Depths count in each of those cells by the share of it that they cover,
which keeps their volume. Marks go to the cell under its centre, so that none falls between two
cells, and to every cell whose centre it covers.

A box is made from the cells that reach it, taken in one fixed order, so every way of cutting the
grid into boxes gives the same bits.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.errors import InputError
from hydrogrid.raster import placement
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.source import Band, Cells, Source
from hydrogrid.raster.survey import untagged_nodata
from hydrogrid.raster.validity import Validity
from hydrogrid.store.grid import Box

Keep = Literal["sum", "mean", "marks"]
"""What must survive: the sum of all values, their mean by area, or every valid cell but zeros."""

_PIECE = 256  # the side of the squares in which the original is read
_SAMPLES = 17  # along each side of a box, to find what lies under it
_SLIVER = 1e-12  # of a cell: less is rounding


class _Target(NamedTuple):
    """The box of the new grid that is being made."""

    cells: Array
    claims: Array
    """For marks, how good each cell's mark is so far. Otherwise empty."""
    corner: tuple[int, int]
    """The row and column of its first cell."""
    shape: tuple[int, int]
    """Of the whole grid."""
    period: float
    """The number of columns once round the globe, or 0."""
    averaged: bool
    """Whether values are depths or densities, and not amounts."""


class ResampledSource(Source):
    """float64, and 0 wherever the original has no value."""

    def __init__(self, origin: Source, onto: Source, keep: Keep) -> None:
        self.origin, self.keep = origin, keep
        self.name, self.georeference = origin.name, onto.georeference
        self.band = Band(np.dtype(np.float64), units=origin.band.units)
        self.size, self.paths = origin.size, origin.paths
        self.identity = origin.identity and f"{origin.identity} resampled for {keep}"
        self.block = max(origin.block, (2 * _PIECE, 2 * _PIECE), key=math.prod)  # with its corners
        ours, theirs = self.georeference, origin.georeference
        self._forward = placement.transformer(theirs.horizontal_crs, ours)
        self._backward = placement.transformer(ours.horizontal_crs, theirs)
        if not any(self._pieces(Box(0, 0, *ours.shape))):
            raise InputError(
                f"{origin.name} ({placement.extent(theirs)}) lies outside {onto.name} "
                f"({placement.extent(ours)}). Check its CRS."
            )

    def read(self, box: Box) -> Cells:
        where = self.georeference
        cells = self.resample(self.origin.read_north_up, where.flip_box(box))
        return Cells(where.flip(cells.values))

    def close(self) -> None:
        self.origin.close()

    def resample(
        self, read: Callable[[Box], Cells], box: Box, suspects: list[float] | None = None
    ) -> Cells:
        """Return a box counted from the north-west.

        `read` gives such boxes of the original, and the `untagged_nodata` of each is added to
        `suspects`.
        """
        band, validity = self.origin.band, Validity(self.origin.band, self.name)

        def values(piece: Box) -> Array:
            stored = validity.floats(read(piece))
            if suspects is not None:
                suspects.append(untagged_nodata(stored))
            return np.nan_to_num(stored.astype(np.float64) * band.scale + band.offset, copy=False)

        return Cells(self._gathered(values, box, self.keep))

    def covered(self, read: Callable[[Box], Cells], box: Box) -> Array:
        """Return the share of each cell in a box for which the original has a value.

        In a raster of marks nodata is a value too: it says that there is no mark.
        """
        validity = Validity(self.origin.band, self.name)

        def known(piece: Box) -> Array:
            if self.keep == "marks":
                return np.ones(piece.shape)
            return 1.0 - validity.invalid(read(piece))

        return self._gathered(known, box, "mean")

    def _gathered(self, values_of: Callable[[Box], Array], box: Box, keep: Keep) -> Array:
        where, cells = self.georeference, np.zeros(box.shape)
        claims = np.zeros(box.shape if keep == "marks" else (0, 0))
        target = _Target(cells, claims, box[:2], where.shape, _period(where), keep == "mean")
        for piece in self._pieces(box):
            if (values := values_of(piece)).any():
                _spread(values, *self._corners(piece), target)
        return cells

    def _corners(self, piece: Box) -> tuple[Array, Array]:
        """Return where the corners of the original's cells lie on the new grid."""
        rows, cols = np.ogrid[Box(piece.row, piece.col, piece.height + 1, piece.width + 1).slices]
        x, y = self.origin.georeference.xy(rows, cols)
        xy = self._forward.transform(x, y) if self._forward else (x, y)
        at = placement.exact_positions(*xy, self.georeference)
        with np.errstate(invalid="ignore"):
            np.round(at, out=(whole := np.empty_like(at)))
            np.copyto(at, whole, where=np.abs(at - whole) < placement.GRAIN)
        return at[0], at[1]

    def _pieces(self, box: Box) -> Iterator[Box]:
        """Yield the parts of the original that may reach a box, in row-major order."""
        rows, spans = self._reach(box)
        for top in range(rows.start - rows.start % _PIECE, rows.stop, _PIECE) if rows else ():
            for cols in spans:
                reach = Box(rows.start, cols.start, len(rows), len(cols))
                for left in range(cols.start - cols.start % _PIECE, cols.stop, _PIECE):
                    yield Box(top, left, _PIECE, _PIECE).overlap(reach)

    def _reach(self, box: Box) -> tuple[range, list[range]]:
        """Return the original's rows under a box, and its columns: two runs, if longitudes wrap
        there."""
        theirs, steps = self.origin.georeference, np.linspace(0, 1, _SAMPLES)
        height, width = theirs.shape
        x, y = self.georeference.xy(
            box.row + box.height * steps[:, None], box.col + box.width * steps[None, :]
        )
        xy = self._backward.transform(x, y) if self._backward else (x, y)
        rows, cols = at = placement.exact_positions(*xy, theirs)
        if not np.isfinite(at).all():  # beyond the reach of the original's CRS
            return range(height if np.isfinite(at).any() else 0), [range(width)]
        shifts = [0.0]
        if period := _period(theirs):
            cols -= period * np.round((cols - cols[_SAMPLES // 2, _SAMPLES // 2]) / period)
            nearest = round((width / 2 - cols.mean()) / period)
            shifts = [(nearest + turns) * period for turns in (-1, 0, 1)]
        spans = [span for shift in shifts if (span := _covering(cols + shift, width))]
        if any(west.stop + _PIECE > east.start for west, east in pairwise(spans)):
            spans = [range(spans[0].start, spans[-1].stop)]
        return _covering(rows, height), spans


def _covering(samples: Array, size: int) -> range:
    """Return the cells that a lattice of positions spans, with a margin for its bends."""
    margin = 1 + max(np.abs(np.diff(samples, 2, axis)).max() for axis in (0, 1))
    start, stop = np.clip([samples.min() - margin, samples.max() + margin], 0, size)
    return range(math.floor(start), math.ceil(stop))


def _period(where: Georeference) -> float:
    """Return the number of columns once round the globe, or 0."""
    return 0.0 if where.rotated else placement.full_turn(where) / abs(where.transform.a)


@kernel
def _spread(values: Array, rows: Array, cols: Array, target: _Target) -> None:
    """Put values into the target. `rows` and `cols` say where their cells' corners lie on it."""
    period = target.period
    ys, xs = np.empty(4), np.empty(4)
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            if values[i, j] == 0:
                continue
            for k, (row, col) in enumerate(((i, j), (i, j + 1), (i + 1, j + 1), (i + 1, j))):
                ys[k], xs[k] = rows[row, col], cols[row, col]
                if period:
                    xs[k] -= period * np.rint((xs[k] - xs[0]) / period)
            if not math.isfinite(ys.sum() + xs.sum()):
                continue
            if period:
                xs -= period * (np.floor(xs.max() / period) + 1)
            for _ in range(2 if period else 1):  # it may lie on both ends of a global grid
                xs += period
                if target.claims.size:
                    _mark(values[i, j], ys, xs, target)
                else:
                    _share(values[i, j], ys, xs, target)


@inline
def _share(value: float, ys: Array, xs: Array, target: _Target) -> None:
    """Add one value to the cells under its quadrilateral, by the area that each shares with it."""
    cells, corner = target.cells, target.corner
    whole = abs((xs[2] - xs[0]) * (ys[3] - ys[1]) - (xs[3] - xs[1]) * (ys[2] - ys[0])) / 2
    alone = _extent(ys) <= 1 and _extent(xs) <= 1
    for row in _under(ys, corner[0], cells.shape[0]):
        for col in _under(xs, corner[1], cells.shape[1]):
            at = row - corner[0], col - corner[1]
            if alone:
                cells[at] += value * whole if target.averaged else value
                continue
            area = _overlap(ys, xs, row, col)
            if area > _SLIVER:
                cells[at] += value * area if target.averaged else value * area / whole


@inline
def _mark(value: float, ys: Array, xs: Array, target: _Target) -> None:
    """Put one mark on the cells under its quadrilateral.

    Of several marks on a cell, those centred on it come first, and then the one that covers most of
    it.
    """
    cells, claims, corner, shape = target.cells, target.claims, target.corner, target.shape
    home_row = min(max(np.floor(ys.mean() + placement.GRAIN), 0), shape[0] - 1)
    home_col = min(max(np.floor(xs.mean() + placement.GRAIN), 0), shape[1] - 1)
    for row in _under(ys, corner[0], cells.shape[0]):
        for col in _under(xs, corner[1], cells.shape[1]):
            home = row == home_row and col == home_col
            if home or _encloses(ys, xs, row + 0.5, col + 0.5):
                at = row - corner[0], col - corner[1]
                claim = (2.0 if home else 0.0) + _overlap(ys, xs, row, col)
                if claim > claims[at] + _SLIVER:
                    cells[at], claims[at] = value, claim


@inline
def _extent(corners: Array) -> float:
    return np.ceil(corners.max()) - np.floor(corners.min())


@inline
def _under(corners: Array, first: int, count: int) -> range:
    """Return the cells between corners, among `count` from `first` on."""
    start, stop = np.floor(corners.min()), np.ceil(corners.max())
    last = first + count
    return range(int(min(max(start, first), last)), int(min(max(stop, first), last)))


@inline
def _overlap(ys: Array, xs: Array, row: int, col: int) -> float:
    """Return the area that a quadrilateral shares with a cell.

    It is the sum of the signed areas north of its edges.
    """
    area = 0.0
    for k in range(4):
        x0, y0, x1, y1 = xs[k - 1] - col, ys[k - 1] - row, xs[k] - col, ys[k] - row
        start, stop = min(max(x0, 0.0), 1.0), min(max(x1, 0.0), 1.0)
        if start != stop:
            slope = (y1 - y0) / (x1 - x0)
            ends = y0 + slope * (start - x0), y0 + slope * (stop - x0)
            area += (stop - start) * _mean_clipped(min(ends), max(ends))
    return abs(area)


@inline
def _mean_clipped(low: float, high: float) -> float:
    """Return the mean of the values from `low` to `high`, each first clipped to 0 to 1."""
    start, stop = min(max(low, 0.0), 1.0), min(max(high, 0.0), 1.0)
    if start == stop:
        return start
    return ((stop - start) * (start + stop) / 2 + max(high - 1, 0.0)) / (high - low)


@inline
def _encloses(ys: Array, xs: Array, y: float, x: float) -> bool:
    inside = False
    for k in range(4):
        if (ys[k - 1] > y) != (ys[k] > y):
            inside ^= x < xs[k] + (y - ys[k]) * (xs[k - 1] - xs[k]) / (ys[k - 1] - ys[k])
    return inside
