"""The values of the columns, and the lines of the longest paths, for a job's layer of labels."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import MIB
from hydrogrid.engine.ingest import scaled
from hydrogrid.graph.components.by_label import run_starts
from hydrogrid.hydrology.outlines.lines import lines_through
from hydrogrid.hydrology.products import slopes
from hydrogrid.hydrology.products.columns import centroids
from hydrogrid.hydrology.products.columns.measures import Measures, Streams, add_upstream, in_order
from hydrogrid.hydrology.products.columns.path_search import Ends, Found, search
from hydrogrid.hydrology.products.columns.paths import path_lines, path_slopes
from hydrogrid.hydrology.products.columns.totals import Field, class_areas, totals
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.second_rasters import tell_cover
from hydrogrid.jobs.vector_output import Batch, Vector, write_features
from hydrogrid.raster.resampling import ResampledSource
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.vector.attributes import Attributes, distinct_names

LINES = "longest_path"
"""The name of the output of lines."""
_VALUES_AT_ONCE = 2**17
WRITING_BYTES = 12 * MIB
"""For so many values, as measures, as columns and as Python's own numbers."""


class Outlets(NamedTuple):
    """Rows that are outlets. They are few, and a label of theirs may have many last cells."""

    numbers: Array
    """Ascending."""
    labels: Array
    """The label of each. Outlets on one cell have the same."""
    below: Array | None = None
    """For whole catchments, the label next downstream of label 1, 2 and so on, or 0."""


class Contents(NamedTuple):
    """What the columns tell of, in their order."""

    described: bool
    summarized: Sequence[Source]
    classes: Sequence[tuple[Source, Array]]
    """Rasters, and the stored numbers that each holds."""


