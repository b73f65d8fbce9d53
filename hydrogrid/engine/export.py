"""From a source to a file: a GeoTIFF or a cluster store."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.ingest import Reader
from hydrogrid.raster.formats.geotiff import TILE_SIDE, TiffLayout, Tile, write_geotiff
from hydrogrid.raster.formats.store_file import encode_cluster, write_store
from hydrogrid.raster.source import Band, Cells, Source, holds
from hydrogrid.raster.validity import (
    Validity,
    no_valid_cell,
    self_contained,
    stored_cells,
    untaggable,
)
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.grid import Box, Grid

Read = Callable[[Box], Cells]
"""Gives a box in the file's own order of rows and columns."""

NEEDS = Needs(task=32)
"""For copying a raster. A mosaic takes most: 8 bytes a cell each for its values, and for a tile's
as read and as floats, and a few masks."""
STORE_NEEDS = NEEDS.beside(16)
"""For `to_store`, where two finished clusters may wait their turn."""


def for_copying(engine: Engine, source: Source) -> tuple[Read, Band]:
    """Return a function that reads an input that is to be copied, and the copy's band."""
    band = source.band
    if untaggable(band):
        band = self_contained(band)
    elif band.nodata is not None and not holds(band.dtype, band.nodata):
        band = replace(band, nodata=None)
    return partial(_in_file_order, Reader(engine, source), band), band


def _in_file_order(reader: Reader, band: Band, box: Box) -> Cells:
    source, where = reader.source, reader.source.georeference
    cells = reader.read(where.flip_box(box))
    if untaggable(source.band):
        cells = stored_cells(Validity(source.band, source.name).floats(cells), band)
    return Cells(
        where.flip(cells.values), None if cells.masked is None else where.flip(cells.masked)
    )


def to_geotiff(engine: Engine, phase: str, read: Read, layout: TiffLayout, path: Path) -> None:
    """Write a GeoTIFF whose cells come from `read`. The workers compress its tiles."""
    boxes = Grid(*layout.georeference.shape, max(engine.grid.side, TILE_SIDE))
    task = partial(_tiles, read, layout, boxes)
    share = engine.plan.working // engine.plan.workers
    with closing(DiskFile(path, traffic=engine.scratch.traffic)) as file:
        tiles = chain.from_iterable(engine.each(phase, task, range(boxes.count), share))
        write_geotiff(file, layout, tiles)


def _tiles(read: Read, layout: TiffLayout, boxes: Grid, number: int) -> list[Tile]:
    box = boxes.box(number)
    return layout.encode(box, read(box))


def to_store(engine: Engine, source: Source, path: Path) -> None:
    """Write a source as a cluster store. It is an error if no cell is valid."""
    read, band = for_copying(engine, source)
    task = partial(_store_cluster, read, band, engine.grid)
    clusters = _not_all_empty(engine.each("tile", task), source.name)
    with closing(DiskFile(path, traffic=engine.scratch.traffic)) as file:
        write_store(file, source.georeference, band, engine.grid, clusters)


def _not_all_empty(clusters: Iterable[bytes], name: str) -> Iterator[bytes]:
    valid = False
    for data in clusters:
        valid |= bool(data)
        yield data
    if not valid:
        raise no_valid_cell(name)


def _store_cluster(read: Read, band: Band, grid: Grid, cluster: int) -> bytes:
    return encode_cluster(read(grid.box(cluster)), band)
