"""`export`: a cluster store, or any other raster, copied to a GeoTIFF."""

from typing import Unpack

from hydrogrid.engine.export import NEEDS, for_copying
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import ANY_RASTER
from hydrogrid.jobs.job import Job, open_bands
from hydrogrid.jobs.output_names import geotiff_path, required_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import Options, PathLike, Settings
from hydrogrid.parameters import Option, Output, Widget
from hydrogrid.raster.opening import RasterLike


@Command(
    title="Cluster store to GeoTIFF",
    group=Group.FILES,
    input=Option(
        "store",
        "raster",
        "Cluster store",
        "What `tile` wrote, or any other raster.",
        metavar="STORE",
        in_python=ANY_RASTER,
        qgis=[Widget("INPUT", "file", help="")],
    ),
    outputs=[Output("raster", "Exported raster", "The GeoTIFF.")],
)
def export(store: RasterLike, output: PathLike, **options: Unpack[Options]) -> Raster:
    """Write a cluster store, or any raster, as a tiled GeoTIFF.

    A result with several bands keeps them all, unless `band` chooses one.

    Returns
    -------
    Raster
        The GeoTIFF.

    Examples
    --------
    >>> import hydrogrid, numpy, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     hydrogrid.export(numpy.array([[3, 2, 1]]), f"{folder}/dem.tif").read().tolist()
    [[3, 2, 1]]
    """
    settings = Settings.of(options)
    sources = open_bands(store, settings)
    outputs = {"raster": geotiff_path(required_path(output))}
    with Job(
        "export",
        sources[0],
        needs=NEEDS,
        settings=settings,
        outputs=outputs,
        output_cell=sum(source.band.dtype.itemsize for source in sources),
        others=sources[1:],
    ) as job:
        job.write("raster", [for_copying(job.engine, source) for source in sources])
    return job.raster("raster")
