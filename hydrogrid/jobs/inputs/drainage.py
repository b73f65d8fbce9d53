"""What a terrain product starts from: a DEM, what `flow` made of one, or a raster of directions.

`Drainage` opens it, and finds what of an earlier run can be used again. A `DrainageJob` then reads
it.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hydrogrid.engine.budget import Needs, storing
from hydrogrid.engine.publishing.outputs import RUN_TAG
from hydrogrid.errors import InputError, OptionError
from hydrogrid.hydrology.depressions.fill import needs as fill_needs
from hydrogrid.hydrology.depressions.gaps import NEEDS as GAP_NEEDS
from hydrogrid.hydrology.routing.accumulation import accumulation_dtype
from hydrogrid.hydrology.routing.areas import NEEDS as AREA_NEEDS
from hydrogrid.hydrology.routing.directions import NEEDS as ROUTE_NEEDS
from hydrogrid.hydrology.routing.leaving import NEEDS as LEAVE_NEEDS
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
from hydrogrid.jobs.inputs.conditioning import Conditioning, Conditions
from hydrogrid.jobs.inputs.directions import NEEDS as READ_NEEDS
from hydrogrid.jobs.inputs.directions import Encoding
from hydrogrid.jobs.job import open_main
from hydrogrid.notices import notice
from hydrogrid.options import D8_ENCODINGS, Z_UNITS, Settings, choice
from hydrogrid.raster.encodings import ANGLES, ENCODING_TAG
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import working_dtype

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
            raise angles_given(source)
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

    @property
    def has_counts(self) -> bool:
        """Whether `accumulation` holds the unweighted count of cells along D8 directions."""
        counted = accumulation_dtype(self.source.georeference.cells, True)
        fitting = self.method == "d8" and self.routed.get("units") == "cells"
        return fitting and self.accumulation is not None and self.accumulation.band.dtype == counted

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


def angles_given(source: Source) -> InputError:
    """Return the error for D-infinity angles in the place of D8 directions."""
    return InputError(
        f"{source.name} holds D-infinity angles, but this needs one direction a cell. "
        "Give D8 directions, or in place of --direction the DEM or the folder that flow wrote."
    )
