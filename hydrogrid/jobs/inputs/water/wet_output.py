"""Standing water as an output: a raster of depths, or a polygon or a row for each wet area."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.hydrology.outlines.polygons import NEEDS as POLYGON_NEEDS
from hydrogrid.hydrology.outlines.polygons import polygons
from hydrogrid.hydrology.products.floods.pieces import MOST_CORNERS, SQUARE, Pieces
from hydrogrid.hydrology.products.floods.wet_areas import NEEDS as AREA_NEEDS
from hydrogrid.hydrology.products.floods.wet_areas import WetAreas, WetMeasures, find_wet_areas
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice
from hydrogrid.options import PathLike
from hydrogrid.raster.source import Band
from hydrogrid.store.layer import Layer
from hydrogrid.vector.ragged import Ragged

DEPTH_BAND = Band(np.dtype(np.float32), np.nan, units="m", description="Water depth")
WET_COLUMNS = {"id": np.int64} | dict.fromkeys(("area_m2", "volume_m3", "max_depth"), np.float64)

_ROWS_AT_ONCE = 2**15
_Features = tuple[Ragged | None, Array, WetMeasures]
"""Some polygons, or None for a table, with their ids and their measures."""


def wet_needs(output: PathLike) -> Needs:
    """Return the needs of one run through `wet_batches`, on its way to this file."""
    rows = AREA_NEEDS + Needs(fixed=16 * MIB)
    return rows if Path(output).suffix.lower() == ".csv" else rows + POLYGON_NEEDS


def wet_batches(
    job: Job, name: str, depths: Layer, levels: Layer | None = None, earlier: int = 0
) -> Iterator[tuple[Ragged | None, dict[str, Array]]]:
    """Yield the wet areas with `WET_COLUMNS` by ascending id, for the output of that name.

    `depths` are metres, and above 0 where it is wet. With `levels`, there is a column "level" too.
    An area that is too intricate for one polygon comes in `Pieces`, which share its id.
    Ids go on from those of so many `earlier` areas.
    """
    areas = find_wet_areas(job.engine, depths, job.lengths, levels)
    suffix = job.outputs.by_name[name].path.suffix.lower()
    table = suffix == ".csv"
    features = _rows(areas) if table else _polygons(job, areas, depths, suffix, earlier)
    for geometries, ids, found in features:
        values = ids + earlier, found.area, found.volume, found.depth
        columns = dict(zip(WET_COLUMNS, values, strict=True))
        yield geometries, columns if levels is None else columns | {"level": found.level}


def _rows(areas: WetAreas) -> Iterator[_Features]:
    for first in range(1, areas.number + 1, _ROWS_AT_ONCE):
        last = min(first + _ROWS_AT_ONCE - 1, areas.number)
        yield None, np.arange(first, last + 1), areas.between(first, last)


def _polygons(
    job: Job, areas: WetAreas, depths: Layer, suffix: str, earlier: int
) -> Iterator[_Features]:
    if not areas.number:
        return
    pieces = Pieces.of(job.engine, areas, depths, job.lengths)
    if len(pieces.ids):
        notice(
            f"Wet areas of over {MOST_CORNERS:,} corners, such as id {pieces.ids[0] + earlier}, "
            f"are cut along squares of {SQUARE} cells. Their pieces share the id, and each has its "
            "own area and volume. A .csv keeps one row for each area."
        )
    for batch in polygons(job.engine, pieces.labels(areas), job.lengths, suffix=suffix):
        yield batch.geometries, *pieces.features(areas, batch.labels.astype(np.int64))
