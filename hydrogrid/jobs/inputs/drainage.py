"""What a terrain product starts from: a DEM, what `flow` made of one, or a raster of directions.

`Drainage` opens it. A `DrainageJob` then hands out the same layers whichever it was: read where
they exist, computed where they do not, and neither until they are asked for.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs, storing
from hydrogrid.engine.ingest import Reader
from hydrogrid.engine.publishing.outputs import RUN_TAG
from hydrogrid.engine.run import Input
from hydrogrid.errors import CycleError, InputError, OptionError
from hydrogrid.hydrology.depressions.fill import fill
from hydrogrid.hydrology.depressions.fill import needs as fill_needs
from hydrogrid.hydrology.depressions.gaps import NEEDS as GAP_NEEDS
from hydrogrid.hydrology.depressions.voids import very_low, voids_in_directions
from hydrogrid.hydrology.products.swallowing import Swallowing
from hydrogrid.hydrology.routing.accumulation import accumulate, accumulation_dtype
from hydrogrid.hydrology.routing.areas import NEEDS as AREA_NEEDS
from hydrogrid.hydrology.routing.areas import Areas, drained_areas
from hydrogrid.hydrology.routing.directions import NEEDS as ROUTE_NEEDS
from hydrogrid.hydrology.routing.directions import route
from hydrogrid.hydrology.routing.flats import Flats
from hydrogrid.hydrology.routing.leaving import NEEDS as LEAVE_NEEDS
from hydrogrid.hydrology.routing.leaving import equal_to, leave_at_gaps
from hydrogrid.jobs.doubts import refuse_tagged_directions
from hydrogrid.jobs.flow_folder import (
    UNBURNED,
    find_part,
    flow_name,
    from_one_run,
    is_flow,
    open_part,
    parameters_of,
    unweighted_along,
)
from hydrogrid.jobs.inputs.conditioning import Conditioning, Conditions, Surface
from hydrogrid.jobs.inputs.directions import NEEDS as READ_NEEDS
from hydrogrid.jobs.inputs.directions import Encoding, locating_loops, read_directions
from hydrogrid.jobs.inputs.heights import read_heights
from hydrogrid.jobs.inputs.thresholds import Threshold
from hydrogrid.jobs.inputs.void_notices import report_voids
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.notices import notice
from hydrogrid.options import D8_ENCODINGS, Z_UNITS, PathLike, Settings, choice
from hydrogrid.raster.encodings import ANGLES, ENCODING_TAG, not_angles
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import working_dtype
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import INVALID, LEAVES

TerrainLike = Any
"""A DEM as any `RasterLike`, a folder that `flow` wrote, or the `Flow` that it returned."""

STREAM_NEEDS = AREA_NEEDS.beside(8) + storing(np.uint8)
"""For `DrainageJob.streams`: a task compares a copy of the sums with the threshold, and stores a
mask."""


@dataclass(frozen=True)
class Drainage:
    """The opened input: either `dem`, or `direction` and what else of a `flow` run is of use."""

    name: str
    """What to call it in a message."""
    settings: Settings
    """With the `z_unit` that `flow` was given, unless the user gives one now."""
    dem: Source | None = None
    direction: Source | None = None
    encoding: Encoding | None = None
    """Of `direction`."""
    filled: Source | None = None
    accumulation: Source | None = None
    """Only if it is unweighted, and belongs to these directions. Of any method and units."""
    routed: Mapping[str, Any] = field(default_factory=dict)
    """The parameters that `flow` was run with."""
    unburned: Source | None = None
    """The real ground, if `filled` has lines burned into it."""
    conditioning: Conditioning = field(default_factory=Conditioning)
    """Of `dem`."""
    from_flow: bool = False

    @classmethod
    def of(
        cls,
        terrain: TerrainLike | None,
        direction: RasterLike | None,
        encoding: str | None,
        settings: Settings,
        conditions: Conditions | None = None,
        *,
        heights: bool = False,
        counts: bool = True,
        by_method: bool = False,
    ) -> "Drainage":
        """Say whether the job will ask for `heights`, may ask for `counts` or areas, and will
        route water `by_method` of a flow folder."""
        conditions = conditions or Conditions()
        if encoding is not None:
            choice("encoding", encoding, (*D8_ENCODINGS, ANGLES))
        if isinstance(terrain, list | tuple) and len(terrain) < 2:
            terrain = terrain[0] if terrain else None
        if terrain is not None and direction is not None:
            raise OptionError("Give either a DEM or flow folder, or --direction, but not both.")
        if direction is not None and heights:
            raise OptionError("This needs heights, which --direction lacks. Give the DEM instead.")
        if is_flow(flow := terrain if direction is None else direction):
            drainage = cls._of_flow(flow, encoding, settings, heights, counts, by_method)
        elif direction is not None:
            codes = open_main(direction, settings, codes=True)
            drainage = cls._of_directions(codes, encoding, settings)
        elif terrain is None:
            other = "" if heights else ", or directions with --direction"
            raise OptionError(f"No input is given. Give a DEM or a folder that flow wrote{other}.")
        elif encoding is not None:
            raise OptionError(
                "--encoding names the codes of --direction, and a DEM has none. Leave it out, or "
                "give the raster as --direction."
            )
        else:
            dem = _open_dem(terrain, settings)
            refuse_tagged_directions(dem, settings)
            if heights:
                _tell_if_burned(dem)
            conditioning = Conditioning.of(dem, settings, conditions)
            return cls(dem.name, settings, dem=dem, conditioning=conditioning)
        conditions.refuse_on(drainage.name, drainage.routed)
        return drainage

    @classmethod
    def _of_directions(cls, source: Source, encoding: str | None, settings: Settings) -> "Drainage":
        if source.band.tags.get(ENCODING_TAG, encoding) == ANGLES:
            raise _angles_given(source)
        return cls(source.name, settings, direction=source, encoding=Encoding.of(source, encoding))

    @classmethod
    def _of_flow(
        cls,
        flow: Any,
        encoding: str | None,
        settings: Settings,
        heights: bool,
        counts: bool,
        by_method: bool,
    ) -> "Drainage":
        name = flow_name(flow)
        if settings.nodata is not None or settings.band is not None:
            notice(
                f"--nodata and --band describe a DEM, and are not used on {name}. "
                "Give them to flow."
            )
            settings = replace(settings, nodata=None, band=None)
        direction = open_part(flow, "direction", settings)
        routed, filled, accumulation, unburned = parameters_of(direction), None, None, None
        angles = direction.band.tags.get(ENCODING_TAG, encoding) == ANGLES
        if heights or angles or (by_method and routed.get("method", "d8") != "d8"):
            filled = open_part(flow, "filled", settings, direction)
            if len({part.band.tags.get(RUN_TAG) for part in (filled, direction)} - {None}) > 1:
                notice(
                    f"{filled.name} and {direction.name} come from different runs, and may not "
                    "agree. Run hydrogrid flow again."
                )
        if heights and routed.get("burn_depth"):
            unburned = _open_unburned(flow, settings, direction)
        if counts and find_part(flow, "accumulation") is not None:
            accumulation = open_part(flow, "accumulation", settings)
            if not unweighted_along(accumulation, direction):
                accumulation.close()
                accumulation = None
        if heights and settings.z_unit is None and "z_unit" in routed:
            settings = replace(settings, z_unit=choice("height unit", routed["z_unit"], Z_UNITS))
        return cls(
            name,
            settings,
            direction=direction,
            encoding=Encoding(ANGLES) if angles else Encoding.of(direction, encoding),
            filled=filled,
            accumulation=accumulation,
            routed=routed,
            unburned=unburned,
            from_flow=True,
        )

    @property
    def source(self) -> Source:
        """The job's main input, whose grid the results take."""
        source = self.dem or self.unburned or self.filled or self.direction
        assert source is not None
        return source

    @property
    def angles(self) -> bool:
        return self.encoding is not None and self.encoding.name == ANGLES

    @property
    def method(self) -> str:
        return ANGLES if self.angles else str(self.routed.get("method", "d8"))

    @property
    def bridged(self) -> bool:
        return self.routed.get("voids") == "bridge"

    def needs(self, own: Needs) -> Needs:
        """Return a product's own needs with those of the layers that it is handed."""
        needs = own + AREA_NEEDS
        if self.conditioning.burning or self.conditioning.bridge or self.unburned:  # real ground
            needs += storing(working_dtype(self.source.band.dtype))
        if self.dem:
            return self.conditioning.needs(self.dem, needs, self.settings)
        if self.filled:
            needs += storing(working_dtype(self.filled.band.dtype))
        return needs + GAP_NEEDS + (self._rerouting() if self.angles else READ_NEEDS + LEAVE_NEEDS)

    def routing_needs(self) -> Needs:
        """Return what a job adds to its own needs if it asks for `DrainageJob.routing`."""
        return Needs() if self.dem or self.angles else self._rerouting()

    def _rerouting(self) -> Needs:
        """Return the needs of routing a flow folder's filled surface again."""
        needs = ROUTE_NEEDS + storing(np.uint8)
        if self.bridged and self.filled:
            needs += fill_needs(working_dtype(self.filled.band.dtype), many_sinks=True)
        return needs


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
        if not self.drainage.dem:
            assert self.drainage.filled, "heights were not asked for"
            return self.engine.store("read heights", read_heights(self))
        heights = self.surface.unburned()
        return heights if heights is self.surface.filled else self.engine.store("ground", heights)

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
        drainage, counted = self.drainage, accumulation_dtype(self.engine.grid.cells, True)
        fitting = drainage.method == "d8" and drainage.routed.get("units") == "cells"
        if fitting and drainage.accumulation and drainage.accumulation.band.dtype == counted:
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

        Where all are alike, sums are `counts`.

        Where all are alike, the sums are `counts`.

        Where all cells are alike, the sums are `counts`.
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
        if self.drainage.dem and self.swallowing:
            report_voids(self, self.swallowing)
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
                    raise _angles_given(source) from None
            raise


