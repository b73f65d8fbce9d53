"""`--mm`: storms, each a number or a raster of millimetres."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.ingest import InputLayer, scaled
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.depressions.nesting.storms import Rainfall, rain_of_cells
from hydrogrid.jobs.inputs.option_values import numbers_or_rasters
from hydrogrid.jobs.inputs.quantities import Quantity
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice
from hydrogrid.raster.resampling import ResampledSource
from hydrogrid.raster.source import Source
from hydrogrid.raster.unit_names import metres_in, names_a_unit
from hydrogrid.raster.views.units import comes_from_metres
from hydrogrid.store.layer import DerivedLayer, Layer

_MOST = 1e100
# Rain is counted in drops of a size that suits its total, so a cell with an untagged nodata value
# such as 1e20 would round the rain on all others to nothing.
_RAIN = Quantity(
    "rain", "rain depths", 1e15, "mean", "Rain cannot be negative or over 1e15. Correct it"
)
_MASS_OF_A_MILLIMETRE = re.compile(r"(kg|l) ?(/ ?m[2²]|m\*{0,2}-2)", re.IGNORECASE)


@dataclass(frozen=True)
class Storm:
    """So many millimetres everywhere, or a raster of them."""

    millimetres: float | None
    raster: Source | None
    unit: float = 1.0
    """The millimetres that 1 stands for in the raster."""

    @property
    def description(self) -> str:
        """What follows "after" in a sentence."""
        if self.raster is None:
            return f"{self.millimetres:.15g} mm"
        return f"the rain in {Path(self.raster.name).name}"

    def read(self, job: Job) -> tuple[Rainfall, InputLayer | None]:
        """Return the rain, once a raster is known to be in range, and that raster's layer."""
        if self.raster is None:
            return Rainfall(None, self.millimetres or 0.0), None
        stored = job.floats(self.raster)
        values = scaled(stored)
        read = partial(_millimetres, values, self.unit)
        checked = DerivedLayer(values.grid, np.float64, np.nan, read)
        return rain_of_cells(job.engine, checked), stored


def storms_given(dem: Source, given: Any, resample: bool) -> list[Storm]:
    """Return the storms, with their rasters opened on the grid of the DEM."""
    storms = []
    for value in numbers_or_rasters("--mm", given):
        if not isinstance(value, float):
            raster = _RAIN.open_beside(dem, value, resample)
            storms.append(Storm(None, raster, _unit_of(raster)))
        elif value < 0:
            raise OptionError(f"--mm is {value:g}, and rain cannot be negative. Give 0 or more.")
        elif value > _MOST:
            raise OptionError(f"--mm is {value:g}, too much to add up. {_MOST:g} fills everything.")
        else:
            storms.append(Storm(value + 0, None))
    return storms


def _unit_of(raster: Source) -> float:
    """Return the millimetres in the unit that a raster declares, and tell if that is another."""
    unit = (raster.band.units or "").strip()
    origin = raster.origin if isinstance(raster, ResampledSource) else raster
    if not unit and comes_from_metres(origin):
        notice(
            f"{raster.name} was calculated from metres, but its values are taken for millimetres "
            "of rain. Multiply it by 1000 if they are still metres."
        )
    if not names_a_unit(unit) or _MASS_OF_A_MILLIMETRE.fullmatch(unit):
        return 1.0
    if (metres := metres_in(unit)) is None:
        notice(
            f"{raster.name} gives its unit as {unit!r}, but its values are taken for the "
            "millimetres of one storm. Convert it if they are not."
        )
        return 1.0
    if (millimetres := 1000 * metres) != 1:
        notice(f"{raster.name} gives its unit as {unit!r}, so 1 is {millimetres:g} mm of rain.")
    return millimetres


def _millimetres(values: Layer, unit: float, cluster: int) -> Array:
    return np.multiply(values.read(cluster), unit, dtype=np.float64)
