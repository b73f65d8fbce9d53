"""The slopes and the lines of the longest flow paths.

Each cluster walks its own stretches of the paths, and a distribution sort brings each path's cells
together. For a slope, only the cells around its two heights leave the cluster.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.components.by_label import ByLabel, run_starts
from hydrogrid.hydrology.outlines.polygons import batch_size
from hydrogrid.hydrology.products.columns.path_search import Ends, Entries, Found
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP

_UPPER, _LOWER = 0.85, 0.10  # of the way up
_BATCH = 2**15

NEEDS = Needs(task=200, unreserved=144, fixed=12 * MIB)
"""At worst each cell is a path. It takes 90 bytes as an entry, with the cluster's record, and 32 as
a record of its own, which is made in three steps. The records for slopes and for lines are each
stored twice, with a tally of 16 bytes. Sorting holds four batches of the first twice over, and
lines take a polygon's room."""


class Slopes(NamedTuple):
    """The longest paths of some labels."""

    labels: Array
    metres: Array
    slopes: Array
    """The drop in the heights' own numbers for each metre, or NaN if that cannot be told."""


class Lines(NamedTuple):
    """Some paths' cells, one path after another, each from its head downstream."""

    names: Array
    """For each cell, the label or the outlet's number that its path belongs to."""
    along: Array
    """Its distance from the head, in quanta."""
    cells: Array
    """Its row-major number in the raster."""


class _Samples(NamedTuple):
    """Cells of paths, enough to tell their slopes."""

    keys: Array
    along: Array
    """In metres from the head."""
    totals: Array
    """The metres of the whole path."""
    heights: Array


class _Walked(NamedTuple):
    """The cells of the paths in a cluster, in the order of its `Entries`."""

    entries: Array
    along: Array
    cells: Array
    """Row-major within the cluster."""


def path_slopes(
    engine: Engine, found: Found, directions: Layer, heights: Layer
) -> Iterator[Slopes]:
    """Return the length and the slope of every path, in batches. Without `found.ends`, their
    labels ascend."""
    quantum, ends = found.steps.quantum, found.ends
    # A path that ends within a longer one has its heights at other places than that one.
    inner = np.empty(0) if ends is None else ends.lengths[ends.keys != ends.labels] * quantum
    task = partial(_sample, found, directions, heights, inner)
    batches = ByLabel.of_clusters(engine, "path slopes", task).batches(_BATCH)
    return (_slopes(_Samples(*_downstream(batch)), ends, quantum) for batch in batches)


def path_lines(
    engine: Engine, found: Found, directions: Layer, suffix: str, wanted: Ends | None
) -> Iterator[Lines]:
    """Yield all paths, or those `wanted`, in ascending order of their labels.

    Each must fit in memory while it is written in the format of `suffix`.
    """
    cells = ByLabel.of_clusters(engine, "path cells", partial(_cells, found, directions))
    size = batch_size(engine, cells.least_batch, suffix, "A path", "leave out --longest-path")
    lines = (Lines(*_downstream(batch)) for batch in cells.batches(size, "lines"))
    if wanted is None:
        yield from lines
        return
    parts = (part for batch in lines for part in _beginnings(batch, wanted, size))
    if (np.diff(wanted.keys) >= 0).all():
        yield from parts
    else:
        for batch in ByLabel.of_stream(engine, "paths", parts).batches(size, "lines"):
            yield Lines(*_downstream(batch))


def _downstream(records: Arrays) -> Arrays:
    """Return records in order of their labels, and then of their second array.

    That takes a third of the time of `lexsort`, since numpy sorts 16 bits by counting.
    """
    order = np.argsort(records[1])
    labels = records[0][order] - records[0].min()
    order = order[np.argsort(labels.astype(np.min_scalar_type(labels.max())), kind="stable")]
    return tuple(of[order] for of in records)


def _among(ends: Ends, keys: Array) -> Ends:
    """Return those ends whose paths are in a batch with these ascending keys."""
    here = np.flatnonzero((ends.keys >= keys[0]) & (ends.keys <= keys[-1]))
    return Ends(*(of[here] for of in ends))


