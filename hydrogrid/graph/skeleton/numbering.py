"""Numbering marked cells from 1 in row-major order, cluster by cluster.

A cluster need only know the number of its first marked cell in each row. Those are running sums of
the counts in each row of each cluster, taken one band of clusters at a time.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.skeleton.entries import named, only
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.shelf import Shelf


class RowCounts(NamedTuple):
    """What a cluster's entry for `first_numbers` starts with."""

    in_rows: Array
    """How many numbers each of its rows takes."""


def number_cells(engine: Engine, phase: str, marked: Layer) -> tuple[Layer, int]:
    """Return the numbers of the non-zero cells, 0 elsewhere, and how many there are.

    `marked` is read once now, and again whenever the numbers are.
    """
    counts = engine.map(phase, partial(_count_rows, marked))
    firsts, count = first_numbers(engine, phase, counts)
    dtype = number_dtype(count)
    return DerivedLayer(engine.grid, dtype, 0, partial(_numbers, marked, firsts, dtype)), count


def number_dtype(count: int) -> np.dtype:
    """Return the dtype for numbers from 1 to `count`: uint32 if that holds them, else uint64."""
    return np.dtype(np.uint32 if count < 2**32 else np.uint64)


def first_numbers(engine: Engine, phase: str, counts: Shelf) -> tuple[Shelf, int]:
    """Return a shelf of the first number in each row of each cluster, as int64, and the total.

    `counts` holds `RowCounts`. A cell may count for more than one, and then takes that many
    numbers.
    """
    firsts, total = engine.scratch.shelf(f"{phase} first numbers"), 0
    for band in engine.grid.numbers:
        clusters = band.tolist()
        table = np.stack([named(RowCounts, counts[c]).in_rows for c in clusters], 1, dtype=np.int64)
        starts = np.cumsum(table).reshape(table.shape) - table + (total + 1)
        for cluster, column in zip(clusters, starts.T, strict=True):
            firsts[cluster] = (column.copy(),)
        total += int(table.sum())
    return firsts, total


def numbers_in_rows(rows: Array, firsts: Array) -> Array:
    """Return the numbers of a cluster's marked cells, given the row of each in row-major order and
    the first number in each row."""
    counts = np.bincount(rows, minlength=len(firsts))
    return np.arange(len(rows)) + (firsts - np.cumsum(counts) + counts)[rows]


def _count_rows(marked: Layer, cluster: int) -> Arrays:
    return RowCounts(np.count_nonzero(marked.read(cluster), axis=1).astype(np.int32))


def _numbers(marked: Layer, firsts: Shelf, dtype: np.dtype, cluster: int) -> Array:
    marks = marked.read(cluster)
    cells, numbers = np.flatnonzero(marks), np.zeros(marks.shape, dtype)
    numbers.ravel()[cells] = numbers_in_rows(cells // marks.shape[1], only(firsts[cluster]))
    return numbers
