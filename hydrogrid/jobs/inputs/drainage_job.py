"""A job on a `Drainage`, which hands out the same layers whatever the input was.

They are read where they exist and computed where they do not, and neither until they are asked for.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from types import TracebackType
from typing import Any

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs, storing
from hydrogrid.engine.ingest import Reader
from hydrogrid.engine.run import Input
from hydrogrid.errors import CycleError, InputError, OptionError
from hydrogrid.hydrology.depressions.fill import fill
from hydrogrid.hydrology.depressions.voids import very_low, voids_in_directions
from hydrogrid.hydrology.products.swallowing import Swallowing
from hydrogrid.hydrology.routing.accumulation import accumulate
from hydrogrid.hydrology.routing.areas import NEEDS as AREA_NEEDS
from hydrogrid.hydrology.routing.areas import Areas, drained_areas
from hydrogrid.hydrology.routing.directions import route
from hydrogrid.hydrology.routing.flats import Flats
from hydrogrid.hydrology.routing.leaving import equal_to, leave_at_gaps
from hydrogrid.jobs.inputs.conditioning import Surface
from hydrogrid.jobs.inputs.directions import locating_loops, read_directions
from hydrogrid.jobs.inputs.drainage import Drainage, angles_given
from hydrogrid.jobs.inputs.heights import read_heights
from hydrogrid.jobs.inputs.thresholds import Threshold
from hydrogrid.jobs.job import Job
from hydrogrid.options import PathLike
from hydrogrid.raster.encodings import not_angles
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.source import Source
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import INVALID, LEAVES

STREAM_NEEDS = AREA_NEEDS.beside(8) + storing(np.uint8)
"""For `DrainageJob.streams`: a task compares a copy of the sums with the threshold, and stores a
mask."""


class DrainageJob(Job):
    """A `Job` with the layers of a `Drainage`. `needs` are those of the product alone.

    A loop in the directions, found at whatever step, is reported in a hydrologist's terms.
    """

    def __init__(
        self,
        command: str,
        drainage: Drainage,
        needs: Needs,
        outputs: Mapping[str, PathLike | None],
        output_cell: int,
        parameters: Mapping[str, Any] | None = None,
        others: Sequence[Input | None] = (),
    ) -> None:
        self.drainage, source = drainage, drainage.source
        parts = [drainage.direction, drainage.accumulation, drainage.filled]
        encoding, conditioning = drainage.encoding, drainage.conditioning
        known = None if encoding is None or encoding.assumed else encoding.name
        super().__init__(
            command,
            source,
            drainage.needs(needs),
            drainage.settings,
            outputs,
            output_cell,
            {"encoding": known, **conditioning.parameters, **(parameters or {})},
            [*(part for part in parts if part is not source), *conditioning.inputs, *others],
        )

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        super().__exit__(kind, error, trace)
        if isinstance(error, CycleError):
            with locating_loops(self.drainage.direction or self.source):
                raise error

    @cached_property
    def checked_lengths(self) -> Lengths:
        """`lengths`, once the user has been told what is doubtful about them."""
        self.lengths.check(self.drainage.name)
        return self.lengths

    @cached_property
    def surface(self) -> Surface:
        """The conditioned and filled DEM, for a job that was given one."""
        return self.drainage.conditioning.fill(self)

    @cached_property
    def heights(self) -> Layer:
        """The filled surface, with real ground under a burn and NaN at bridged voids.

        These are stored numbers that grow with height, and their halos are cheap to read.
        """
        heights = self.unstored_heights
        if not self.drainage.dem:
            return self.engine.store("read heights", heights)
        return heights if heights is self.surface.filled else self.engine.store("ground", heights)

    @cached_property
    def unstored_heights(self) -> Layer:
        """`heights`, for a step that reads every cluster once and needs no halo."""
        if self.drainage.dem:
            return self.surface.unburned()
        assert self.drainage.filled, "heights were not asked for"
        return read_heights(self)

    @cached_property
    def directions(self) -> Layer:
        """The D8 directions. One that pointed off the raster or at an invalid cell is LEAVES."""
        if self.drainage.direction and not self.drainage.angles:
            return leave_at_gaps(self.engine, self._read_codes(self.drainage.direction))
        return self.routing[1].directions

    @cached_property
    def routing(self) -> tuple[Layer, Flats]:
        """The surface that `flow` routed over, with levels for bridged voids, and D8 on it."""
        lengths, drainage = self.checked_lengths, self.drainage
        if drainage.direction is None:
            filled = self.surface.filled
            return filled, route(self.engine, filled, lengths, self.surface.sinks)
        if drainage.unburned:
            surface: Layer = self.engine.store("read filled", read_heights(self, drainage.filled))
        else:
            surface = self.heights
        self.check_input()
        if drainage.angles:
            ends = partial(_ends_of_angles, self.floats(drainage.direction))
            known: Layer = DerivedLayer(surface.grid, np.uint8, INVALID, ends)
        else:
            known = self.directions
        known = self.engine.store("read angles", known)
        sinks = equal_to(known, LEAVES)
        if drainage.bridged:
            ground = partial(_with_low_voids, surface, known)
            surface = fill(
                self.engine, DerivedLayer(sinks.grid, surface.dtype, np.nan, ground), sinks
            )
        return surface, route(self.engine, surface, lengths, sinks)

    @cached_property
    def counts(self) -> Layer:
        """Unweighted D8 accumulation. Every read computes it or goes back to the file."""
        if self.drainage.has_counts:
            return self.stored_accumulation
        return accumulate(self.engine, self.directions)

    @cached_property
    def stored_accumulation(self) -> Layer:
        """`Drainage.accumulation` as it is. Every read goes back to the file."""
        grid, source = self.engine.grid, self.drainage.accumulation
        assert source is not None
        read = partial(_stored_cells, grid, Reader(self.engine, source))
        return DerivedLayer(grid, source.band.dtype, source.band.fill_value, read)

    @cached_property
    def areas(self) -> Areas:
        """The area that drains through each cell.

        Where all cells have the same area, its sums are `counts`.
        """
        if self.checked_lengths.on_ellipsoid:
            return drained_areas(self.engine, self.directions, self.checked_lengths)
        return Areas(self.counts, float(self.checked_lengths.rows(0, 1).area[0]))

    @cached_property
    def swallowing(self) -> Swallowing | None:
        """What enclosed voids swallow, if there are any that were not bridged."""
        sinks = None
        if self.drainage.dem:
            voids, sinks = None if self.surface.bridged else self.surface.voids, self.surface.sinks
        else:
            voids = (
                None if self.drainage.bridged else voids_in_directions(self.engine, self.directions)
            )
        if voids is None:
            return None
        return Swallowing(self.engine, voids, self.directions, sinks, self.areas)

    def measure(self, threshold: Threshold) -> tuple[Layer, int]:
        """Return counts or areas, whichever the threshold is in, and the least of a stream."""
        sums, quantum = self._sums(threshold)
        return sums, threshold.least(quantum)

    def streams(self, threshold: Threshold, flag: str = "--threshold") -> StoredLayer:
        """Return a uint8 layer with 1 on stream cells. It is an error if there is none."""
        sums, quantum = self._sums(threshold)
        least, streams = threshold.least(quantum), self.engine.layer("streams", np.uint8, 0)
        found = self.engine.map("streams", partial(_mark, sums, least, streams), writes=[streams])
        largest = max(int(found[cluster][0]) for cluster in range(self.engine.grid.count))
        if largest < least:
            raise OptionError(
                f"A threshold of {threshold} leaves no stream: the largest accumulation in "
                f"{self.drainage.name} is {threshold.describe(largest, quantum)}. "
                f"Give a smaller {flag}."
            )
        return streams

    def _finish(self) -> None:
        if self.drainage.dem:
            self.surface.report_swallowing(self, self.directions)
        super()._finish()

    def _sums(self, threshold: Threshold) -> Areas:
        return self.areas if threshold.is_area else Areas(self.counts, 1.0)

    def _read_codes(self, source: Source) -> Layer:
        assert self.drainage.encoding is not None
        try:
            return read_directions(self, source, self.drainage.encoding)
        except InputError:
            if source.band.dtype.kind == "f":
                task = partial(_like_angles, self.floats(source))
                kinds = set(self.engine.each("identify angles", task))
                if kinds - {"whole"} == {"angles"}:
                    raise angles_given(source) from None
            raise


def _like_angles(values: Layer, cluster: int) -> str:
    cells = values.read(cluster)
    if not_angles(cells).any():
        return "other"
    return "angles" if (cells % 1 > 0).any() else "whole"


def _ends_of_angles(angles: Layer, cluster: int) -> Array:
    """Return LEAVES where water leaves, INVALID where there is no angle, and 0 elsewhere."""
    cells = angles.read(cluster)
    return np.asarray((cells < 0) * np.uint8(LEAVES) + np.isnan(cells) * np.uint8(INVALID))


def _with_low_voids(filled: Layer, directions: Layer, cluster: int) -> Array:
    cells = filled.read(cluster)
    voids = np.isnan(cells) & (directions.read(cluster) != INVALID)
    return np.where(voids, very_low(cells.dtype), cells)


def _stored_cells(grid: Grid, reader: Reader, cluster: int) -> Array:
    return np.ascontiguousarray(reader.read(grid.box(cluster)).values)


def _mark(sums: Layer, least: int, streams: StoredLayer, cluster: int) -> Arrays:
    """Store which of a cluster's cells are streams, and return its largest sum."""
    cells = sums.read(cluster)
    cells = np.nan_to_num(cells) if cells.dtype.kind == "f" else cells
    largest = int(cells.max())
    reached = cells >= least if largest >= least else np.zeros(cells.shape, bool)
    streams.write(cluster, reached.view(np.uint8))
    return (np.array(largest),)
