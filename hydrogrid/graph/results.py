"""What the graph algorithms return: values that may live on disk, read whole or piece by piece."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from hydrogrid.arrays import Array
from hydrogrid.engine.run import Run
from hydrogrid.errors import OptionError
from hydrogrid.graph.skeleton.entries import only
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.layer_source import LayerSource
from hydrogrid.raster.source import Band, Source
from hydrogrid.store.grid import Box
from hydrogrid.store.layer import Layer

_PIECE = 2**15  # cells in each entry of a sequence but the last, so that none needs looking up


class Result(ABC):
    """A result holds on to its run, whose scratch files it may live in."""

    def __init__(self, run: Run) -> None:
        self._run, self.stats = run, run.stats

    @abstractmethod
    def read(self) -> Array:
        """Return all of it, as a new array."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.asarray(self.read(), dtype)


class CellValues(Result):
    """A value for each cell of a graph, which may live on disk.

    The graph functions make these. `numpy.asarray` and `read` load all of it. A slice such as
    `values[10:20, :5]`, a single cell, and `pieces` read only the clusters that they need.

    Parameters
    ----------
    run : Run
        The run that computes the values, and whose scratch files keep them.
    layer : Layer
        The values.

    Attributes
    ----------
    shape : (int, int)
        The graph's rows and columns.
    dtype : numpy.dtype
        The type of the values.
    stats : dict
        The seconds of each phase, the bytes and blocks moved, and the cluster size that was used.

    Examples
    --------
    >>> from hydrogrid.graph import GridGraph, shortest_paths
    >>> east = GridGraph.from_edges(np.ones((4, 8), np.uint8), cluster_size=4)
    >>> hops = shortest_paths(east, (0, 0))
    >>> hops[0, 2:5]
    array([2., 3., 4.])
    >>> [values.shape for where, values in hops.pieces()]
    [(4, 4), (4, 4)]
    """

    def __init__(self, run: Run, layer: Layer) -> None:
        super().__init__(run)
        self._layer = run.engine.store("keep result", layer)
        self.shape, self.dtype = layer.grid.shape, layer.dtype
        run.kept_bytes += layer.grid.cells * layer.dtype.itemsize

    @property
    def source(self) -> Source:
        """The values as an input, so that a spanning tree can be a graph without being loaded."""
        where = Georeference(self.shape, UNPLACED, None)
        source = LayerSource("the earlier result", self._layer, where, Band(self.dtype))
        source.keeps = self
        return source

    def read(self) -> Array:
        """Return all the values, as a new array of the graph's shape."""
        return self[:, :]

    def pieces(self) -> Iterator[tuple[tuple[slice, slice], Array]]:
        """Yield for each cluster the slices of rows and columns where it lies, and its values."""
        grid = self._layer.grid
        for cluster in range(grid.count):
            yield grid.box(cluster).slices, self._layer.read(cluster).copy()

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key, slice(None))
        (rows, down), (cols, across) = (_span(*pair) for pair in zip(keys, self.shape, strict=True))
        box = Box(rows.start, cols.start, len(rows), len(cols))
        window = (
            self._layer.window(box).copy() if rows and cols else np.empty(box.shape, self.dtype)
        )
        return window[down, across]


class CellSequence(Result):
    """Cells in some order, each as `row * cols + col`, which may live on disk.

    The graph functions make these. `numpy.asarray` and `read` load all of it. A slice such as
    `cells[a:b]`, a loop over the cells, and `pieces` read only a part at a time.

    Parameters
    ----------
    run : Run
        The run that orders the cells, and whose scratch files keep them.
    blocks : iterator of arrays
        Consecutive parts of the sequence.

    Attributes
    ----------
    shape : (int,)
        The number of cells, which `len` gives too.
    dtype : numpy.dtype
        int64.
    stats : dict
        The seconds of each phase, the bytes and blocks moved, and the cluster size that was used.

    Examples
    --------
    >>> from hydrogrid.graph import GridGraph, breadth_first
    >>> cells = breadth_first(GridGraph.from_edges(np.ones((2, 4), np.uint8)), (1, 0))
    >>> len(cells), cells[1:3]
    (4, array([5, 6]))
    >>> [divmod(cell, 4) for cell in cells]
    [(1, 0), (1, 1), (1, 2), (1, 3)]
    """

    dtype = np.dtype(np.int64)

    def __init__(self, run: Run, blocks: Iterator[Array]) -> None:
        super().__init__(run)
        self._pieces, self._length = run.engine.scratch.shelf("sequence"), 0
        for number, piece in enumerate(_in_pieces(blocks)):
            self._pieces[number] = (piece,)
            self._length += len(piece)
        self.shape = (len(self),)
        run.kept_bytes += len(self) * self.dtype.itemsize

    def __len__(self) -> int:
        return self._length

    def read(self) -> Array:
        """Return all the cells, as a new array."""
        return self[:]

    def pieces(self) -> Iterator[Array]:
        """Yield consecutive parts of the sequence, as arrays."""
        return (only(self._pieces[number]).copy() for number in range(-(-len(self) // _PIECE)))

    def __iter__(self) -> Iterator[int]:
        return (cell for piece in self.pieces() for cell in piece.tolist())

    def __getitem__(self, key: int | slice) -> Any:
        span, within = _span(key, len(self))
        parts = [np.empty(0, self.dtype)]
        for start in range(span.start // _PIECE * _PIECE, span.stop, _PIECE):
            piece = only(self._pieces[start // _PIECE])
            parts.append(piece[max(span.start - start, 0) : span.stop - start])
        return np.concatenate(parts)[within]


def _in_pieces(blocks: Iterator[Array]) -> Iterator[Array]:
    """Yield the cells of the blocks in new arrays of `_PIECE`, and last what is left."""
    piece, filled = np.empty(_PIECE, np.int64), 0
    for block in blocks:
        while len(block) >= _PIECE - filled:
            piece[filled:], block = block[: _PIECE - filled], block[_PIECE - filled :]
            yield piece
            piece, filled = np.empty(_PIECE, np.int64), 0
        piece[filled : filled + len(block)] = block
        filled += len(block)
    if filled:
        yield piece[:filled]


def _span(key: int | slice, length: int) -> tuple[range, int | slice]:
    """Return the consecutive places that a subscript needs, and the subscript to apply to those."""
    if not isinstance(key, slice):
        if not hasattr(key, "__index__"):
            raise OptionError(f"Index a result with whole numbers and slices, not {key!r}.")
        place = range(length)[operator.index(key)]
        return range(place, place + 1), 0
    places = range(length)[key]
    if not places:
        return range(0), slice(None)
    low, high = sorted((places[0], places[-1]))
    return range(low, high + 1), slice(None, None, places.step)
