"""What a terrain product starts from: a DEM, what `flow` made of one, or a raster of directions.

`Drainage` opens it. A `DrainageJob` then hands out the same layers whichever it was: read where
they exist, computed where they do not, and neither until they are asked for.
"""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from types import TracebackType
from typing import Any

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.ingest import Reader
from hydrogrid.engine.outputs import RUN_TAG
from hydrogrid.engine.run import Input
from hydrogrid.errors import CycleError, InputError, OptionError
from hydrogrid.hydrology.accumulation import accumulate, accumulation_dtype
from hydrogrid.hydrology.areas import Areas, drained_areas
from hydrogrid.hydrology.directions import route
from hydrogrid.hydrology.fill import fill
from hydrogrid.hydrology.flats import Flats
from hydrogrid.hydrology.leaving import equal_to, leave_at_gaps
from hydrogrid.hydrology.voids import very_low
from hydrogrid.jobs.conditioning import Conditioning
from hydrogrid.jobs.directions import encoding_of, locating_loops, read_directions
from hydrogrid.jobs.heights import metres_per_number, read_heights
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.jobs.routing import Flow, flow_needs
from hydrogrid.jobs.thresholds import Threshold
from hydrogrid.notices import notice
from hydrogrid.options import D8_ENCODINGS, Z_UNITS, PathLike, Settings, choice
from hydrogrid.raster.encodings import ANGLES, ENCODING_TAG, not_angles
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.opening import RasterLike, open_source
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import working_dtype
from hydrogrid.store.grid import Grid
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.neighbours import INVALID, LEAVES

TerrainLike = Any
"""A DEM as any `RasterLike`, a folder that `flow` wrote, or the `Flow` that it returned."""


