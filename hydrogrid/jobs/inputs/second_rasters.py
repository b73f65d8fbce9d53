"""Weights, sources, sinks and the like: rasters that are read on the grid of the main one."""

from functools import partial
from typing import Literal

import numpy as np

from hydrogrid.arrays import Arrays
from hydrogrid.engine.ingest import InputLayer
from hydrogrid.errors import InputError
from hydrogrid.jobs.job import Job, refuse_flow
from hydrogrid.notices import notice
from hydrogrid.raster.nearest import NearestSource
from hydrogrid.raster.opening import RasterLike, open_source
from hydrogrid.raster.resampling import Keep, ResampledSource
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import Layer

_ENOUGH = 0.99


def open_beside(
    main: Source,
    raster: RasterLike,
    role: str,
    resample: bool = False,
    keep: Keep | Literal["nearest"] = "sum",
    band: int | None = None,
) -> Source:
    """Open another input, on the main one's grid. A plain array only needs the same shape.

    One on another grid is an error, unless `resample` allows moving it over in a way that keeps
    the "sum" of amounts, the "mean" of depths, all "marks" of sources or sinks, or the "nearest"
    of classes.
    """
    refuse_flow(raster)
    source = open_source(raster, band)
    if band is None and source.bands > 1:
        fix = "Choose one with --weights-band N" if role == "weights" else "Give a file of one band"
        notice(f"{source.name} has {source.bands} bands, and the {role} are its first. {fix}.")
    ours, theirs = main.georeference, source.georeference
    if theirs.shape == ours.shape and not theirs.placed:
        source.georeference = ours
    elif not ours.same_grid(theirs):
        if not (resample and ours.placed and theirs.placed):
            fix = "Give --resample" if ours.placed and theirs.placed else "Georeference both"
            raise InputError(
                f"The {role} are on another grid: {source.name} has {theirs}; "
                f"{main.name} has {ours}. {fix}, or put them on one grid."
            )
        if (ours.crs is None) != (theirs.crs is None):
            lacking, other = (main, source) if ours.crs is None else (source, main)
            notice(f"{lacking.name} has no CRS, and is taken to be in that of {other.name}.")
        if keep == "nearest":
            return NearestSource(source, main)
        return ResampledSource(source, main, keep)
    return source


def report_cover(job: Job, second: InputLayer, ground: Layer, elsewhere: str) -> None:
    """Tell what share of the cells that are not blank in `ground` a second raster covers, if that
    is not nearly all. `elsewhere` says what the others get."""
    counts = job.engine.map("cover", partial(_count_covered, second, ground))
    covered, valid = np.sum([counts[cluster][0] for cluster in range(ground.grid.count)], axis=0)
    cells = f"the valid cells of {job.source.name}"
    tell_cover(second.source.name, covered, valid, cells, elsewhere)


def tell_cover(raster: str, covered: float, whole: float, cells: str, then: str) -> None:
    """Tell what share of some `cells` a raster covers, and `then` what follows, unless that is
    nearly all."""
    if covered < _ENOUGH * whole * (1 - 1e-9):
        share = covered / whole
        percent = f"{share:.0%}" if 0.01 <= share < 0.985 else f"{share:.2%}"
        notice(f"{raster} covers {percent} of {cells}. {then}")


def _count_covered(second: InputLayer, ground: Layer, cluster: int) -> Arrays:
    """Return how many of a cluster's valid cells are covered, and how many it has."""
    valid = ~ground.is_blank(ground.read(cluster))
    covered = np.minimum(second.covered(cluster)[valid], 1.0).sum() if valid.any() else 0.0
    return (np.array([covered, np.count_nonzero(valid)], np.float64),)
