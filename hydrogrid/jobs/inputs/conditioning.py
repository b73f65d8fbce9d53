"""From a DEM to its filled surface: the sea is removed, lines are burned, voids are bridged,
pits are breached and real depressions are kept, in that order, and what remains is filled down to
outlets and sinks.

What an option needs is imported only when it is given.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs, storing
from hydrogrid.engine.ingest import InputLayer
from hydrogrid.engine.run import Input
from hydrogrid.errors import InputError, OptionError
from hydrogrid.hydrology.depressions.fill import fill
from hydrogrid.hydrology.depressions.fill import needs as fill_needs
from hydrogrid.hydrology.depressions.gaps import NEEDS as GAP_NEEDS
from hydrogrid.hydrology.depressions.gaps import Gaps
from hydrogrid.hydrology.routing.areas import NEEDS as AREA_NEEDS
from hydrogrid.hydrology.routing.directions import NEEDS as ROUTE_NEEDS
from hydrogrid.hydrology.routing.directions import route
from hydrogrid.jobs.doubts import report_collar
from hydrogrid.jobs.inputs.heights import deliver_heights, read_heights, stored_height
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice
from hydrogrid.options import Settings, choice, real_number, whole_number
from hydrogrid.raster.source import Source
from hydrogrid.raster.survey import Survey
from hydrogrid.raster.validity import working_dtype
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer
from hydrogrid.store.masks import Mask

if TYPE_CHECKING:
    from hydrogrid.hydrology.depressions.mouths import Swallowed
    from hydrogrid.hydrology.depressions.regions import Regions
    from hydrogrid.jobs.inputs.depressions.real_pits import Keeping
    from hydrogrid.jobs.inputs.marks import Burning, Sinks

_SEA_SHARE = 0.05  # of all cells: less at height 0 gets no notice


class Conditions(NamedTuple):
    """The conditioning options as the user gave them. None is an option that was left out."""

    sinks: Any = None
    voids: str | None = None
    burn: Any = None
    burn_depth: float | None = None
    breach: int | None = None
    sea_level: float | None = None
    point_crs: Any = None
    xy: Any = None
    keep_depth: float | None = None
    keep_volume: float | None = None

    @classmethod
    def split(cls, options: Mapping[str, Any]) -> tuple[Settings, "Conditions"]:
        """Return a job's keywords as the common settings and the conditions."""
        common: Any = {key: value for key, value in options.items() if key not in cls._fields}
        conditions = cls(*map(options.get, cls._fields))
        return Settings.of(common, besides=cls._fields), conditions

    def refuse_on(self, name: str, routed: Mapping[str, Any]) -> None:
        """Refuse conditioning for what is routed already, unless it was `routed` just so."""
        done = {"voids": "drain", "breach": 0, **routed}
        repeatable = "voids", "breach", "sea_level", "keep_depth", "keep_volume"
        for option in ("sinks", "burn", "burn_depth", *repeatable):
            value = getattr(self, option)
            repeated = option in repeatable and value == done.get(option)
            if value is not None and not repeated:
                raise OptionError(
                    f"--{option.replace('_', '-')} shapes a DEM before it is routed, and {name} "
                    "is routed already. Give it to flow, or give the DEM here."
                )


class Ground(NamedTuple):
    """A conditioned DEM that is not filled. The fields that `Surface` has too are as there."""

    original: Layer
    heights: Layer
    """What water is routed over: with lines burned, voids bridged and pits breached."""
    sinks: Layer | None
    voids: "Regions | None"
    burned: Mask | None