@dataclass(frozen=True)
class Drainage:
    """The opened input: either `dem`, or `direction` and what else of a `flow` run is of use."""

    name: str
    """What to call it in a message."""
    settings: Settings
    """With the `z_unit` that `flow` was given, unless the user gives one now."""
    dem: Source | None = None
    direction: Source | None = None
    encoding: str | None = None
    """Of `direction`, where it is known."""
    filled: Source | None = None
    accumulation: Source | None = None
    """Only if it is unweighted, and belongs to these directions. Of any method and units."""
    routed: Mapping[str, Any] = field(default_factory=dict)
    """The parameters that `flow` was run with."""

    @classmethod
    def of(
        cls,
        terrain: TerrainLike | None,
        direction: RasterLike | None,
        encoding: str | None,
        settings: Settings,
        *,
        heights: bool = False,
        counts: bool = True,
    ) -> "Drainage":
        """Say whether the job will ask for `heights`, and may ask for `counts` or areas."""
        if encoding is not None:
            choice("encoding", encoding, (*D8_ENCODINGS, ANGLES))
        if isinstance(terrain, list | tuple) and len(terrain) < 2:
            terrain = terrain[0] if terrain else None
        if terrain is not None and direction is not None:
            raise OptionError("Give either a DEM or flow folder, or --direction, but not both.")
        if direction is not None and heights:
            raise OptionError("This needs heights, which --direction lacks. Give the DEM instead.")
        if direction is not None:
            return cls._of_directions(open_main(direction, settings), encoding, settings)
        if terrain is None:
            other = "" if heights else ", or directions with --direction"
            raise OptionError(f"No input is given. Give a DEM or a folder that flow wrote{other}.")
        if is_flow(terrain):
            return cls._of_flow(terrain, encoding, settings, heights, counts)
        if encoding is not None:
            raise OptionError(
                "--encoding names the codes of --direction, and a DEM has none. Leave it out, or "
                "give the raster as --direction."
            )
        dem = _open_dem(terrain, settings)
        if ENCODING_TAG in dem.band.tags:
            other = "" if heights else ", or give this as --direction"
            raise InputError(f"{dem.name} holds directions, not heights. Give the DEM{other}.")
        return cls(dem.name, settings, dem=dem)

    @classmethod
    def _of_directions(cls, source: Source, encoding: str | None, settings: Settings) -> "Drainage":
        if source.band.tags.get(ENCODING_TAG, encoding) == ANGLES:
            raise _angles_given(source)
        return cls(source.name, settings, None, source, encoding_of(source, encoding))

    @classmethod
    def _of_flow(
        cls, flow: Any, encoding: str | None, settings: Settings, heights: bool, counts: bool
    ) -> "Drainage":
        name = "the flow result" if isinstance(flow, Flow) else os.fspath(flow)
        if settings.nodata is not None or settings.band is not None:
            notice(
                f"--nodata and --band describe a DEM, and are not used on {name}. "
                "Give them to flow."
            )
            settings = replace(settings, nodata=None, band=None)
        direction = _open_part(flow, "direction", settings, None)
        routed, filled, accumulation = _parameters(direction), None, None
        angles = direction.band.tags.get(ENCODING_TAG, encoding) == ANGLES
        if heights or angles:
            filled = _open_part(flow, "filled", settings, direction)
            if len({part.band.tags.get(RUN_TAG) for part in (filled, direction)} - {None}) > 1:
                notice(
                    f"{filled.name} and {direction.name} come from different runs, and may not "
                    "agree. Run hydrogrid flow again."
                )
        if counts and (isinstance(flow, Flow) or Path(flow, "accumulation.tif").exists()):
            accumulation = _open_part(flow, "accumulation", settings, None)
            if not _unweighted_along(accumulation, direction):
                accumulation.close()
                accumulation = None
        encoding = ANGLES if angles else encoding_of(direction, encoding)
        if heights and settings.z_unit is None and "z_unit" in routed:
            settings = replace(settings, z_unit=choice("height unit", routed["z_unit"], Z_UNITS))
        return cls(name, settings, None, direction, encoding, filled, accumulation, routed)

    @property
    def source(self) -> Source:
        """The job's main input, whose grid the results take."""
        source = self.dem or self.filled or self.direction
        assert source is not None
        return source

    @property
    def method(self) -> str:
        return ANGLES if self.encoding == ANGLES else str(self.routed.get("method", "d8"))

    @property
    def bridged(self) -> bool:
        return self.routed.get("voids") == "bridge"

    def needs(self, own: Needs) -> Needs:
        """A product's own needs, and those of the layers that it is handed."""
        height = working_dtype(self.filled.band.dtype).itemsize if self.filled else 0
        base = Needs(task=56, layers=2 + height, boundary=120)
        if self.dem or self.encoding == ANGLES:
            base = flow_needs(self.source)
            extra = 2 * bool(self.direction) + height * self.bridged
            base = replace(base, layers=base.layers + extra)
        return replace(
            own,
            task=max(own.task, base.task),
            layers=own.layers + base.layers + 1,
            boundary=max(own.boundary, base.boundary),
            cluster=own.cluster + base.cluster,
        )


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
        parts = [drainage.direction, drainage.accumulation]
        super().__init__(
            command,
            source,
            drainage.needs(needs),
            drainage.settings,
            outputs,
            output_cell,
            {"encoding": drainage.encoding, **(parameters or {})},
            [*(part for part in parts if part is not source), *others],
        )

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        super().__exit__(kind, error, trace)
        if isinstance(error, CycleError):
            with locating_loops(self.drainage.direction or self.source):
                raise error

    @cached_property
    def ground(self) -> Lengths:
        """`lengths`, once the user has been told what is doubtful about them."""
        self.lengths.check(self.drainage.name)
        return self.lengths

    @cached_property
    def filled(self) -> Layer:
        """Stored numbers that grow with height, NaN where invalid and at bridged voids."""
        if self.drainage.dem:
            return Conditioning().fill(self).filled
        assert self.drainage.filled, "heights were not asked for"
        return self.engine.store("read heights", read_heights(self))

    @cached_property
    def metres_per_number(self) -> float:
        """What turns a difference in `filled` into metres."""
        return metres_per_number(self)

    @cached_property
    def directions(self) -> Layer:
        """D8. None points off the raster or at an invalid cell: such a cell has LEAVES."""
        if self.drainage.direction and self.drainage.encoding != ANGLES:
            return leave_at_gaps(self.engine, self._read_codes(self.drainage.direction))
        return self.routing[1].directions

    @cached_property
    def routing(self) -> tuple[Layer, Flats]:
        """The surface that `flow` routed over, with levels for bridged voids, and D8 on it."""
        lengths, surface, drainage = self.ground, self.filled, self.drainage
        self.check_input()
        if drainage.direction is None:
            return surface, route(self.engine, surface, lengths)
        if drainage.encoding == ANGLES:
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
        """Where all cells are alike, the sums are `counts`."""
        if self.ground.on_ellipsoid:
            return drained_areas(self.engine, self.directions, self.ground)
        return Areas(self.counts, float(self.ground.rows(0, 1).area[0]))

    def measure(self, threshold: Threshold) -> tuple[Layer, int]:
        """Counts or areas, whichever the threshold is in, and the least that a stream has."""
        sums, quantum = self._sums(threshold)
        return sums, threshold.least(quantum)

    def streams(self, threshold: Threshold, flag: str = "--threshold") -> StoredLayer:
        """uint8: 1 on stream cells, else 0. It is an error if there is none."""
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

    def _sums(self, threshold: Threshold) -> Areas:
        return self.areas if threshold.is_area else Areas(self.counts, 1.0)

    def _read_codes(self, source: Source) -> Layer:
        try:
            return read_directions(self, source, self.drainage.encoding)
        except InputError:
            if source.band.dtype.kind == "f":
                task = partial(_like_angles, self.floats(source))
                kinds = set(self.engine.each("identify angles", task))
                if kinds - {"whole"} == {"angles"}:
                    raise _angles_given(source) from None
            raise


