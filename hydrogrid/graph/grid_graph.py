"""A directed graph on a grid, as the user holds it. Nothing is read until an algorithm runs."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.ingest import InputLayer, scaled
from hydrogrid.engine.run import Run
from hydrogrid.errors import InputError, OptionError
from hydrogrid.graph.edges import BITS, WEIGHTS, Edges
from hydrogrid.graph.skeleton.ports import EAST, NORTH, SOUTH, WEST
from hydrogrid.options import Options, Settings
from hydrogrid.raster.formats.array_source import ArraySource
from hydrogrid.raster.formats.mapped_pages import unmapped
from hydrogrid.raster.opening import RasterLike, open_source
from hydrogrid.raster.source import Source
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer


class GridGraph:
    """Each cell has up to eight edges. Direction k is E, SE, S, SW, W, NW, N, NE.

    Make one with `from_weights` or `from_edges`. Edges that lead off the grid are ignored.
    """

    def __init__(self, sources: Sequence[Source], cluster_size: int | None) -> None:
        self.sources, self.shape = list(sources), sources[0].georeference.shape
        self.weighted = len(sources) == 8
        self.cluster_size = Settings.of({"cluster_size": cluster_size}).cluster_size

    @classmethod
    def from_weights(cls, w: RasterLike, cluster_size: int | None = None) -> "GridGraph":
        """`w[k, row, col]` weighs the edge that leaves in direction k: an array, a memmap or a
        raster of eight bands. inf, NaN and nodata are no edge."""
        if not isinstance(w, np.ndarray):
            if not isinstance(w, str | os.PathLike) and getattr(w, "count", None) != 8:
                raise InputError("Weights are an array (8, rows, cols) or a raster of 8 bands.")
            bands = [open_source(w, band) for band in range(8, 0, -1)][::-1]
            for band in bands:
                band.size //= 8 if band.paths else 1  # they share one file
            return cls(bands, cluster_size)
        if w.ndim != 3 or len(w) != 8:
            raise InputError(f"Weights must have the shape (8, rows, cols), not {w.shape}.")
        return cls([open_source(plane) for plane in w], cluster_size)

    @classmethod
    def from_edges(cls, bits: RasterLike, cluster_size: int | None = None) -> "GridGraph":
        """uint8 cells, in which bit k is an edge of weight 1 in direction k: an array, a raster, or
        the result of `minimum_spanning_tree`."""
        source = open_source(bits)
        if source.band.dtype != np.uint8:
            raise InputError(f"Edge bits must be uint8, not {source.band.dtype}. Convert them.")
        return cls([source], cluster_size)

    def settings(self, options: Options) -> Settings:
        """A call's options. Its cluster size, if it gives one, replaces the graph's."""
        settings = Settings.of(options)
        return replace(settings, cluster_size=settings.cluster_size or self.cluster_size)

    def run(self, needs: Needs, settings: Settings) -> Run:
        """A run that reads this graph."""
        return Run(self.shape, needs, settings, self.sources)

    def cell(self, cell: Any) -> tuple[int, int]:
        """A (row, col) that the user gave, checked."""
        try:
            row, col = (number.__index__() for number in cell)
        except (AttributeError, TypeError, ValueError):
            raise OptionError(f"A cell is (row, col) in whole numbers, not {cell!r}.") from None
        if not (0 <= row < self.shape[0] and 0 <= col < self.shape[1]):
            raise OptionError(
                f"Cell ({row}, {col}) lies outside the graph, which has {self.shape[0]} rows and "
                f"{self.shape[1]} columns, counted from 0."
            )
        return row, col

    def edges(self, engine: Engine) -> Edges:
        """Each read goes back to the input."""
        if not self.weighted:
            return Edges(BITS, (self.bits(engine),))
        grid = engine.grid
        planes = (partial(_weights, grid, read, k) for k, read in enumerate(self._readers(engine)))
        return Edges(WEIGHTS, tuple(DerivedLayer(grid, np.float64, np.inf, p) for p in planes))

    def bits(self, engine: Engine) -> Layer:
        """uint8: bit k is set where there is an edge in direction k that stays on the grid."""
        if self.weighted:
            read: Callable[[int], Array] = partial(_finite_bits, self.edges(engine).layers)
        else:
            read = self._readers(engine)[0]
        return DerivedLayer(engine.grid, np.uint8, 0, partial(_bits_on_grid, engine.grid, read))

    def reread_bits(self, engine: Engine) -> Layer:
        """`bits` for several passes: stored, unless the input is as small and as quick to read."""
        quick = not self.weighted and isinstance(self.sources[0], ArraySource)
        return self.bits(engine) if quick else engine.store("read edges", self.bits(engine))

    def _readers(self, engine: Engine) -> list[Callable[[int], Array]]:
        return [
            partial(_read_array, engine, source)
            if isinstance(source, ArraySource) and not source.band.masked
            else scaled(InputLayer(engine, source)).read
            for source in self.sources
        ]


def _read_array(engine: Engine, source: Source, cluster: int) -> Array:
    values = unmapped(source.read_north_up(engine.grid.box(cluster)).values)
    engine.scratch.traffic.add(read=values.nbytes)
    return values


def _weights(grid: Grid, read: Callable[[int], Array], k: int, cluster: int) -> Array:
    weights = np.ascontiguousarray(read(cluster), np.float64)
    if not np.count_nonzero(negative := weights < 0):
        return weights
    negative &= _bits_on_grid(grid, lambda _: negative.view(np.uint8) << k, cluster) > 0
    if not negative.any():
        return np.where(weights < 0, np.inf, weights)
    box, (row, col) = grid.box(cluster), np.argwhere(negative)[0]
    raise InputError(
        f"The edge in direction {k} from row {box.row + row}, column {box.col + col} weighs "
        f"{weights[row, col]:g}. Weights cannot be negative; inf means no edge."
    )


def _finite_bits(planes: Sequence[Layer], cluster: int) -> Array:
    finite = np.isfinite([plane.read(cluster) for plane in planes])
    return np.packbits(finite, axis=0, bitorder="little")[0]


def _bits_on_grid(grid: Grid, read: Callable[[int], Array], cluster: int) -> Array:
    values, (row, col, height, width) = read(cluster), grid.box(cluster)
    bits = np.array(
        np.nan_to_num(values) if values.dtype.kind == "f" else values, np.uint8, order="C"
    )
    if row == 0:
        bits[0] &= ~NORTH
    if row + height == grid.rows:
        bits[-1] &= ~SOUTH
    if col == 0:
        bits[:, 0] &= ~WEST
    if col + width == grid.cols:
        bits[:, -1] &= ~EAST
    return bits