def _open_dem(terrain: RasterLike, settings: Settings) -> Source:
    for part in terrain if isinstance(terrain, list | tuple) else ():
        if is_flow(part):
            raise OptionError(
                "A flow folder cannot be part of a mosaic. Give it alone, or give all the DEMs."
            )
    try:
        return open_main(terrain, settings)
    except InputError as error:
        folder = isinstance(terrain, str | os.PathLike) and os.path.isdir(terrain)
        if not folder or any(Path(terrain).glob("*.[aA][dD][fF]")):
            raise
        raise InputError(
            f"{os.fspath(terrain)} is a folder with no direction.tif, and is no raster either. "
            "Give a DEM, or a folder that hydrogrid flow wrote."
        ) from error


def _tell_if_burned(dem: Source) -> None:
    """Tell of a DEM that is itself the result of filling with `--burn`."""
    if parameters_of(dem).get("burn_depth") and dem.band.description == "Filled elevation":
        notice(
            f"{dem.name} was made with --burn, so heights under the lines include the burn depth. "
            "For real ground, give the flow folder, or the DEM with --burn."
        )


def _open_unburned(flow: Any, settings: Settings, direction: Source) -> Source | None:
    """Return the real ground under a burn. Where the folder lacks it, say what that means."""
    if find_part(flow, UNBURNED) is not None:
        unburned = open_part(flow, UNBURNED, settings)
        if from_one_run(unburned, direction):
            return unburned
        unburned.close()
    notice(
        f"{flow_name(flow)} was made with --burn, but has no {UNBURNED}.tif from that run, so "
        "heights under the lines include the burn depth. Run hydrogrid flow again for real ground."
    )
    return None


def _angles_given(source: Source) -> InputError:
    return InputError(
        f"{source.name} holds D-infinity angles, but this needs one direction a cell. "
        "Give D8 directions, or in place of --direction the DEM or the folder that flow wrote."
    )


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
