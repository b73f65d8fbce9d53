"""`info`: the facts of a raster, from its header alone."""

import math
from dataclasses import replace
from typing import Any, Unpack

from hydrogrid.engine import budget
from hydrogrid.hydrology.routing.accumulation import accumulation_dtype
from hydrogrid.jobs.inputs.needs import flow_needs
from hydrogrid.jobs.job import open_main
from hydrogrid.options import Options, Settings
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.opening import RasterLike


def info(raster: RasterLike, **options: Unpack[Options]) -> dict[str, Any]:
    """Size, CRS, cell size in metres and nodata, and the memory and disk that `flow` needs.

    The cell size is that of the middle row. Every value can be written as JSON.
    """
    settings = Settings.of(options)
    source = open_main(raster, settings)
    source.close()
    where, band = source.georeference, source.band
    lengths = Lengths(where)
    lengths.check(source.name)
    spacing, crs = lengths.rows(where.shape[0] // 2, 1), where.horizontal_crs
    needs = flow_needs(source).reading([source])
    least = budget.least_memory(where.shape, needs, settings.cluster_size)
    roomy = replace(settings, memory=max(settings.memory or 2**62, least))
    grid = budget.plan(where.shape, needs, roomy).grid
    outputs = where.cells * (
        band.dtype.itemsize + 1 + accumulation_dtype(where.cells, True).itemsize
    )
    scratch = budget.stored_bytes(grid, needs)
    nodata = band.nodata
    return {
        "rows": where.shape[0],
        "cols": where.shape[1],
        "cells": where.cells,
        "dtype": band.dtype.name,
        "nodata": nodata if nodata is None or math.isfinite(nodata) else str(nodata),
        "crs": where.crs.to_string() if where.crs else None,
        "crs_name": crs.name if crs else None,
        "bounds": list(where.bounds),
        "cell_size_m": [float(spacing.dx[0]), float(spacing.dy[0])],
        "cluster_size": grid.side,
        "memory_bytes": least,
        "disk_bytes": scratch + outputs,
        "scratch_bytes": scratch,
        "output_bytes": outputs,
    }
