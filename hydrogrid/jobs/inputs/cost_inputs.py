"""The sources from which `cost_distance` counts."""

from functools import partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Arrays
from hydrogrid.engine.budget import USUAL_SIDES, Needs
from hydrogrid.errors import InputError
from hydrogrid.jobs.inputs.places import open_marks
from hydrogrid.jobs.inputs.second_rasters import open_beside
from hydrogrid.jobs.inputs.travel.surface import Ground
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import Layer, StoredLayer
from hydrogrid.vector.burning import Shapes, read_shapes
from hydrogrid.vector.recognition import holds_features

_HIGHEST_LABEL = 2**32 - 1


def source_needs(main: Source, sources: Shapes | Source) -> Needs:
    """Return the needs of `read_sources`.

    A cell takes up to six float64s while it is read, scaled and checked. The labels of each cluster
    that has a source are stored.
    """
    labelled = 1.0
    if isinstance(sources, Shapes) and sources.points is not None:
        labelled = min(len(sources.points) * USUAL_SIDES[0] ** 2 / main.georeference.cells, 1)
    return Needs(task=48, layers=4 * labelled)


def open_sources(
    main: Source, source: Any, sources: Any, point_crs: Any, xy: Any, resample: bool
) -> Shapes | Source:
    """Return the sources as shapes or as a raster.

    `source` is points; `sources` is a raster, a file of features, or shapely geometries.
    """
    if source is None and not holds_features(sources):
        return open_beside(main, sources, "sources", resample, keep="marks")
    given = sources if source is None else source
    return read_shapes(
        given, main.georeference, point_crs=point_crs, xy=xy, role="Source", raster=main.name
    )


def read_sources(job: Job, given: Shapes | Source, ground: Ground) -> tuple[Layer, list[int]]:
    """Return each source cell's label, and the clusters that hold any."""
    if isinstance(given, Shapes) and given.points is not None:
        ground.require_passable(given.points)
    surface = ground.passable
    marks = open_marks(job, given, surface)
    labels = job.engine.layer("source labels", np.uint32, 0)
    counts = job.engine.map("sources", partial(_label, marks, surface, labels), writes=[labels])
    usable, barred = np.array([counts[cluster][0] for cluster in range(labels.grid.count)]).T
    if not usable.any():
        fault = "Every source lies on a barrier" if barred.any() else "There is no source cell"
        raise InputError(f"{fault}. Mark sources on valid cells of {job.source.name}.")
    if barred.any():
        notice(f"Source cells that lie on barriers are left out: {barred.sum():,}.")
    return labels, np.flatnonzero(usable).tolist()


def _label(marks: Shapes | Layer, surface: Layer, labels: StoredLayer, cluster: int) -> Arrays:
    if isinstance(marks, Shapes):
        cells = marks.burn(labels.grid.box(cluster))
    else:
        values = np.nan_to_num(marks.read(cluster).astype(np.float64))
        if (odd := (values < 0) | (values > _HIGHEST_LABEL) | (values % 1 != 0)).any():
            raise InputError(
                f"The sources hold the value {values[odd][0]:g}. Name sources by whole numbers "
                f"from 1 to {_HIGHEST_LABEL}, and give other cells 0 or nodata."
            )
        cells = values.astype(np.uint32)
    if marked := np.count_nonzero(cells):
        cells[np.isnan(surface.read(cluster))] = 0
    labels.write(cluster, cells)
    usable = np.count_nonzero(cells)
    return (np.array([usable, marked - usable]),)