def _beginnings(lines: Lines, wanted: Ends, size: int) -> Iterator[Lines]:
    """Yield the part of a path that each end has, in batches of about `size` cells."""
    ends = _among(wanted, lines.names)
    starts, stops = (lines.names.searchsorted(ends.keys, side) for side in ("left", "right"))
    counts = _first_beyond(lines.along, starts, stops, ends.lengths) - starts
    firsts = run_starts((np.cumsum(counts) - counts) // size)
    for part in np.split(np.arange(len(counts)), firsts[1:]) if len(counts) else ():
        sizes = counts[part]
        places = np.arange(sizes.sum()) + np.repeat(starts[part] - np.cumsum(sizes) + sizes, sizes)
        yield Lines(np.repeat(ends.labels[part], sizes), lines.along[places], lines.cells[places])


def _slopes(samples: _Samples, ends: Ends | None, quantum: float) -> Slopes:
    if ends is None:
        firsts = run_starts(samples.keys)
        labels = keys = samples.keys[firsts]
        metres = samples.totals[firsts]
    else:
        labels, keys, lengths = _among(ends, samples.keys)
        metres = lengths * quantum
    known = _Samples(*(of[~np.isnan(samples.heights)] for of in samples))
    starts, stops = (known.keys.searchsorted(keys, side) for side in ("left", "right"))
    stops = _first_beyond(known.along, starts, stops, metres)
    slopes, told = np.full(len(keys), np.nan), (stops > starts) & (metres > 0)
    upper, lower = (
        _heights_at(known, starts[told], stops[told], place) for place in _places(metres[told])
    )
    slopes[told] = (upper - lower) / ((_UPPER - _LOWER) * metres[told])
    return Slopes(labels, metres, slopes)


def _places(metres: Array) -> tuple[Array, Array]:
    """Return how far from the heads of paths of these lengths the two heights are taken."""
    return (1 - _UPPER) * metres, (1 - _LOWER) * metres


def _heights_at(known: _Samples, starts: Array, stops: Array, places: Array) -> Array:
    """Return heights interpolated within runs of samples. Beyond a run, its nearest counts."""
    beyond = _first_beyond(known.along, starts, stops, places)
    above, below = np.maximum(beyond - 1, starts), np.minimum(beyond, stops - 1)
    span, heights = known.along[below] - known.along[above], known.heights
    share = (places - known.along[above]) / np.where(span > 0, span, np.inf)
    return np.asarray(heights[above] + share * (heights[below] - heights[above]))


def _first_beyond(along: Array, starts: Array, stops: Array, places: Array) -> Array:
    """Return where each ascending run of `along` first exceeds a place, or else its stop."""
    while (searching := starts < stops).any():
        middle = np.minimum((starts + stops) // 2, len(along) - 1)
        beyond = along[middle] > places
        starts = np.where(searching & ~beyond, middle + 1, starts)
        stops = np.where(searching & beyond, middle, stops)
    return starts


def _walked(found: Found, entries: Entries, directions: Layer, cluster: int) -> _Walked:
    box, cols = directions.grid.box(cluster), found.steps.cols
    size = box.height * box.width if len(entries.keys) else 0
    walked = _Walked(np.empty(size, np.int32), np.empty(size, np.int64), np.empty(size, np.int32))
    if not size:
        return walked
    rows, across = np.divmod(entries.leaves.sources, cols)
    sources = rows - box.row + 1, across - box.col + 1
    count = _walk(directions.padded(cluster), found.steps.around(box), sources, entries, walked)
    return _Walked(*(of[:count] for of in walked))


def _cells(found: Found, directions: Layer, cluster: int) -> Lines:
    box, entries = directions.grid.box(cluster), found.entries(cluster)
    walked = _walked(found, entries, directions, cluster)
    rows, across = np.divmod(walked.cells.astype(np.int64), box.width)
    cells = (rows + box.row) * found.steps.cols + (across + box.col)
    return Lines(entries.keys[walked.entries], walked.along, cells)


def _sample(
    found: Found, directions: Layer, heights: Layer, inner: Array, cluster: int
) -> _Samples:
    """Return the first cell of each path in a cluster, and those with a height that come next
    before or after a place at which one is wanted. `inner` are more lengths of paths."""
    entries, quantum = found.entries(cluster), found.steps.quantum
    walked = _walked(found, entries, directions, cluster)
    keys, along = entries.keys[walked.entries], walked.along * quantum
    z = heights.read(cluster).ravel()[walked.cells] if len(keys) else along
    places = np.sort(np.concatenate([*_places(entries.totals * quantum), *_places(inner)]))
    known, kept = np.flatnonzero(~np.isnan(z)), np.zeros(len(keys), bool)
    firsts = run_starts(keys[known], places.searchsorted(along[known]))
    kept[run_starts(keys)] = kept[known[firsts]] = kept[known[firsts - 1]] = True
    totals = entries.totals[walked.entries[kept]] * quantum
    return _Samples(keys[kept], along[kept], totals, z[kept].astype(np.float64))


@kernel
def _walk(
    codes: Array, steps: Array, sources: tuple[Array, Array], entries: Entries, walked: _Walked
) -> int:
    """List the cells of each stretch, and return how many there are. `codes`, `steps` and the rows
    and columns of `sources` include the halo. An open leaf's source belongs to another stretch."""
    width, count = codes.shape[1] - 2, 0
    for entry in range(entries.before.size):
        row, col, along = sources[0][entry], sources[1][entry], entries.before[entry]
        end, ours = along + entries.leaves.lengths[entry], not entries.leaves.open[entry]
        while True:
            if ours:
                walked.entries[count], walked.along[count] = entry, along
                walked.cells[count], count = (row - 1) * width + col - 1, count + 1
            if along >= end:
                break
            code, ours = codes[unsigned(row), unsigned(col)], True
            along += steps[unsigned(row), code]
            row, col = row + ROW_STEP[code], col + COL_STEP[code]
    return count
