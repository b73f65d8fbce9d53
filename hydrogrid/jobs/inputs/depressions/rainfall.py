"""`--mm`: storms, each a number or a raster of millimetres."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.ingest import InputLayer, scaled
from hydrogrid.errors import InputError, OptionError
from hydrogrid.hydrology.depressions.nesting.storms import Rainfall, rain_of_cells
from hydrogrid.jobs.inputs.option_values import numbers_or_rasters
from hydrogrid.jobs.inputs.second_rasters import open_beside
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.source import Source
from hydrogrid.raster.unit_names import metres_in, names_a_unit
from hydrogrid.store.layer import DerivedLayer, Layer

_MOST = 1e100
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
        """Return the rain, once a raster is known to hold none below 0, and that raster's layer."""
        if self.raster is None:
            return Rainfall(None, self.millimetres or 0.0), None
        stored = job.floats(self.raster)
        values = scaled(stored)
        read = partial(_millimetres, values, self.unit, self.raster.name, job.georeference)
        checked = DerivedLayer(values.grid, np.float64, np.nan, read)
        return rain_of_cells(job.engine, checked), stored


def storms_given(dem: Source, given: Any, resample: bool) -> list[Storm]:
    """Return the storms, with their rasters opened on the grid of the DEM."""
    storms = []
    for value in numbers_or_rasters("--mm", given):
        if not isinstance(value, float):
            raster = open_beside(dem, value, "rain depths", resample, keep="mean")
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


def _millimetres(values: Layer, unit: float, name: str, where: Georeference, cluster: int) -> Array:
    """Return a cluster's rain. It is an error if some is negative."""
    cells = values.read(cluster)
    if (negative := cells < 0).any():
        box, (row, col) = values.grid.box(cluster), divmod(int(negative.argmax()), cells.shape[1])
        raise InputError(
            f"{name} has {cells[row, col]:g} at {where.place(box.row + row, box.col + col)}, "
            "and rain cannot be negative. If that value means no data, tag it as the file's nodata."
        )
    return np.multiply(cells, unit, dtype=np.float64)