class Table:
    """Call `measure` once, and then take the values. `dtypes` has the columns from the start."""

    def __init__(self, job: DrainageJob, names: Sequence[str], contents: Contents) -> None:
        self.dtypes = dict.fromkeys(names, np.float64)
        self._job, self._contents = job, contents
        self._outlets: Outlets | None = None
        self._held: Measures | None = None
        self._covered = np.zeros(1 + len(contents.summarized) + len(contents.classes))
        """The area that has been read so far, and how much of it each raster covers."""

    def measure(
        self, labels: Layer, outlets: Outlets | None = None, directions: Layer | None = None
    ) -> None:
        """Make the passes over a stored layer of labels, in which 0 is none.

        Without `outlets` each label must have one last cell. `directions` are the job's by default.
        """
        job, self._outlets = self._job, outlets
        if self._contents.described or LINES in job.outputs.by_name:
            self._directions = directions or job.directions
            self._found: Found = search(
                job.engine,
                labels,
                self._directions,
                job.checked_lengths,
                outlets=outlets is not None,
                whole=outlets is not None and outlets.below is not None,
            )
        if self.dtypes:
            self._streams = self._measured(labels)
        if self.dtypes and outlets is not None:
            count = outlets.labels.max(initial=0) if outlets.below is None else len(outlets.below)
            self._held = self._take(np.arange(1, count + 1))
            self._report_cover()
            if outlets.below is not None:
                add_upstream(self._held, np.asarray(outlets.below))

    def values(self, numbers: Array) -> Attributes:
        """Return the columns for any outlets' numbers, or else for labels, which must ascend from
        one call to the next."""
        if not self.dtypes:
            return {}
        if self._held is None or self._outlets is None:
            measures = self._take(np.asarray(numbers, np.int64))
        else:
            labels = self._outlets.labels[self._outlets.numbers.searchsorted(numbers)]
            measures = self._held.rows(labels.astype(np.int64) - 1)
        with np.errstate(invalid="ignore"):  # a mean of no value is NaN
            return dict(zip(self.dtypes, self._columns(measures), strict=True))

    def added_to(self, batches: Iterable[Batch], key: str) -> Iterator[Batch]:
        """Yield the batches with the `values` for their column `key`. Wide ones are split."""
        if not self.dtypes:
            yield from batches
            return
        size = max(_VALUES_AT_ONCE // len(self.dtypes), 1)
        for geometries, given in batches:
            columns = {name: np.asanyarray(column) for name, column in given.items()}
            for first in range(0, len(columns[key]), size):
                rows = slice(first, first + size)
                part = {name: column[rows] for name, column in columns.items()}
                yield (
                    None if geometries is None else geometries[rows],
                    part | self.values(part[key]),
                )
        if self._outlets is None:
            self._report_cover()

    def write_paths(
        self, key: str = "id", attributes: Mapping[str, Array] | None = None
    ) -> Vector | None:
        """Write the lines if they are asked for, each with its label or number as `key`.

        `attributes` are more columns, with a value for each outlet.
        """
        if LINES not in self._job.outputs.by_name:
            return None
        more = dict(attributes or {})
        length = distinct_names([key, *more, "path_m"])[-1]
        dtypes = {key: np.dtype(np.int64)} | {name: of.dtype for name, of in more.items()}
        dtypes[length] = np.dtype(np.float64)
        batches = self._line_batches(key, more, length)
        return write_features(self._job, LINES, "LineString", dtypes, batches)

    def _measured(self, labels: Layer) -> Streams:
        job, contents = self._job, self._contents
        engine, lengths = job.engine, job.checked_lengths
        fields, paths = list(map(self._field, contents.summarized)), iter(list[Arrays]())
        if contents.described:
            degrees = slopes.degrees(slopes.tangents(job.heights, lengths, job.metres_per_number))
            around = centroids.fields(engine.grid, job.georeference)
            fields += [Field(job.heights), Field(degrees), *around]
            paths = path_slopes(engine, self._found, self._directions, job.heights)
        sums = totals(engine, labels, lengths, fields)
        classes = [
            (class_areas(engine, labels, lengths, job.floats(source), found), len(found))
            for source, found in contents.classes
        ]
        paths = paths if self._outlets is None else in_order(paths)
        return Streams(sums, len(fields), classes, paths)

    def _field(self, source: Source) -> Field:
        stored = self._job.floats(source)
        if not isinstance(source, ResampledSource):
            return Field(scaled(stored))
        return Field(stored, DerivedLayer(stored.grid, np.float64, 0, stored.covered))

    def _take(self, labels: Array) -> Measures:
        measures, summarized = self._streams.take(labels), len(self._contents.summarized)
        in_classes = (areas.sum() for areas in self._by_raster(measures))
        in_values = measures.sums[:, :summarized, 0].sum(axis=0)
        self._covered += [measures.place[:, 0].sum(), *in_values, *in_classes]
        return measures

    def _by_raster(self, measures: Measures) -> list[Array]:
        """Return the areas of the classes of each raster."""
        stops = np.cumsum([len(found) for _, found in self._contents.classes], dtype=int)
        return np.split(measures.classes, stops, axis=1)[:-1]

    def _report_cover(self) -> None:
        (area, *covered), contents = self._covered, self._contents
        consequences = ["Its columns tell of those alone."] * len(contents.summarized)
        consequences += ["The others are in no class."] * len(contents.classes)
        sources = [*contents.summarized, *(source for source, _ in contents.classes)]
        for source, part, then in zip(sources, covered, consequences, strict=True):
            tell_cover(source.name, part, area, "the catchments' cells", then)

    def _columns(self, measures: Measures) -> Iterator[Array]:
        job, area, first = self._job, measures.place[:, 0], len(self._contents.summarized)
        statistics = partial(_statistics, measures)
        if self._contents.described:
            zero = job.source.band.offset * job.metres_per_height
            yield from (z * job.metres_per_number + zero for z in statistics(first))
            yield statistics(first + 1)[1]
            yield from centroids.of(job.georeference, measures.place, measures.sums[:, first + 2 :])
            yield from (measures.paths[:, 0], measures.paths[:, 1] * job.metres_per_number)
        for field in range(first):
            yield from (*statistics(field), _share(measures.sums[:, field, 0], area))
        yield from _share(measures.classes.T, area)

    def _line_batches(self, key: str, more: Attributes, length: str) -> Iterator[Batch]:
        job, found, outlets, wanted = self._job, self._found, self._outlets, None
        if outlets is not None and found.ends is not None:
            ended = np.isin(outlets.labels, found.ends.labels)
            ends = found.ends.labels.searchsorted(outlets.labels[ended])
            numbers = outlets.numbers[ended].astype(np.int64)
            wanted = Ends(numbers, found.ends.keys[ends], found.ends.lengths[ends])
        suffix = job.outputs.by_name[LINES].path.suffix
        for lines in path_lines(job.engine, found, self._directions, suffix, wanted):
            firsts = run_starts(lines.names)
            counts, numbers = np.diff(firsts, append=len(lines.names)), lines.names[firsts]
            rows = firsts if outlets is None else outlets.numbers.searchsorted(numbers)
            values = {name: column[rows] for name, column in more.items()}
            metres = lines.along[firsts + counts - 1] * found.steps.quantum
            down, across = np.divmod(lines.cells, found.steps.cols)
            geometries = lines_through(job.georeference, down, across, counts)
            yield geometries, {key: numbers, **values, length: metres}


def _statistics(measures: Measures, field: int) -> tuple[Array, Array, Array]:
    """Return a field's least, mean and greatest value, or NaN, in that order despite rounding."""
    (area, total), extremes = measures.sums[:, field].T, measures.extremes[:, field].T
    least, negated = np.where(area > 0, extremes, np.nan)
    return least, np.clip(total / area, least, -negated), -negated


def _share(part: Array, whole: Array) -> Array:
    """Return a share, which is exactly 1 if only rounding keeps it from that."""
    share = part / whole
    return np.where(share > 1 - 1e-13, 1.0, share)
