"""The columns of one catchment, from its set of cells: plain Python, and exact sums of lengths."""

import math
from fractions import Fraction

import numpy as np

from tests import textbook


def longest_path(cells, receivers, spacing, ends=None):
    """The cells of the longest path within `cells`, from its head, and each one's metres from
    there. It ends at one of `ends`, by default at any cell whose water leaves `cells`."""

    def step(cell):
        down, right = np.subtract(receivers[cell], cell)
        return Fraction(math.hypot(right * spacing.dx[cell[0]], down * spacing.dy[cell[0]]))

    def donors(cell):
        return [other for _, other in textbook.neighbours(cell, cells) if receivers[other] == cell]

    order = sorted(cell for cell in cells if receivers[cell] not in cells)
    ends = sorted(ends or order)
    for cell in order:
        order += donors(cell)
    above, source = {}, {}
    for cell in reversed(order):
        through = {donor: above[donor] + step(donor) for donor in donors(cell)}
        source[cell] = max(through, key=through.get, default=None)  # the first of the longest
        above[cell] = through.get(source[cell], 0)
    path = [max(ends, key=above.get)]
    while source[path[-1]]:
        path.append(source[path[-1]])
    return path[::-1], [float(above[cell]) for cell in path[::-1]]


def statistics(cells, values, area):
    """The least, mean and greatest of the valid values, and their share."""
    valid = [cell for cell in cells if not math.isnan(values[cell])]
    if not valid:
        return math.nan, math.nan, math.nan, 0.0
    found, weights = [float(values[cell]) for cell in valid], [area[row] for row, _ in valid]
    share = sum(weights) / sum(area[row] for row, _ in cells)
    return min(found), np.average(found, weights=weights), max(found), share


def path_slope(path, along, heights):
    known = [(at, heights[cell]) for cell, at in zip(path, along, strict=True)]
    known = [(at, z) for at, z in known if not math.isnan(z)]
    if not known or not along[-1]:
        return math.nan
    upper, lower = np.interp([0.15 * along[-1], 0.9 * along[-1]], *zip(*known, strict=True))
    return (upper - lower) / (0.75 * along[-1])
