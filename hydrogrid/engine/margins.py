"""Halos wider than one cell, without reading the neighbouring clusters whole."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.engine import Engine
from hydrogrid.store.grid import Box
from hydrogrid.store.layer import Layer
from hydrogrid.store.shelf import Shelf


def with_margins(engine: Engine, layer: Layer, width: int) -> Callable[[int], Array]:
    """Return a function that gives a cluster with the `width` cells around it.

    The width is at most a cluster's side.
    """
    strips = engine.map("margins", partial(_cut, layer, width))
    return partial(_within_margin, layer, strips, width)


def _strips(box: Box, width: int) -> tuple[Box, ...]:
    """Return the strips of that width along a box's north, south, west and east sides."""
    wide, tall = (
        box._replace(height=min(width, box.height)),
        box._replace(width=min(width, box.width)),
    )
    south = wide._replace(row=box.row + box.height - wide.height)
    return wide, south, tall, tall._replace(col=box.col + box.width - tall.width)


def _cut(layer: Layer, width: int, cluster: int) -> Arrays:
    box, cells = layer.grid.box(cluster), layer.read(cluster)
    return tuple(cells[strip.within(box)].copy() for strip in _strips(box, width))


def _within_margin(layer: Layer, strips: Shelf, width: int, cluster: int) -> Array:
    grid, box = layer.grid, layer.grid.box(cluster)
    outer = Box(box.row - width, box.col - width, box.height + 2 * width, box.width + 2 * width)
    cells = np.full(outer.shape, layer.blank, layer.dtype)
    cells[box.within(outer)] = layer.read(cluster)
    for other in grid.touching(outer.overlap(Box(0, 0, *grid.shape))):
        if other != cluster:
            theirs = grid.box(other)
            facing = (
                int(theirs.row < box.row) if theirs.row != box.row else 2 + (theirs.col < box.col)
            )
            strip = _strips(theirs, width)[facing]
            part = strip.overlap(outer)
            cells[part.within(outer)] = strips[other][facing][part.within(strip)]
    return cells