class Surface(NamedTuple):
    """Heights are stored numbers that grow with height."""

    original: Layer
    """The DEM without its sea."""
    filled: Layer
    """A bridged void has the level of the water that crosses it."""
    sinks: Layer | None
    voids: "Regions | None"
    """The DEM's regions of invalid cells, if any is enclosed."""
    bridged: bool
    """Whether `filled` has a level for those voids. If not, they swallow water."""
    burned: Mask | None

    def without_voids(self) -> Layer:
        """Return the filled surface with NaN wherever the DEM is invalid."""
        if not (self.voids and self.bridged):
            return self.filled
        compute = partial(_without_voids, self.filled, self.voids.mask)
        return DerivedLayer(self.filled.grid, self.filled.dtype, np.nan, compute)

    def unburned(self) -> Layer:
        """Return `without_voids`, with each burned cell at no less than its original height."""
        if self.burned is None:
            return self.without_voids()
        compute = partial(_unburned, self.without_voids(), self.original, self.burned)
        return DerivedLayer(self.filled.grid, self.filled.dtype, np.nan, compute)

    def report_swallowing(self, job: Job, directions: Layer | None = None) -> "Swallowed | None":
        """Tell of enclosed voids that are not bridged, if there are any, and return that pass.

        Only then are missing `directions` computed.
        """
        if self.voids is None or self.bridged:
            return None
        from hydrogrid.hydrology.depressions.mouths import Mouths, Swallowed
        from hydrogrid.jobs.inputs.void_notices import report_voids

        directions = (
            directions or route(job.engine, self.filled, job.lengths, self.sinks).directions
        )
        swallowed = Swallowed(job.engine, Mouths(self.voids, directions, self.sinks), job.lengths)
        report_voids(job, swallowed)
        return swallowed


