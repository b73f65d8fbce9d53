"""`length`."""

from typing import Unpack

import numpy as np

from hydrogrid.engine.budget import Needs
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.products.flow_lengths import downstream_lengths, upstream_lengths
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, DrainageJob, TerrainLike
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import PathLike, RoutingOptions
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band


def flow_length(
    terrain: TerrainLike | None = None,
    output: PathLike | None = None,
    *,
    upstream: bool = False,
    downstream: bool = False,
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[RoutingOptions],
) -> Raster:
    """Metres along the longest path from `upstream`, or `downstream` to where water leaves.

    `terrain` is a DEM, or a folder or result of `flow`; else give `direction`.
    A DEM takes the conditioning keywords of `fill`.

    >>> import numpy
    >>> flow_length(numpy.array([[9, 7, 4, 6]]), upstream=True).read().tolist()
    [[0.0, 1.0, 2.0, 0.0]]
    """
    settings, conditions = Conditions.split(options)
    if bool(upstream) == bool(downstream):
        raise OptionError(
            "Give one of --upstream (the longest path to each cell) and --downstream (the path "
            "from it to where water leaves)."
        )
    way, measure = (
        ("upstream", upstream_lengths) if upstream else ("downstream", downstream_lengths)
    )
    drainage = Drainage.of(terrain, direction, encoding, settings, conditions, counts=False)
    needs, outputs = Needs(task=64, layers=0, boundary=200), {"length": geotiff_path(output)}
    with DrainageJob("length", drainage, needs, outputs, 8, {way: True}) as job:
        metres = measure(job.engine, job.directions, job.checked_lengths)
        band = Band(metres.dtype, np.nan, units="m", description=f"Flow length {way}")
        job.deliver("length", metres, band)
    return job.raster("length")