def is_flow(terrain: Any) -> bool:
    """Whether it is a result of `flow`, or a folder that holds one."""
    if not isinstance(terrain, str | os.PathLike):
        return isinstance(terrain, Flow)
    return any(os.path.isfile(os.path.join(terrain, f"{name}.tif")) for name in Flow._fields)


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


def _open_part(flow: Any, name: str, settings: Settings, beside: Source | None) -> Source:
    """`band` and `nodata` described the DEM, so they do not apply to what was made of it."""
    raster = getattr(flow, name) if isinstance(flow, Flow) else Path(flow, f"{name}.tif")
    if isinstance(raster, Path) and not raster.exists():
        raise InputError(
            f"{os.fspath(flow)} has no {name}.tif. Run hydrogrid flow again, or give the DEM."
        )
    source = open_source(raster, transform=settings.transform, crs=settings.crs)
    if beside and not beside.georeference.same_grid(source.georeference):
        raise InputError(
            f"{source.name} has {source.georeference}, but {beside.name} has "
            f"{beside.georeference}. Run hydrogrid flow again, or give the DEM."
        )
    return source


def _parameters(source: Source) -> dict[str, Any]:
    try:
        parameters = json.loads(source.band.tags.get("HYDROGRID_PARAMETERS", "{}"))
    except ValueError:
        return {}
    return parameters if isinstance(parameters, dict) else {}


def _unweighted_along(accumulation: Source, direction: Source) -> bool:
    """Whether the same run made both, without weights, and the directions were not edited since."""
    tags, parameters = accumulation.band.tags, _parameters(accumulation)
    return (
        tags.get("HYDROGRID_COMMAND") == "flow"
        and tags.get(RUN_TAG) == direction.band.tags.get(RUN_TAG)
        and parameters == _parameters(direction)
        and not parameters.get("weighted")
        and accumulation.georeference.same_grid(direction.georeference)
        and _modified(accumulation) >= _modified(direction)
    )


def _modified(source: Source) -> float:
    """Of the raster itself: a GIS adds files of statistics beside it just by showing it."""
    return os.path.getmtime(source.name) if source.paths and os.path.exists(source.name) else 0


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
    """LEAVES, INVALID, or 0 for any angle."""
    cells = angles.read(cluster)
    return np.asarray((cells < 0) * np.uint8(LEAVES) + np.isnan(cells) * np.uint8(INVALID))


def _with_low_voids(filled: Layer, directions: Layer, cluster: int) -> Array:
    cells = filled.read(cluster)
    voids = np.isnan(cells) & (directions.read(cluster) != INVALID)
    return np.where(voids, very_low(cells.dtype), cells)


def _stored_cells(grid: Grid, reader: Reader, cluster: int) -> Array:
    return np.ascontiguousarray(reader.read(grid.box(cluster)).values)


def _mark(sums: Layer, least: int, streams: StoredLayer, cluster: int) -> Arrays:
    """Returns the largest sum."""
    cells = sums.read(cluster)
    cells = np.nan_to_num(cells) if cells.dtype.kind == "f" else cells
    largest = int(cells.max())
    reached = cells >= least if largest >= least else np.zeros(cells.shape, bool)
    streams.write(cluster, reached.view(np.uint8))
    return (np.array(largest),)
