"""The memory and scratch that filling and routing a DEM take, which several jobs build on."""

from dataclasses import replace

from hydrogrid.engine.budget import Needs
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import working_dtype


def fill_needs(dem: Source) -> Needs:
    """Its merges and tables are those of `flow`: a DEM with voids is routed, for their notice."""
    height = working_dtype(dem.band.dtype).itemsize
    return Needs(task=40 + 6 * height, layers=height, boundary=400, cluster=400, roomy=1024)


def flow_needs(dem: Source) -> Needs:
    needs = fill_needs(dem)
    return replace(needs, layers=needs.layers + 3.25)
