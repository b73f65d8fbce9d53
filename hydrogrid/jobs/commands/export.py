"""`tile` and `export`: to a cluster store and back."""

from dataclasses import replace
from typing import Unpack

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.export import for_copying, to_store
from hydrogrid.errors import OptionError
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.jobs.output_names import geotiff_path, store_path
from hydrogrid.jobs.result import Raster
from hydrogrid.options import Options, PathLike, Settings
from hydrogrid.raster.opening import RasterLike

_NEEDS = Needs(task=32, layers=0)


def tile(raster: RasterLike, output: PathLike, **options: Unpack[Options]) -> Raster:
    """Cut a raster into a cluster store, which every job accepts in its place and reads quickly."""
    outputs = {"store": store_path(_required(output))}
    settings = replace(Settings.of(options), compress="none")
    source = open_main(raster, settings)
    with Job("tile", source, _NEEDS, settings, outputs, 0) as job:
        store = job.outputs.by_name["store"]
        if not store.is_complete(job.fingerprint):
            to_store(job.engine, source, store.staged)
    return Raster(output, stats=job.stats)


def export(store: RasterLike, output: PathLike, **options: Unpack[Options]) -> Raster:
    """Write a cluster store, or any other raster, as a tiled GeoTIFF."""
    settings = Settings.of(options)
    source = open_main(store, settings)
    outputs = {"raster": geotiff_path(_required(output))}
    with Job("export", source, _NEEDS, settings, outputs, source.band.dtype.itemsize) as job:
        job.write("raster", *for_copying(job.engine, source))
    return job.raster("raster")


def _required(output: PathLike) -> PathLike:
    if not output:
        raise OptionError("Give the file to write as output.")
    return output
