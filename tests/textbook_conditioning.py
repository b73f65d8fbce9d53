"""Sinks, bridged voids, breaching and lakes as a textbook has them. See `tests.textbook`."""

import heapq
from fractions import Fraction

import numpy as np
from scipy import ndimage

from tests import textbook
from tests.textbook import neighbours

VERY_LOW = -1e30
EIGHT = np.ones((3, 3))


def enclosed_voids(z):
    regions, _ = ndimage.label(np.isnan(z), EIGHT)
    on_edge = np.concatenate([regions[0], regions[-1], regions[:, 0], regions[:, -1]])
    return np.isnan(z) & ~np.isin(regions, on_edge)


def outlets(heights, sinks):
    return {cell for cell in heights if sinks[cell] or textbook.is_outlet(cell, heights)}


def channel(pit, heights, around, ends, most):
    """Dijkstra's algorithm on (cell, steps), in exact numbers. None if no end is in reach."""
    level, fewest = heights[pit], {}
    queue = [(0, 0, (), (pit,))]
    while queue:
        ground, steps, turns, path = heapq.heappop(queue)
        if path[-1] in ends or heights[path[-1]] < level:
            return path
        if steps < fewest.get(path[-1], most):
            fewest[path[-1]] = steps
            for turn, other in enumerate(around[path[-1]]):
                if steps + 1 < fewest.get(other, most + 1):
                    more = ground + max(heights[other] - level, 0)
                    heapq.heappush(queue, (more, steps + 1, (*turns, turn), (*path, other)))
    return None


def breach(z, most, sinks):
    heights = textbook.valid_heights(z)
    ends, cut = outlets(heights, sinks), z.copy()
    around = {cell: [other for _, other in neighbours(cell, heights)] for cell in heights}
    exact = {cell: int(Fraction(height) * 2**80) for cell, height in heights.items()}
    for pit in textbook.flat_cells(heights) - ends:
        if z[pit] != VERY_LOW:
            for cell in channel(pit, exact, around, ends, most) or ():
                cut[cell] = min(cut[cell], z[pit])
    return cut


def fill(z, sinks):
    """Lower the water until nothing changes (Planchon and Darboux)."""
    fixed = np.zeros(z.shape, bool)
    fixed[tuple(np.transpose(list(outlets(textbook.valid_heights(z), sinks))))] = True
    water = np.where(fixed, z, np.inf)
    while True:
        lower = np.where(fixed | np.isnan(z), water, np.fmax(z, ndimage.minimum_filter(water, 3)))
        if (lower == water).all():
            return np.where(np.isnan(z), np.nan, water)
        water = lower


def directions(filled, sinks, dx, dy):
    heights = textbook.valid_heights(filled)
    codes = np.full(filled.shape, textbook.NODATA, np.uint8)
    for cell in heights:
        codes[cell] = 0 if sinks[cell] else textbook.steepest_descent(cell, heights, dx, dy)
    flat = {cell for cell in textbook.flat_cells(heights) if not sinks[cell]}
    by_exit, by_high = {}, []
    for cell in flat:
        for code, other in neighbours(cell, heights):
            if heights[other] > heights[cell]:
                by_high.append(cell)
            elif other not in flat:
                by_exit.setdefault(cell, code)
    a, b = textbook.steps_from(by_exit, flat), textbook.steps_from(by_high, flat)
    for cell in flat:
        steps = neighbours(cell, flat)
        codes[cell] = by_exit.get(cell) or min(steps, key=lambda s: 2 * a[s[1]] - b.get(s[1], 0))[0]
    return codes


def condition(z, sinks=None, bridge=False, lowered=0, most=0, dx=10, dy=10):
    """The filled surface, with levels at bridged voids, and the directions on it."""
    sinks = np.zeros(z.shape, bool) if sinks is None else sinks
    ground = np.where(bridge & enclosed_voids(z), VERY_LOW, z - lowered)
    filled = fill(breach(ground, most, sinks) if most else ground, sinks)
    return filled, directions(filled, sinks, dx, dy)


def lakes(z, filled, codes, cell_area, least_area=0, least_depth=0):
    """Labels, and for each lake its level, area, volume, greatest depth and spill cell."""
    regions, count = ndimage.label(filled > z, EIGHT)
    receivers, labels, table = textbook.receivers(codes), np.zeros(z.shape, int), []
    for lake in sorted((regions == n for n in range(1, count + 1)), key=np.argmax):
        depths = (filled - z)[lake]
        if lake.sum() * cell_area >= least_area and depths.max() >= least_depth:
            below = (receivers[row, col] for row, col in np.argwhere(lake).tolist())
            spill = min(cell for cell in below if not lake[cell])
            (level,) = set(filled[lake])
            sizes = lake.sum() * cell_area, depths.sum() * cell_area, depths.max()
            table.append((level, *sizes, *spill))
            labels[lake] = len(table)
    return labels, np.reshape(table, (-1, 6))
