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
from hydrogrid.hydrology.outlines.outline_polygons import corners_at_once, polygons_of
from hydrogrid.hydrology.outlines.outline_sums import Outline, summed, weighed
from hydrogrid.hydrology.outlines.polygons import Polygons
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import Layer


def nested_polygons(
    engine: Engine, innermost: Layer, parents: Array, lengths: Lengths, suffix: str
) -> Iterator[Polygons]:
    """Yield the polygons of all regions in ascending order, for a file in the format of `suffix`.

    `parents` gives the region around each, or 0. They are numbered from 1, each right after all
    that lies within it, so that few outlines wait for their parent.
    """
    owns = _own_outlines(engine, innermost, len(parents) - 1, suffix)
    return polygons_of(engine, _whole_outlines(owns, parents), lengths, suffix)


def _whole_outlines(owns: Iterator[list[Outline]], parents: Array) -> Iterator[Outline]:
    waiting: dict[int, list[Outline]] = defaultdict(list)
    for region, own in enumerate(owns, 1):
        whole = summed(own + waiting.pop(region, []))
        if parent := int(parents[region]):
            waiting[parent].append(whole)
        yield whole


def _own_outlines(
    engine: Engine, labels: Layer, count: int, suffix: str
) -> Iterator[list[Outline]]:
    """Yield for each label a list with the outline of its cells, which is empty if it has none."""
    found, done = Corners(engine, labels, None), 0
    size = corners_at_once(engine, found.least_batch, suffix)
    for owners, corners in found.batches(size):
        order = np.argsort(owners)
        points, weights = weighed(corners[order])
        last = int(owners[order[-1]])
        stops = np.searchsorted(owners[order], np.arange(done, last + 1), "right").tolist()
        for start, stop in pairwise(stops):
            yield [Outline(points[start:stop], weights[start:stop])] * (start < stop)
        done = last
    yield from ([] for _ in range(done, count))
