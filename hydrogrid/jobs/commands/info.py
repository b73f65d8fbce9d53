"""`info`: the facts of a raster, from its header alone."""

import json
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

from hydrogrid.engine import budget
from hydrogrid.jobs.declaring.command import Command, Given, Group
from hydrogrid.jobs.declaring.shared_options import METHOD, RASTER
from hydrogrid.jobs.inputs.conditioning import Conditioning
from hydrogrid.jobs.inputs.methods import Method
from hydrogrid.jobs.inputs.weighting import Weighting
from hydrogrid.jobs.job import open_main
from hydrogrid.options import Options, Settings
from hydrogrid.parameters import Option
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.opening import RasterLike
from hydrogrid.sizes import format_size


def _report(facts: dict[str, Any], given: Given) -> Iterable[str]:
    """Return the facts as the lines of a table, or as JSON."""
    if given["json"]:
        return [json.dumps(facts, indent=2)]
    memory, scratch, outputs = (
        format_size(facts[f"{name}_bytes"]) for name in ("memory", "scratch", "output")
    )
    crs = facts["crs"] if len(facts["crs"] or "") < 20 else "custom"
    run = "flow" if given["method"] == "d8" else f"flow --method {given['method']}"
    lines = {
        "Size": "{rows:,} rows x {cols:,} columns of {dtype}".format_map(facts),
        "CRS": f"{facts['crs_name']} ({crs})" if crs else "none",
        "Bounds": "x {0:.10g} to {2:.10g}, y {1:.10g} to {3:.10g}".format(*facts["bounds"]),
        "Cell size": "{:.6g} x {:.6g} m".format(*facts["cell_size_m"]),
        "Nodata": "none" if facts["nodata"] is None else facts["nodata"],
        "Memory": f"at least {memory} for {run}",
        "Disk": f"up to {scratch} of scratch, and {outputs} of outputs before compression",
    }
    return [f"{label:<10} {text}" for label, text in lines.items()]


@Command(
    title="Raster facts and needs",
    group=Group.FILES,
    input=RASTER,
    options=[
        replace(METHOD, help="The routing method of `flow` to plan for."),
        Option("json", "switch", "JSON", "Print JSON.", only="terminal", qgis=[]),
    ],
    tags="information,describe",
    report=_report,
)
def info(raster: RasterLike, *, method: str = "d8", **options: Unpack[Options]) -> dict[str, Any]:
    """Describe a raster, and the memory and disk that `flow` needs.

    It gives size, CRS, nodata and the cell size of the middle row in metres. Only the header is
    read, except of an ASCII grid.

    Returns
    -------
    dict
        The facts, all of which can be written as JSON: `rows`, `cols`, `cells`, `dtype`, `nodata`,
        `crs`, `crs_name`, `bounds` and `cell_size_m`; and for `flow`, `cluster_size`, the least
        `memory_bytes`, and `disk_bytes`, which is `scratch_bytes` plus `output_bytes`.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> facts = hydrogrid.info(numpy.zeros((200, 300), numpy.float32))
    >>> facts["cells"], facts["output_bytes"]
    (60000, 540000)
    """
    settings, routing = Settings.of(options), Method.of(method)
    source = open_main(raster, settings)
    source.close()
    where, band = source.georeference, source.band
    lengths = Lengths(where)
    lengths.check(source.name)
    spacing, crs = lengths.rows(where.shape[0] // 2, 1), where.horizontal_crs
    needs = Conditioning().needs(source, routing.needs() + budget.LARGE_CLUSTERS, settings)
    needs = needs.reading([source])
    least = budget.least_memory(where.shape, needs, settings.cluster_size)
    roomy = replace(settings, memory=max(settings.memory or 2**62, least))
    grid = budget.plan(where.shape, needs, roomy).grid
    counting = Weighting.of(source, weights=None, band=None, units="cells", resample=False)
    outputs = where.cells * (band.dtype.itemsize + routing.cell_bytes(counting))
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
