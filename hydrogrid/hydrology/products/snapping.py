"""The cell to which each outlet moves, and the largest stream within its reach.

Each cluster that is in reach of any outlet is read once, and offers its best candidates. So the
reach can be of any size. Distances run from centre to centre.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.layer import Layer
from hydrogrid.store.part import positions_under

NEEDS = Needs(task=24)
"""A cell takes 8 bytes for its size as it is read, and 8 twice more on its way to an int64."""

_ROUNDING = 1 + 1e-9  # ten cells of 30 m are within 300 m, whatever the floats say


class Reaches(NamedTuple):
    """The ellipse of cells around each outlet in which it may move."""

    rows: Array
    cols: Array
    radius: Array
    """In steps along a column."""
    aspect: Array
    """The length of a step along the row, in steps along a column."""

    def of(self, outlets: Array) -> "Reaches":
        """Return the reaches of some of the outlets."""
        return Reaches(*(array[outlets] for array in self))

    def frames(self, grid: Grid) -> Array:
        """Return the top, left, bottom and right of each ellipse on the raster, ends excluded."""
        down = np.minimum(self.radius * _ROUNDING, grid.rows).astype(np.int64)
        across = np.minimum(self.radius * _ROUNDING / self.aspect, grid.cols).astype(np.int64)
        top, bottom = np.maximum(self.rows - down, 0), np.minimum(self.rows + down + 1, grid.rows)
        left = np.maximum(self.cols - across, 0)
        return np.column_stack([top, left, bottom, np.minimum(self.cols + across + 1, grid.cols)])

    def positions(self, grid: Grid) -> set[int]:
        """Return the row-major positions of the clusters that the frames touch."""
        spans = (self.frames(grid) - [0, 0, 1, 1]) // grid.side * grid.side
        return {
            position
            for top, left, bottom, right in set(map(tuple, spans.tolist()))
            for position in positions_under(
                grid, Box(top, left, bottom - top + 1, right - left + 1)
            )
        }


class Candidates(NamedTuple):
    """A cell for each outlet. Its size is 0 where there is none."""

    misfit: Array
    """How many times larger or smaller than the known size it is, or 0 if none is known."""
    squared_distance: Array
    """In steps along a column."""
    size: Array
    """Its accumulation."""
    row: Array
    col: Array

    @classmethod
    def none(cls, count: int) -> "Candidates":
        """Return candidates that any real cell beats."""
        sizes, rows, cols = np.zeros((3, count), np.int64)
        return cls(np.full(count, np.inf), np.full(count, np.inf), sizes, rows, cols)

    def put(self, outlets: Array, others: "Candidates") -> None:
        """Replace the candidates of some outlets."""
        for old, new in zip(self, others, strict=True):
            old[outlets] = new


def streams_in_reach(
    engine: Engine, sizes: Layer, least: int, reaches: Reaches, known: Array | None = None
) -> tuple[Candidates, Candidates]:
    """Return the best and the largest cell in each reach, of those of size `least` or more.

    The best is closest to the outlet's `known` size by ratio, then the nearest, then the larger. Of
    equally large ones the nearer is the largest. Last, the first in row-major order wins.
    """
    grid, count = sizes.grid, len(reaches.rows)
    known = np.zeros(count) if known is None else known
    best, largest = Candidates.none(count), Candidates.none(count)
    if least >= 2**63:
        return best, largest
    places = (grid.at(*divmod(position, grid.across)) for position in reaches.positions(grid))
    clusters = sorted(cluster for cluster in places if cluster is not None)
    task = partial(_offers, sizes, least, reaches, reaches.frames(grid), known)
    for outlets, bests, largests in engine.each("snap", task, clusters):
        _keep(best, outlets, bests, by_size=False)
        _keep(largest, outlets, largests, by_size=True)
    return best, largest


def in_frames(frames: Array, box: Box) -> Array:
    """Return a box that is true within any of the `Reaches.frames`."""
    mask = np.zeros(box.shape, bool)
    for top, left, bottom, right in _within(frames, box)[1].tolist():
        mask[top:bottom, left:right] = True
    return mask


def _keep(kept: Candidates, outlets: Array, offers: Candidates, by_size: bool) -> None:
    """Replace the candidates of some outlets by those of their offers that are better."""
    better, tied = np.zeros(len(outlets), bool), np.ones(len(outlets), bool)
    order = (2, 1, 3, 4) if by_size else range(5)
    for field in order:
        new, old = offers[field], kept[field][outlets]
        better |= tied & (new > old if offers[field] is offers.size else new < old)
        tied &= new == old
    kept.put(outlets[better], Candidates(*(array[better] for array in offers)))


def _within(frames: Array, box: Box) -> tuple[Array, Array]:
    """Return which frames touch a box, and the part of each that lies within it."""
    top, left, bottom, right = frames.T
    near = (top < box.row + box.height) & (bottom > box.row)
    outlets = np.flatnonzero(near & (left < box.col + box.width) & (right > box.col))
    return outlets, np.clip(frames[outlets] - (box.row, box.col) * 2, 0, box.shape * 2)


def _offers(
    sizes: Layer, least: int, reaches: Reaches, frames: Array, known: Array, cluster: int
) -> tuple[Array, Candidates, Candidates]:
    """Return which outlets reach this cluster, and the best and the largest cell for each."""
    box, cells = sizes.grid.box(cluster), sizes.read(cluster)
    if cells.dtype != np.uint32:
        cells = (np.nan_to_num(cells) if cells.dtype.kind == "f" else cells).astype(np.int64)
    outlets, frames = _within(frames, box)
    rows, cols, radius, aspect = reaches.of(outlets)
    with np.errstate(over="ignore"):
        local = Reaches(rows - box.row, cols - box.col, (radius * _ROUNDING) ** 2, aspect)
    best, largest = Candidates.none(len(outlets)), Candidates.none(len(outlets))
    _scan(cells, least, frames, local, known[outlets], best, largest)
    for found in (best, largest):
        found.row[:] += box.row
        found.col[:] += box.col
    return outlets, best, largest


@kernel
def _scan(
    sizes: Array,
    least: int,
    frames: Array,
    reaches: Reaches,
    known: Array,
    best: Candidates,
    largest: Candidates,
) -> None:
    """Fill in two `Candidates` from the cells in each frame. The `reaches` have squared radii."""
    rows, cols, squared_radius, aspect = reaches
    for i in range(len(frames)):
        for row in range(frames[i, 0], frames[i, 2]):
            for col in range(frames[i, 1], frames[i, 3]):
                size = np.int64(sizes[row, col])
                if size < least:
                    continue
                squared = (row - rows[i]) ** 2 + ((col - cols[i]) * aspect[i]) ** 2
                if squared > squared_radius[i]:
                    continue
                misfit = max(size / known[i], known[i] / size) if known[i] else 0.0
                if (misfit, squared, -size) < (
                    best.misfit[i],
                    best.squared_distance[i],
                    -best.size[i],
                ):
                    best.misfit[i], best.squared_distance[i] = misfit, squared
                    best.size[i], best.row[i], best.col[i] = size, row, col
                if (-size, squared) < (-largest.size[i], largest.squared_distance[i]):
                    largest.squared_distance[i] = squared
                    largest.size[i], largest.row[i], largest.col[i] = size, row, col
