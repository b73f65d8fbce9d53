"""Polygons from outlines that were summed, as those of regions that overlap are."""

from collections.abc import Iterable, Iterator

from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.outlines.outline_sums import Outline, corners_of
from hydrogrid.hydrology.outlines.polygons import Polygons, areas_north, batch_size
from hydrogrid.raster.lengths import Lengths


def corners_at_once(engine: Engine, largest: int, suffix: str) -> int:
    """Return `batch_size` for regions that overlap, which no raster can hold instead."""
    return batch_size(engine, largest, suffix, otherwise="write a .csv")


def polygons_of(
    engine: Engine, outlines: Iterable[Outline], lengths: Lengths, suffix: str
) -> Iterator[Polygons]:
    """Yield the outlines as polygons labelled from 1, as many at a time as fit in memory."""
    where, north = lengths.georeference, areas_north(lengths, engine.grid)
    for batch in _batches(engine, outlines, suffix):
        yield Polygons(*corners_of(batch, where.shape[1] + 1), where, north)


def _batches(
    engine: Engine, outlines: Iterable[Outline], suffix: str
) -> Iterator[dict[int, Outline]]:
    batch: dict[int, Outline] = {}
    held = 0
    for label, outline in enumerate(outlines, 1):
        batch[label] = outline
        held += len(outline.points)
        if 2 * held >= corners_at_once(engine, len(outline.points), suffix):
            yield batch
            batch, held = {}, 0
    if batch:
        yield batch
