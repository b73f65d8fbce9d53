"""Which classes a raster holds.

All of it that lies under the terrain is read, whatever part the catchments take, so that every
table from one raster has the same columns.
"""

from contextlib import closing
from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.engine import Engine
from hydrogrid.errors import InputError
from hydrogrid.graph.components.by_label import run_starts
from hydrogrid.raster.nearest import NearestSource
from hydrogrid.raster.source import Band, Source
from hydrogrid.raster.validity import Validity, no_valid_cell, working_dtype
from hydrogrid.store.disk import Traffic
from hydrogrid.store.grid import Box

MOST_CLASSES = 256
_LEAST_SIDE = 128


def find_classes(engine: Engine, name: str, source: Source) -> Array:
    """Return the stored numbers that the raster of `--classes name=` holds, ascending."""
    areas = [Box(0, 0, *source.georeference.shape)]
    if isinstance(source, NearestSource):
        areas, source = source.reach, source.origin
    side, found = max(engine.grid.side, _LEAST_SIDE), np.empty(0, working_dtype(source.band.dtype))
    for area in areas:
        width = area.width if source.striped else side
        piece = max(side**2 // width, 1), width
        count = -(-area.height // piece[0]) * -(-area.width // width)
        task = partial(_distinct, source, engine.scratch.traffic, area, piece)
        with closing(engine.each("find classes", task, range(count))) as results:
            for values in results:
                if len(found := np.union1d(found, values)) > MOST_CLASSES:
                    raise InputError(
                        f"{source.name} holds over {MOST_CLASSES} different values, too many for "
                        f"--classes. Group them into fewer, or give it as --summarize {name}=."
                    )
    if not len(found):
        raise no_valid_cell(source.name)
    return found


def class_words(classes: Array, band: Band) -> list[str]:
    """Return what each stored number stands for, as it appears in a column's name."""
    if (band.scale, band.offset) != (1, 0):
        return [f"{value * band.scale + band.offset + 0:.15g}" for value in classes.tolist()]
    return [np.format_float_positional(value + 0, trim="-") for value in classes]  # -0 + 0 is 0


def _distinct(
    source: Source, traffic: Traffic, area: Box, piece: tuple[int, int], number: int
) -> Array:
    """Return the valid values in one piece of an area, but no more than prove them too many."""
    down, across = divmod(number, -(-area.width // piece[1]))
    box = Box(area.row + down * piece[0], area.col + across * piece[1], *piece).overlap(area)
    traffic.add(read=source.size * box.height * box.width // source.georeference.cells)
    cells = Validity(source.band, source.name).floats(source.read_north_up(box)).ravel()
    cells = cells[run_starts(cells)]
    return np.unique(cells[~np.isnan(cells)])[: MOST_CLASSES + 1]