@dataclass(frozen=True)
class Conditioning:
    """`Conditions`, checked and with their files read."""

    sinks: "Sinks | None" = None
    bridge: bool = False
    burning: "Burning | None" = None
    breach: int = 0
    sea_level: float | None = None
    keeping: "Keeping | None" = None

    @classmethod
    def of(cls, dem: Source, settings: Settings, given: Conditions) -> "Conditioning":
        """Check the options, and read the sinks and the lines that they name."""
        voids = "drain" if given.voids is None else given.voids
        bridge = choice("--voids", voids, ("drain", "bridge")) == "bridge"
        steps = 0 if given.breach is None else whole_number("--breach", given.breach, least=0)
        if (given.burn is None) != (given.burn_depth is None):
            raise OptionError(
                "--burn and --burn-depth go together: the lines, and the metres to lower them by."
            )
        plain = cls(bridge=bridge, breach=steps, sea_level=_sea_level(given.sea_level))
        if given.keep_depth is not None or given.keep_volume is not None:
            from hydrogrid.jobs.inputs.depressions.real_pits import Keeping

            plain = replace(plain, keeping=Keeping.of(given.keep_depth, given.keep_volume))
        if given.sinks is None and given.burn is None:
            return plain
        from hydrogrid.jobs.inputs.marks import Burning, Reading, Sinks

        reading, burning = Reading(dem, given.point_crs, given.xy, settings.resample), None
        if given.burn is not None:
            metres = metres_given("--burn-depth", given.burn_depth)
            burning = Burning(reading.marks(given.burn, "Culvert", "cells to burn"), metres)
        sinks = None if given.sinks is None else Sinks(reading.marks(given.sinks, "Sink", "sinks"))
        return replace(plain, sinks=sinks, burning=burning)

    @property
    def parameters(self) -> dict[str, Any]:
        """The options as an output's tags record them. One that is not in use is None."""
        return {
            "sinks": self.sinks is not None or None,
            "voids": "bridge" if self.bridge else None,
            "burn_depth": self.burning and self.burning.metres,
            "breach": self.breach or None,
            "sea_level": self.sea_level,
            "keep_depth": self.keeping and self.keeping.depth,
            "keep_volume": self.keeping and self.keeping.volume,
        }

    @property
    def inputs(self) -> list[Input]:
        return [part.marks.input for part in (self.sinks, self.burning) if part]

    def filled_dtype(self, dem: Source) -> np.dtype:
        return working_dtype(dem.band.dtype) if self.burning else dem.band.dtype

    def needs(self, dem: Source, later: Needs, settings: Settings, routed: bool = True) -> Needs:
        """Return the needs of conditioning, filling and routing a DEM, and of the `later` steps.

        A DEM that the job has no need to be `routed` still is if it has voids, to tell what they
        swallow. No disk is reserved for that, so that a DEM without voids is never refused for it.
        """
        dtype = working_dtype(dem.band.dtype)
        many_sinks = bool(self.keeping or (self.sinks and not self.sinks.are_points))
        routing = ROUTE_NEEDS + AREA_NEEDS
        if not routed:
            routing = replace(routing, layers=0, unreserved=routing.unreserved + routing.layers)
        needs = fill_needs(dtype, many_sinks) + GAP_NEEDS + routing + later
        if self.sinks:
            needs += self.sinks.NEEDS
        if self.burning:
            needs += self.burning.NEEDS
        if self.bridge:
            needs += storing(dtype)
        if self.keeping:
            needs += self.unfilled_needs(dem) + self.keeping.needs(dem)
        if self.sea_level is not None:
            from hydrogrid.hydrology.depressions import sea

            needs += sea.NEEDS
        if self.breach:
            from hydrogrid.hydrology.depressions import breaching

            side = settings.cluster_size or needs.sides[0]
            needs += storing(dtype) + breaching.needs(
                dem.georeference.shape, side, dtype, self.breach
            )
        return needs

    def unfilled_needs(self, dem: Source) -> Needs:
        """Return what a job that calls `unfilled` adds to its own needs."""
        changed = bool(self.burning or self.bridge or self.breach)
        return Needs(layers=working_dtype(dem.band.dtype).itemsize * (1 + changed))

    def fill(self, job: Job, keep_original: bool = False, once: bool = False) -> Surface:
        """Condition and fill the job's DEM, and tell the user what is doubtful about it.

        With `keep_original`, the DEM is stored so that it is cheap to read again. `once` is for a
        job that only delivers the filled surface, in one pass.
        """
        where = job.georeference
        once &= not (where.south_up or where.east_first)  # their tiles straddle the clusters
        if self.keeping:
            return self._filled(job, self.unfilled(job), None, once)
        gaps, stored = Gaps(job.engine), keep_original or self.bridge
        ground = self._shape(job, gaps, stored)
        surface = self._filled(job, ground, None if stored else gaps, once)
        return surface._replace(voids=self._check(job, ground, gaps))

    def unfilled(self, job: Job) -> Ground:
        """Condition the job's DEM, and tell the user what is doubtful about it. All is stored."""
        gaps = Gaps(job.engine)
        ground = self._shape(job, gaps, stored=True)
        voids, heights = self._check(job, ground, gaps), job.engine.store("ground", ground.heights)
        ground = ground._replace(heights=heights, voids=voids)
        if self.keeping:
            sinks = self.keeping.sinks(job, ground.heights, ground.original, ground.sinks)
            ground = ground._replace(sinks=sinks)
        return ground

    def report_voids(self, job: Job, ground: Ground) -> None:
        """Tell what enclosed voids swallow, for a job that has no other need to fill the DEM."""
        if ground.voids and not self.bridge:
            self._filled(job, ground).report_swallowing(job)

    def _shape(self, job: Job, gaps: Gaps, stored: bool) -> Ground:
        """Return the ground, with its voids only if they are bridged.

        If the DEM is to be `stored`, its invalid cells are noted in `gaps`.
        """
        engine, original = job.engine, read_heights(job)
        if self.sea_level is not None:
            from hydrogrid.hydrology.depressions.sea import without_sea

            original = without_sea(engine, original, stored_height(job, self.sea_level))
        if stored:
            original = _stored(job, original, gaps)
        heights, burned, voids = original, None, None
        if self.burning:
            heights, burned = self.burning.lower(job, heights)
        if self.bridge and (voids := _enclosed_voids(job, gaps)):
            from hydrogrid.hydrology.depressions.voids import bridged

            heights = bridged(heights, voids)
        if self.breach:
            heights = engine.store("ground", heights)
        sinks = self.sinks.mark(job, heights) if self.sinks else None
        if self.breach:
            from hydrogrid.hydrology.depressions.breaching import breach

            heights = breach(engine, heights, sinks, self.breach, job.georeference.place)
        return Ground(original, heights, sinks, voids, burned)

    def _filled(
        self, job: Job, ground: Ground, gaps: Gaps | None = None, once: bool = False
    ) -> Surface:
        original, heights, sinks, voids, burned = ground
        filled = fill(job.engine, heights, sinks, gaps, once)
        return Surface(original, filled, sinks, voids, self.bridge, burned)

    def _check(self, job: Job, ground: Ground, gaps: Gaps) -> "Regions | None":
        """Check the DEM once all of it has been read, and return its voids, if any is enclosed."""
        job.check_input(partial(self._report_zeros, job, gaps))
        if self.sea_level is not None and gaps.total() == job.engine.grid.cells:
            raise InputError(
                f"All of {job.source.name} is sea at --sea-level {self.sea_level:g}. "
                "Give a lower level, in metres."
            )
        return ground.voids if self.bridge else _enclosed_voids(job, gaps)

    def deliver(self, job: Job, name: str, heights: Layer, description: str) -> None:
        """Deliver one of a `Surface`'s layers as the output of that name."""
        band = replace(job.source.band, description=description)
        band = replace(band, masked=band.masked or self.sea_level is not None)
        deliver_heights(job, name, heights, band, floating=self.burning is not None)

    def _report_zeros(self, job: Job, gaps: Gaps, dem: InputLayer, survey: Survey) -> None:
        """Tell of zeros along the edge, which may be no data or the sea, unless `--sea-level`
        settles that."""
        if self.sea_level is not None and self.sea_level >= 0:
            return
        share = _sea_share(job, dem.at_zero, gaps) if self.sea_level is None else 0
        if survey.collared:
            more = " If they are the sea, give --sea-level 0." if share > _SEA_SHARE else ""
            report_collar(job.source, survey, more)
        elif share > _SEA_SHARE:
            notice(
                f"{share:.0%} of {job.source.name} lies level at height 0 along its edge, and "
                "rivers run on across that. If it is the sea, give --sea-level 0."
            )


