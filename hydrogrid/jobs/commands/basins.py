"""`basins`, and the polygons that `watershed` writes too."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np

from hydrogrid.engine.budget import Needs
from hydrogrid.hydrology.outlines.polygons import polygons, with_polygons
from hydrogrid.hydrology.products.basins import label_basins
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, DrainageJob, TerrainLike
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Batch, Vector, wants_vector, write_features
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band
from hydrogrid.store.layer import Layer

COLUMNS = {"id": np.int64, "area_km2": np.float64, "cells": np.int64, "touches_edge": np.bool_}


def basins(
    terrain: TerrainLike | None = None,
    output: PathLike | None = None,
    *,
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[RoutingOptions],
) -> Raster | Vector:
    """Number the cells where water leaves, and give each number to all that drains there.

    `terrain` is a DEM, or a folder or result of `flow`; else give `direction`. An `output` with a
    vector format's extension gets polygons.
    A DEM takes the conditioning keywords of `fill`.

    >>> import numpy
    >>> basins(numpy.array([[1, 2, 4, 3, 1]])).read().tolist()
    [[1, 1, 1, 2, 2]]
    """
    settings, conditions = Conditions.split(options)
    vector = wants_vector(output)
    drainage = Drainage.of(terrain, direction, encoding, settings, conditions, counts=False)
    needs = Needs(task=56, layers=0, boundary=120, roomy=0 if vector else 1024)
    with DrainageJob(
        "basins",
        drainage,
        with_polygons(needs) if vector else needs,
        {"basins": output},
        0 if vector else 4,
    ) as job:
        labels = label_basins(job.engine, job.directions)
        if vector:
            batches = catchment_polygons(job, "basins", labels)
            return write_features(job, "basins", "MultiPolygon", COLUMNS, batches)
        job.deliver("basins", labels, Band(labels.dtype, 0, units="label", description="Basin"))
    return job.raster("basins")


def catchment_polygons(job: DrainageJob, name: str, labels: Layer) -> Iterator[Batch]:
    """With `COLUMNS`, for the output of that name."""
    suffix = job.outputs.by_name[name].path.suffix.lower()
    for batch in polygons(job.engine, labels, job.checked_lengths, job.directions, suffix):
        values = batch.labels, batch.area / 1e6, batch.cells, batch.touches_edge
        yield (
            None if suffix == ".csv" else batch.geometries,
            dict(zip(COLUMNS, values, strict=True)),
        )
