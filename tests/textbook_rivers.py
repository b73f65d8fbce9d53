"""Rivers, lengths, slope and the index as a textbook has them, on top of `tests.textbook`."""

import math

import numpy as np

from tests.textbook import NODATA, neighbours, receivers, valid_heights


def givers(receiver):
    """{cell: the cells that drain to it, in tie order}."""
    return {
        cell: [other for _, other in neighbours(cell, receiver) if receiver[other] == cell]
        for cell in receiver
    }


def first_visits(receiver):
    """The cells, as a depth-first walk from each root in turn meets them."""
    above, visited = givers(receiver), []
    stack = sorted((cell for cell, below in receiver.items() if below is None), reverse=True)
    while stack:
        visited.append(stack.pop())
        stack += reversed(above[visited[-1]])
    return visited


def raster(values, shape, blank):
    cells = np.full(shape, blank)
    for cell, value in values.items():
        cells[cell] = value
    return cells


def index(codes):
    order = first_visits(receivers(codes))
    return raster({cell: number for number, cell in enumerate(order, 1)}, codes.shape, 0)


def step(cell, below, dx, dy):
    return math.hypot((below[1] - cell[1]) * dx[cell[0]], (below[0] - cell[0]) * dy[cell[0]])


def lengths(codes, dx, dy):
    """Upstream and downstream. `dx` and `dy` hold a number for each row."""
    receiver = receivers(codes)
    up, down = dict.fromkeys(receiver, 0.0), dict.fromkeys(receiver, 0.0)
    flowing = [(cell, receiver[cell]) for cell in first_visits(receiver) if receiver[cell]]
    for cell, below in flowing:
        down[cell] = down[below] + step(cell, below, dx, dy)
    for cell, below in reversed(flowing):
        up[below] = max(up[below], up[cell] + step(cell, below, dx, dy))
    return raster(up, codes.shape, np.nan), raster(down, codes.shape, np.nan)


def orders(codes, streams):
    """Strahler order and Shreve magnitude."""
    receiver = receivers(np.where(streams, codes, NODATA))
    above, strahler, shreve = givers(receiver), {}, {}
    for cell in reversed(first_visits(receiver)):
        joining = [strahler[other] for other in above[cell]]
        strahler[cell] = max(joining) + (joining.count(max(joining)) > 1) if joining else 1
        shreve[cell] = sum(shreve[other] for other in above[cell]) or 1
    return raster(strahler, codes.shape, 0), raster(shreve, codes.shape, 0)


def links(codes, streams):
    """Each link's own cells, and the confluence below them or None; by their last cell."""
    receiver = receivers(np.where(streams, codes, NODATA))
    above, found = givers(receiver), []
    for start in (cell for cell in receiver if len(above[cell]) != 1):
        cells = [start]
        while (below := receiver[cells[-1]]) and len(above[below]) == 1:
            cells.append(below)
        found.append((cells, below))
    return sorted(found, key=lambda link: link[0][-1])


def height_beside(heights, row, col, down, right):
    """A missing neighbour mirrors the opposite one; else it is level, or a corner of its sides."""
    own = heights[row, col]
    if (row + down, col + right) in heights:
        return heights[row + down, col + right]
    if (row - down, col - right) in heights:
        return 2 * own - heights[row - down, col - right]
    if not (down and right):
        return own
    return sum(height_beside(heights, row, col, *side) for side in ((down, 0), (0, right))) - own


def tangents(z, dx, dy):
    heights, found = valid_heights(z), {}
    for row, col in heights:
        a, b, c, d, _, f, g, h, i = (
            height_beside(heights, row, col, down, right)
            for down in (-1, 0, 1)
            for right in (-1, 0, 1)
        )
        eastward = ((c + 2 * f + i) - (a + 2 * d + g)) / (8 * dx[row])
        southward = ((g + 2 * h + i) - (a + 2 * b + c)) / (8 * dy[row])
        found[row, col] = math.hypot(eastward, southward)
    return raster(found, np.shape(z), np.nan)
