"""The outlines of whole catchments, which overlap, from those of their pieces, which do not.

Outlines add up along the forest of pieces as areas do, from the highest piece down.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.hydrology.outlines.corners import Corners
from hydrogrid.hydrology.outlines.outline_polygons import corners_at_once, polygons_of
from hydrogrid.hydrology.outlines.outline_sums import Outline, summed, union, weighed
from hydrogrid.hydrology.outlines.polygons import Polygons
from hydrogrid.hydrology.products.catchments.catchments import Catchments
from hydrogrid.hydrology.products.catchments.watersheds import relabelled
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.shelf import Shelf

NEEDS = Needs(unreserved=36)
"""Beside those of `polygons`: each whole outline is stored, with 9 bytes for a corner."""


def whole_polygons(
    engine: Engine, catchments: Catchments, lengths: Lengths, suffix: str
) -> Iterator[Polygons]:
    """Yield each outlet's whole catchment, in order. Its label is the outlet's index plus 1."""
    piece_of, below, tops = catchments.pieces()
    wholes = _whole_pieces(engine, catchments, piece_of, below, suffix)
    outlines = (union(Outline(*wholes[piece]) for piece in pieces) for pieces in tops)
    yield from polygons_of(engine, outlines, lengths, suffix)


def _whole_pieces(
    engine: Engine, catchments: Catchments, piece_of: Array, below: Array, suffix: str
) -> Shelf:
    """Return a shelf with the outline of all that drains through each piece."""
    above: list[list[int]] = [[] for _ in range(len(below) + 1)]
    for piece, under in enumerate(below.tolist(), 1):
        above[under].append(piece)
    found = Corners(engine, relabelled(catchments.watersheds.labels, piece_of), None)
    wholes = engine.scratch.shelf("whole outlines")
    for labels, corners in found.batches(corners_at_once(engine, found.least_batch, suffix)):
        order = np.argsort(labels)
        pieces, starts = np.unique(labels[order], return_index=True)
        for piece, own in zip(pieces.tolist(), np.split(corners[order], starts[1:]), strict=True):
            parts = [summed([weighed(own)])]
            upstream = (Outline(*wholes[other]) for other in above[piece])
            wholes[piece] = outline = union(chain(parts, upstream))
            corners_at_once(engine, len(outline.points), suffix)
    return wholes
