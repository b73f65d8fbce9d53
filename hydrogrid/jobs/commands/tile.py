"""`tile`: a raster cut into a cluster store."""

from dataclasses import replace
from typing import Unpack

from hydrogrid.engine.export import STORE_NEEDS, to_store
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import RASTER
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.jobs.output_names import required_path, store_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import Options, PathLike, Settings
from hydrogrid.parameters import Output
from hydrogrid.raster.opening import RasterLike


@Command(
    title="Raster to cluster store",
    group=Group.FILES,
    input=RASTER,
    outputs=[
        Output("file", "Store", "The cluster store.", style="Stores (*.store)", metavar="STORE")
    ],
)
def tile(raster: RasterLike, output: PathLike, **options: Unpack[Options]) -> Raster:
    """Cut a raster into a cluster store, which every command reads.

    That is worth it for a slow format that is read more than once. Only hydrogrid can open a store.

    Returns
    -------
    Raster
        The store.

    Examples
    --------
    >>> import hydrogrid, numpy, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     hydrogrid.tile(numpy.array([[3, 2, 1]]), f"{folder}/dem.store").read().tolist()
    [[3, 2, 1]]
    """
    outputs = {"store": store_path(required_path(output))}
    settings = replace(Settings.of(options), compress="none")
    source = open_main(raster, settings)
    with Job(
        "tile", source, needs=STORE_NEEDS, settings=settings, outputs=outputs, output_cell=0
    ) as job:
        store = job.outputs.by_name["store"]
        if not store.is_complete(job.fingerprint):
            to_store(job.engine, source, store.staged)
    return Raster(output, stats=job.stats)
