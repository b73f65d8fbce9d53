"""`--level`: water at one height, which comes from the sea or from the user's sources."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.ingest import stored_number
from hydrogrid.engine.run import Input
from hydrogrid.errors import InputError, OptionError
from hydrogrid.hydrology.products.floods.by_level import NEEDS as LEVEL_NEEDS
from hydrogrid.hydrology.products.floods.by_level import Level, LowGround, depths_below
from hydrogrid.jobs.inputs.conditioning import Conditioning, Conditions, Ground
from hydrogrid.jobs.inputs.cost_inputs import open_sources
from hydrogrid.jobs.inputs.marks import Marks
from hydrogrid.jobs.inputs.places import Places, marked_cells, open_marks, values_at
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice
from hydrogrid.options import Settings, real_number
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import Layer
from hydrogrid.store.masks import Mask
from hydrogrid.vector.burning import Shapes
from hydrogrid.vector.points import Points


@dataclass(frozen=True)
class LevelFlood:
    """`--level` and its sources, checked and with their files read."""

    metres: float
    sources: Marks | None
    """None for the sea."""

    @classmethod
    def of(
        cls,
        dem: Source,
        settings: Settings,
        given: Conditions,
        level: Any,
        source: Any,
        sources: Any,
    ) -> "LevelFlood":
        if isinstance(level, bool) or not math.isfinite(level := real_number("--level", level)):
            raise OptionError(f"--level is {level}. Give the height of the water in metres.")
        if source is not None and sources is not None:
            raise OptionError("Give either --source or --sources, but not both.")
        if source is None and sources is None:
            return cls(float(level), None)
        read = open_sources(dem, source, sources, given.point_crs, given.xy, settings.resample)
        as_input = read if isinstance(read, Source) else Places.of(sources, read)
        return cls(float(level), Marks(read, as_input))

    @property
    def parameters(self) -> dict[str, Any]:
        return {"level": self.metres, "sources": self.sources is not None or None}

    @property
    def inputs(self) -> list[Input]:
        return [self.sources.input] if self.sources else []

    @staticmethod
    def needs(dem: Source, conditioning: Conditioning, settings: Settings, later: Needs) -> Needs:
        """Return the needs of `depths`, and of the `later` steps that read them."""
        own = conditioning.unfilled_needs(dem) + LEVEL_NEEDS + later
        return replace(conditioning, keeping=None).needs(dem, own, settings, routed=False)

    def depths(self, job: Job, conditioning: Conditioning) -> Layer:
        """Return the depth of the flood in float64 metres, with 0 where it is dry.

        Water spreads over the conditioned DEM, but its depth is measured from real ground.
        """
        level = self._stored_level(job)
        if conditioning.sinks or conditioning.keeping:
            notice(
                "--sinks, --keep-depth and --keep-volume say where flowing water leaves. A flood "
                "at a --level neither starts nor ends there."
            )
        ground = replace(conditioning, keeping=None).unfilled(job)
        if self.sources is None:
            wet = self._from_sea(job, ground, level, conditioning.bridge)
        else:
            wet = self._from_sources(job, ground, level, self.sources)
        return depths_below(ground.original, wet, level)

    def _from_sea(self, job: Job, ground: Ground, level: Level, bridged: bool) -> Mask:
        low, name = LowGround(job.engine, ground.heights, level), job.source.name
        wet = low.from_outlets()
        if not wet.total():
            notice(
                f"No ground lower than {self.metres:.10g} m reaches the edge or the nodata of "
                f"{name}, so nothing is flooded. For water inland, give --source."
            )
        elif ground.voids and not bridged:
            _report_water_from_voids(name, wet.total() - low.from_outside().total())
        return wet

    def _from_sources(self, job: Job, ground: Ground, level: Level, sources: Marks) -> Mask:
        marks, name = open_marks(job, sources.given, ground.original), job.source.name
        if isinstance(marks, Shapes) and (points := marks.points) is not None:
            points.require_valid(~np.isnan(values_at(ground.original, points)))
            self._require_below(points, values_at(ground.heights, points), level)
        low = LowGround(job.engine, ground.heights, level)
        wet = low.from_sources(self._low_sources(job, marks, low.low))
        if outlet := low.wet_outlet(wet):
            notice(
                f"The water reaches the edge or the nodata of {name}, first at "
                f"{job.georeference.place(*outlet)}. It may go on, or drain away, there."
            )
        return wet

    def _stored_level(self, job: Job) -> Level:
        """Return the level in the numbers that `read_heights` gives.

        A cell of a float32 DEM that holds 0.7 is not lower than a level of 0.7, though its stored
        number is. Whole numbers are compared exactly.
        """
        band, height = job.source.band, self.metres / job.metres_per_height
        number = stored_number(replace(band, dtype=np.dtype(np.float64)), height)
        limit = stored_number(band, height) if band.dtype.kind == "f" else number
        sign = math.copysign(1, band.scale)
        return Level(sign * number, sign * limit, job.metres_per_number)

    def _require_below(self, points: Points, heights: Array, level: Level) -> None:
        """Refuse the first point whose cell is not lower than the level."""
        for index in np.flatnonzero(~level.covers(heights))[:1]:
            metres = self.metres + (float(heights[index]) - level.number) * level.metres
            raise InputError(
                f"{points.label(index)} lies at a height of {round(metres, 6):.7g} m, which is not "
                f"below --level {self.metres:.10g}. Give a higher level, or move it to lower "
                "ground. The level is a height in metres, not a depth."
            )

    def _low_sources(self, job: Job, marks: Shapes | Layer, low: Mask) -> Mask:
        """Return the marked cells that are lower than the level. It is an error if none is."""
        sources, name = Mask(job.engine.scratch, "source cells", low.grid), job.source.name
        task = partial(_note_sources, marks, low, sources)
        counts = job.engine.map("sources", task, writes=[sources.shelf])
        marked, usable = sum(int(counts[c][0]) for c in range(low.grid.count)), sources.total()
        if not marked:
            raise InputError(f"No cell of {name} is marked as a source. Mark them other than 0.")
        if not usable:
            raise InputError(
                f"None of the {marked:,} source cells on {name} is lower than --level "
                f"{self.metres:.10g}. Give a higher level, in metres, or sources on lower ground."
            )
        if usable < marked:
            notice(
                f"Of {marked:,} source cells, {marked - usable:,} are nodata or not lower than "
                f"{self.metres:.10g} m, and are left out."
            )
        return sources


def _note_sources(marks: Shapes | Layer, low: Mask, sources: Mask, cluster: int) -> Arrays:
    """Store a cluster's low sources, and return how many cells are marked, low or not."""
    marked = marked_cells(marks, low.grid, cluster)
    sources.write(cluster, marked & low.read(cluster))
    return (np.array(np.count_nonzero(marked)),)


def _report_water_from_voids(name: str, cells: int) -> None:
    if cells:
        notice(
            f"Enclosed voids in {name} count as sea, and flood {cells:,} cell{'s' * (cells > 1)} "
            "that no water reaches from outside. If they are gaps in the data, give --voids bridge."
        )
