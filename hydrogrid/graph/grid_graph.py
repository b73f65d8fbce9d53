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
    """A directed graph whose vertices are the cells of a grid, each with up to eight edges.

    Make one with `from_weights` or `from_edges`. Direction k, from 0 to 7, is E, SE, S, SW, W, NW,
    N or NE. Edges that lead off the grid are ignored. Nothing is read until an algorithm runs, and
    then a cluster at a time, so the graph may be larger than memory.

    Parameters
    ----------
    sources : sequence of Source
        The opened input, which `from_weights` and `from_edges` provide.
    cluster_size : int or None
        The side of a cluster, for calls that give none.

    Attributes
    ----------
    shape : (int, int)
        The rows and columns.
    weighted : bool
        Whether it was made from weights.

    Examples
    --------
    >>> g = GridGraph.from_weights(np.ones((8, 20, 30)))
    >>> g.shape, g.weighted
    ((20, 30), True)
    """

    def __init__(self, sources: Sequence[Source], cluster_size: int | None) -> None:
        self.sources, self.shape = list(sources), sources[0].georeference.shape
        self.weighted = len(sources) == 8
        self.cluster_size = Settings.of({"cluster_size": cluster_size}).cluster_size

    @classmethod
    def from_weights(cls, w: RasterLike, cluster_size: int | None = None) -> "GridGraph":
        """Return the graph that has these weights.

        Parameters
        ----------
        w : array, memmap, path or open raster
            An array of shape (8, rows, cols), or a raster of eight bands. `w[k, row, col]` weighs
            the edge that leaves a cell in direction k. inf, NaN and nodata are no edge. A negative
            weight is an error when its cluster is read.
        cluster_size : int, optional
            The side of a cluster, a power of two from 4 up, for calls that give none.

        Returns
        -------
        GridGraph
            The graph, which keeps the input and does not copy it.

        Examples
        --------
        >>> weights = np.full((8, 2, 3), np.inf)
        >>> weights[0] = 2.5  # an edge to the east from every cell
        >>> GridGraph.from_weights(weights).shape
        (2, 3)
        """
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
        """Return the graph that has these edges, each of weight 1.

        Parameters
        ----------
        bits : array, memmap, path, open raster or CellValues
            uint8 cells, in which bit k is an edge in direction k. So esri flow directions are edge
            bits, and so is the result of `minimum_spanning_tree`.
        cluster_size : int, optional
            The side of a cluster, a power of two from 4 up, for calls that give none.

        Returns
        -------
        GridGraph
            The graph, which keeps the input and does not copy it.

        Examples
        --------
        >>> GridGraph.from_edges(np.full((2, 3), 1 | 4, np.uint8)).shape  # east and south
        (2, 3)
        """
        source = open_source(bits)
        if source.band.dtype != np.uint8:
            raise InputError(f"Edge bits must be uint8, not {source.band.dtype}. Convert them.")
        return cls([source], cluster_size)

    def settings(self, options: Options) -> Settings:
        """Return a call's checked options. Its cluster size, if it has one, replaces the
        graph's."""
        settings = Settings.of(options)
        return replace(settings, cluster_size=settings.cluster_size or self.cluster_size)

    def run(self, needs: Needs, settings: Settings) -> Run:
        """Return a run that reads this graph, to be entered by `with`."""
        return Run(self.shape, needs, settings, self.sources)

    def cell(self, cell: Any) -> tuple[int, int]:
        """Return a (row, col) that the user gave, or raise `OptionError` if it is no cell here."""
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
        """Return the edges with their weights. Each read of them goes back to the input."""
        if not self.weighted:
            return Edges(BITS, (self.bits(engine),))
        grid = engine.grid
        planes = (partial(_weights, grid, read, k) for k, read in enumerate(self._readers(engine)))
        return Edges(WEIGHTS, tuple(DerivedLayer(grid, np.float64, np.inf, p) for p in planes))

    def bits(self, engine: Engine) -> Layer:
        """Return a uint8 layer, with bit k set for an edge in direction k that stays on the
        grid."""
        if self.weighted:
            read: Callable[[int], Array] = partial(_finite_bits, self.edges(engine).layers)
        else:
            read = self._readers(engine)[0]
        return DerivedLayer(engine.grid, np.uint8, 0, partial(_bits_on_grid, engine.grid, read))

    def reread_bits(self, engine: Engine) -> Layer:
        """Return `bits` for several passes: stored, unless the input is as quick to read again."""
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
    box = engine.grid.box(cluster)
    values = unmapped(source.read_north_up(box).values)
    blocks = source.blocks(box) if isinstance(source, ArraySource) else None  # a copy, on Dask
    engine.scratch.traffic.add(read=values.nbytes, blocks=blocks)
    return values


def _weights(grid: Grid, read: Callable[[int], Array], k: int, cluster: int) -> Array:
    """Return a cluster's weights in direction k. A negative one on the grid raises `InputError`."""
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
    """Return a cluster's edge bits, less those of the edges that lead off the grid."""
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