def metres_given(flag: str, value: Any) -> float:
    if not 0 <= (metres := float(real_number(flag, value))) < math.inf:
        raise OptionError(f"{flag} is {metres:g}. Give a depth in metres, from 0 up.")
    return metres


def _sea_level(given: Any) -> float | None:
    if given is not None and not math.isfinite(given := float(real_number("--sea-level", given))):
        raise OptionError(f"--sea-level is {given:g}. Give a height in metres, such as 0.")
    return given


def _sea_share(job: Job, at_zero: Mask, gaps: Gaps) -> float:
    """Return the share of all cells that lie at height 0 and reach an outlet, if notable."""
    if at_zero.total() <= max(_SEA_SHARE * at_zero.grid.cells, 1):  # one cell is not level
        return 0.0
    from hydrogrid.hydrology.depressions.regions import Regions

    either = Mask(job.engine.scratch, "at zero or invalid", gaps.grid)
    job.engine.map("zeros", partial(_note_either, at_zero, gaps, either), writes=[either.shelf])
    sea = Regions(job.engine, "level sea", either, openings=gaps).open_cells() - gaps.total()
    return sea / gaps.grid.cells


def _note_either(first: Mask, second: Mask, either: Mask, cluster: int) -> None:
    either.write(cluster, first.read(cluster) | second.read(cluster))


def _enclosed_voids(job: Job, gaps: Gaps) -> "Regions | None":
    if not gaps.total():
        return None
    from hydrogrid.hydrology.depressions.voids import enclosed_voids

    return enclosed_voids(job.engine, gaps)


def _stored(job: Job, heights: Layer, gaps: Gaps) -> Layer:
    stored = job.engine.layer("DEM", heights.dtype, np.nan)
    job.engine.map("read DEM", partial(_store, heights, stored, gaps), writes=[stored, gaps.shelf])
    return stored


def _store(heights: Layer, stored: StoredLayer, gaps: Gaps, cluster: int) -> None:
    cells = heights.read(cluster)
    gaps.note(cluster, cells)
    stored.write(cluster, cells)


def _without_voids(filled: Layer, gaps: Mask, cluster: int) -> Array:
    cells = filled.read(cluster)
    return np.where(gaps.read(cluster), np.nan, cells) if gaps.count(cluster) else cells


def _unburned(filled: Layer, original: Layer, burned: Mask, cluster: int) -> Array:
    cells = filled.read(cluster)
    if not burned.count(cluster):
        return cells
    return np.where(burned.read(cluster), np.maximum(cells, original.read(cluster)), cells)
