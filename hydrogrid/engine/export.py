"""From a source to a file: a GeoTIFF or a cluster store."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from hydrogrid.engine.budget import MIB, Needs, tile_bytes
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.ingest import Reader
from hydrogrid.engine.publishing.output_file import SPOOL
from hydrogrid.raster.formats.geotiff import (
    TILE_SIDE,
    TiffLayout,
    Tile,
    TileTable,
    level_shapes,
    write_cog,
    write_geotiff,
)
from hydrogrid.raster.formats.overviews import LEVEL_BYTES, Piece, Pyramid, Reduction, first_halves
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


def with_overviews(needs: Needs, shape: tuple[int, int]) -> Needs:
    """Return a job's needs when it writes cloud-optimised GeoTIFFs.

    Halving a tile takes up to 6 MiB whatever the clusters' size, so that counts as a `block`, of
    which each worker has three. The halves take 4 bytes a cell, and two boxes' may wait. The writer
    has a tile under way for each overview, and three more while it finishes one. Its table of
    tiles is a third longer, and is copied once more.
    """
    if (levels := len(level_shapes(shape))) == 1:
        return needs
    fixed = (levels + 2) * LEVEL_BYTES + tile_bytes(shape) * 2 // 3
    return needs.beside(12) + Needs(fixed=fixed, block=3 * MIB)


def to_geotiff(
    engine: Engine,
    phase: str,
    reads: Sequence[Read],
    layout: TiffLayout,
    path: Path,
    how: Reduction,
) -> None:
    """Write a GeoTIFF whose bands come from `reads`, and whose overviews, if any, reduce `how`.

    A cloud-optimised file starts with the tiles that are known last. So its tiles first go to a
    file beside it, and are then copied in their order.
    """
    traffic, tiles = engine.scratch.traffic, _all_tiles(engine, phase, reads, layout, how)
    with closing(DiskFile(path, traffic=traffic)) as file:
        if not layout.cog:
            return write_geotiff(file, layout, tiles)
        table, spooled = TileTable(layout), path.with_name(SPOOL)
        try:
            with closing(DiskFile(spooled, traffic=traffic)) as spool:
                table.append(spool, tiles)
                with engine.progress.phase("order tiles", layout.starts[-1]) as advance:
                    write_cog(file, spool, table, advance)
        finally:
            spooled.unlink(missing_ok=True)


def _all_tiles(
    engine: Engine, phase: str, reads: Sequence[Read], layout: TiffLayout, how: Reduction
) -> Iterator[Tile]:
    """Yield the tiles of one band after another. The workers compress those of the raster."""
    boxes = Grid(*layout.georeference.shape, max(engine.grid.side, TILE_SIDE))
    share = engine.plan.working // engine.plan.workers
    for band, read in enumerate(reads):
        task, pyramid = (
            partial(_tiles, read, layout.image(band), boxes, how),
            Pyramid(layout, band, how),
        )
        for tiles, halves in engine.each(phase, task, range(boxes.count), share):
            yield from tiles
            for half in halves:
                yield from pyramid.add(half)


def _tiles(
    read: Read, layout: TiffLayout, boxes: Grid, how: Reduction, number: int
) -> tuple[list[Tile], list[Piece]]:
    """Return a box's tiles, and what they give to the first overview."""
    box = boxes.box(number)
    cells = read(box)
    tiles = layout.encode(box, cells)
    return tiles, list(first_halves(box, cells, layout.band, how)) if layout.shapes[1:] else []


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
