"""`upstream`: the mean, least or greatest value in each cell's catchment."""

from functools import partial
from typing import Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs, storing
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.ingest import InputLayer, scaled
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.products.upstream import NEEDS as UPSTREAM_NEEDS
from hydrogrid.hydrology.products.upstream import upstream_extremes, upstream_means
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, DIRECTIONS, TERRAIN
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage, TerrainLike
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.second_rasters import open_beside, report_cover
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import PathLike, RoutingOptions, choice
from hydrogrid.parameters import Option, Output
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.resampling import ResampledSource
from hydrogrid.raster.source import Band
from hydrogrid.raster.validity import no_valid_cell
from hydrogrid.store.layer import DerivedLayer, Layer

_STATISTICS = {"mean": "Mean", "min": "Minimum", "max": "Maximum"}
_READ_NEEDS = Needs(task=32, layers=8)
"""A value takes 8 bytes each as read, as a float, as scaled and as stored."""


@Command(
    title="Upstream mean, minimum or maximum",
    group=Group.TERRAIN,
    input=TERRAIN,
    options=[
        Option(
            "values",
            "raster",
            "Values",
            "The raster to take the statistic of, such as rain or heights.",
        ),
        Option(
            "stat",
            "choice",
            "Statistic",
            "The mean by area, the least or the greatest of the values.",
            choices=_STATISTICS,
        ),
        *DIRECTIONS,
        *CONDITIONING,
    ],
    outputs=[Output("raster", "Upstream values", "The statistic.", style="upstream")],
    one_of=[("terrain", "direction")],
    tags="catchment,average,upslope,statistics",
)
def upstream(
    terrain: TerrainLike | None = None,
    output: PathLike | None = None,
    *,
    values: RasterLike,
    stat: str = "mean",
    direction: RasterLike | None = None,
    encoding: str | None = None,
    **options: Unpack[RoutingOptions],
) -> Raster:
    """Give each cell the mean, least or greatest value upstream.

    That is over all valid values that drain through the cell by D8, its own included. A cell with
    none is nodata.

    Returns
    -------
    Raster
        The statistic as float64, with NaN for nodata.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> rain = numpy.array([[10.0, 30.0, 5.0]])
    >>> hydrogrid.upstream(numpy.array([[3, 2, 1]]), values=rain).read().tolist()
    [[10.0, 20.0, 15.0]]
    """
    settings, conditions = Conditions.split(options)
    description = f"Upstream {_STATISTICS[choice('--stat', stat, _STATISTICS)].lower()}"
    if values is None:
        raise OptionError("Give the raster to take the statistic of as --values.")
    drainage = Drainage.of(terrain, direction, encoding, settings, conditions, counts=False)
    source = open_beside(drainage.source, values, "values", settings.resample, keep="mean")
    resampled = isinstance(source, ResampledSource)
    with DrainageJob(
        "upstream",
        drainage,
        needs=_READ_NEEDS + UPSTREAM_NEEDS + (storing(np.float64) if resampled else Needs()),
        outputs={"upstream": geotiff_path(output)},
        output_cell=8,
        parameters={"stat": stat},
        others=[source],
    ) as job:
        engine, read = job.engine, job.floats(source)
        cells, cover = _stored_values(engine, read)
        if read.survey().lowest == np.inf:
            raise no_valid_cell(source.name)
        if stat == "mean":
            found = upstream_means(engine, job.directions, cells, job.checked_lengths, cover)
        else:
            found = upstream_extremes(engine, job.directions, cells, least=stat == "min")
        band = Band(found.dtype, np.nan, units=source.band.units, description=description)
        job.deliver("upstream", found, band)
        if resampled or read.survey().gaps:
            report_cover(job, read, job.directions, "The others are left out.")
    return job.raster("upstream")


def _stored_values(engine: Engine, read: InputLayer) -> tuple[Layer, Layer | None]:
    """Return the values and, if they are resampled, the share of each cell that they cover."""
    if not isinstance(read.source, ResampledSource):
        return engine.store("read values", scaled(read)), None
    cover = engine.store("cover of values", DerivedLayer(read.grid, np.float64, 0, read.covered))
    means = DerivedLayer(read.grid, np.float64, np.nan, partial(_over_covered_part, read, cover))
    return engine.store("read values", means), cover


def _over_covered_part(read: InputLayer, cover: Layer, cluster: int) -> Array:
    """Return the mean over the part of each cell that has values. Resampling gives the rest 0."""
    with np.errstate(invalid="ignore"):
        return np.asarray(read.read(cluster) / cover.read(cluster))
