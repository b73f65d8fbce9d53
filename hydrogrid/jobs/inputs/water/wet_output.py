"""Standing water as an output: a raster of depths, or a polygon or a row for each wet area."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.hydrology.outlines.polygons import NEEDS as POLYGON_NEEDS
from hydrogrid.hydrology.outlines.polygons import polygons
from hydrogrid.hydrology.products.floods.wet_areas import NEEDS as AREA_NEEDS
from hydrogrid.hydrology.products.floods.wet_areas import WetAreas, WetMeasures, find_wet_areas
from hydrogrid.jobs.job import Job
from hydrogrid.options import PathLike
from hydrogrid.raster.source import Band
from hydrogrid.store.layer import Layer

DEPTH_BAND = Band(np.dtype(np.float32), np.nan, units="m", description="Water depth")
WET_COLUMNS = {"id": np.int64} | dict.fromkeys(("area_m2", "volume_m3", "max_depth"), np.float64)

_ROWS_AT_ONCE = 2**15


def wet_needs(output: PathLike) -> Needs:
    """Return the needs of one run through `wet_batches`, on its way to this file."""
    rows = AREA_NEEDS + Needs(fixed=16 * MIB)
    return rows if Path(output).suffix.lower() == ".csv" else rows + POLYGON_NEEDS


def wet_batches(
    job: Job, name: str, depths: Layer, levels: Layer | None = None
) -> Iterator[tuple[Array | None, dict[str, Array]]]:
    """Yield the wet areas with `WET_COLUMNS` by ascending id, for the output of that name.

    `depths` are metres, and above 0 where it is wet. With `levels`, there is a column "level" too.
    """
    areas = find_wet_areas(job.engine, depths, job.lengths, levels)
    suffix = job.outputs.by_name[name].path.suffix.lower()
    for ids, geometries in _outlines(job, areas, suffix):
        area, volume, depth, level = WetMeasures(*areas.totals.between(ids[0], ids[-1] + 1))
        columns = dict(zip(WET_COLUMNS, (ids, area, volume, depth), strict=True))
        yield geometries, columns if levels is None else columns | {"level": level}


def _outlines(job: Job, areas: WetAreas, suffix: str) -> Iterator[tuple[Array, Array | None]]:
    """Yield runs of consecutive ids, each with its polygons, or with None for a table."""
    if suffix == ".csv":
        for first in range(1, areas.number + 1, _ROWS_AT_ONCE):
            yield np.arange(first, min(first + _ROWS_AT_ONCE, areas.number + 1)), None
    elif areas.number:
        for batch in polygons(job.engine, areas.labels, job.lengths, suffix=suffix):
            yield batch.labels.astype(np.int64), batch.geometries
