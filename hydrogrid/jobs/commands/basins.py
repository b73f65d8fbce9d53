"""`basins`: a label for each place where water leaves, and the polygons that `watershed` shares."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np

from hydrogrid.engine.budget import LARGE_CLUSTERS
from hydrogrid.hydrology.outlines.polygons import NEEDS as POLYGON_NEEDS
from hydrogrid.hydrology.outlines.polygons import polygons
from hydrogrid.hydrology.products.basins import NEEDS as BASIN_NEEDS
from hydrogrid.hydrology.products.basins import label_basins
from hydrogrid.jobs.declaring.column_options import COLUMN_OPTIONS, LONGEST_PATH
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import (
    CONDITIONING,
    DIRECTIONS,
    TERRAIN,
    VECTOR_FORMATS,
)
from hydrogrid.jobs.inputs.columns.columns import Columns, Named
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.forms import Forms
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Batch, Vector, write_features
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.parameters import Output
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band
from hydrogrid.store.layer import Layer

COLUMNS = {"id": np.int64, "area_km2": np.float64, "cells": np.int64, "touches_edge": np.bool_}


@Command(
    title="Basins",
    group=Group.NETWORK,
    input=TERRAIN,
    options=[*DIRECTIONS, *COLUMN_OPTIONS, *CONDITIONING],
    outputs=[
        Output(
            "raster",
            "Basins (raster)",
            "A .tif gets labels.",
            style="labels",
            usual=True,
            beside="raster",
        ),
        Output(
            "vector",
            "Basins",
            f"A {VECTOR_FORMATS} gets polygons, which say if they touch the edge.",
            style="areas",
            geometry="Polygon",
        ),
        LONGEST_PATH,
    ],
    one_of=[("terrain", "direction")],
    tags="catchment,drainage,zonal statistics,longest flow path",
)
def basins(
    terrain: TerrainLike | None = None,
    output: PathLike | None = None,
    *,
    raster: PathLike | None = None,
    direction: RasterLike | None = None,
    encoding: str | None = None,
    describe: bool = False,
    summarize: Named | None = None,
    classes: Named | None = None,
    longest_path: PathLike | None = None,
    **options: Unpack[RoutingOptions],
) -> Raster | Vector:
    """Label every cell by where its water leaves.

    The cells where water leaves are numbered from 1, row by row, and each number goes to all that
    drains there.

    Returns
    -------
    Raster or Vector
        The labels, with 0 for nodata, or the file of polygons.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> hydrogrid.basins(numpy.array([[1, 2, 4, 3, 1]])).read().tolist()
    [[1, 1, 1, 2, 2]]
    """
    settings, conditions = Conditions.split(options)
    forms = Forms.of("basins", output, raster)
    columns = Columns.of(
        describe,
        summarize,
        classes,
        longest_path,
        vector=forms.vector,
        directions_only=direction is not None,
    )
    drainage = Drainage.of(
        terrain, direction, encoding, settings, conditions, heights=columns.describe, counts=False
    )
    columns = columns.beside(drainage.source, settings.resample, taken=COLUMNS)
    with DrainageJob(
        "basins",
        drainage,
        needs=BASIN_NEEDS + (POLYGON_NEEDS if forms.vector else LARGE_CLUSTERS) + columns.needs(),
        outputs=forms.outputs | columns.outputs,
        output_cell=4 * forms.raster,
        parameters=columns.parameters,
        others=columns.inputs,
    ) as job:
        table = columns.start(job, "basins")
        labels = label_basins(job.engine, job.directions)
        if columns:
            table.measure(labels := job.engine.store("labels", labels))
            table.write_paths()
        forms.deliver(job, labels, Band(labels.dtype, 0, units="label", description="Basin"))
        if forms.vector:
            batches = table.added_to(catchment_polygons(job, "basins", labels), "id")
            return write_features(job, "basins", "MultiPolygon", COLUMNS | table.dtypes, batches)
    return job.raster("basins")


def catchment_polygons(job: DrainageJob, name: str, labels: Layer) -> Iterator[Batch]:
    """Yield a polygon with `COLUMNS` for each label, as the output of that name needs them."""
    suffix = job.outputs.by_name[name].path.suffix.lower()
    for batch in polygons(job.engine, labels, job.checked_lengths, job.directions, suffix):
        values = batch.labels, batch.area / 1e6, batch.cells, batch.touches_edge
        yield (
            None if suffix == ".csv" else batch.geometries,
            dict(zip(COLUMNS, values, strict=True)),
        )
