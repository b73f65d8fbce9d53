"""The polygons of regions that lie within each other, from a layer that labels only the innermost.

A region's outline is the sum of that of its own cells and those of the regions within it.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.outlines.corners import Corners
from hydrogrid.hydrology.outlines.outline_sums import Outline, corners_of, summed, weighed
from hydrogrid.hydrology.outlines.polygons import Polygons, areas_north, batch_size
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import Layer

_OTHERWISE = "write a .csv"


def nested_polygons(
    engine: Engine, innermost: Layer, parents: Array, lengths: Lengths, suffix: str
) -> Iterator[Polygons]:
    """Yield the polygons of all regions in ascending order, for a file in the format of `suffix`.

    `parents` gives the region around each, or 0. They are numbered from 1, each right after all
    that lies within it, so that few outlines wait for their parent.
    """
    where, north = lengths.georeference, areas_north(lengths, engine.grid)
    waiting: dict[int, list[Outline]] = defaultdict(list)
    batch: dict[int, Outline] = {}
    held = 0
    for region, own in enumerate(_own_outlines(engine, innermost, len(parents) - 1, suffix), 1):
        batch[region] = whole = summed(own + waiting.pop(region, []))
        if parent := int(parents[region]):
            waiting[parent].append(whole)
        held += len(whole.points)
        most = batch_size(engine, len(whole.points), suffix, otherwise=_OTHERWISE)
        if 2 * held >= most or region == len(parents) - 1:
            yield Polygons(*corners_of(batch, where.shape[1] + 1), where, north)
            batch, held = {}, 0


def _own_outlines(
    engine: Engine, labels: Layer, count: int, suffix: str
) -> Iterator[list[Outline]]:
    """Yield for each label a list with the outline of its cells, which is empty if it has none."""
    found, done = Corners(engine, labels, None), 0
    size = batch_size(engine, found.least_batch, suffix, otherwise=_OTHERWISE)
    for owners, corners in found.batches(size):
        order = np.argsort(owners)
        points, weights = weighed(corners[order])
        last = int(owners[order[-1]])
        stops = np.searchsorted(owners[order], np.arange(done, last + 1), "right").tolist()
        for start, stop in pairwise(stops):
            yield [Outline(points[start:stop], weights[start:stop])] * (start < stop)
        done = last
    yield from ([] for _ in range(done, count))
