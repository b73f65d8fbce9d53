"""Nested depressions and rain as a textbook has them: sets of cells. See `tests.textbook`."""

from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from tests import textbook
from tests.textbook import neighbours

OUTSIDE = 0


@dataclass(eq=False)
class Depression:
    pits: set
    children: list = field(default_factory=list)
    parent: "Depression" = None
    sibling: "Depression" = None
    level: float = None
    spill: tuple = None
    """The higher cell of its pass."""
    beyond: int = None
    cells: np.ndarray = None
    volume: float = None
    water: float = 0.0
    """What it holds above its children."""

    @property
    def room(self):
        return self.volume - sum(child.volume for child in self.children) - self.water


def ends(z, sinks, dx, dy):
    """Return the numbered pits, and the pit in which each cell's water ends."""
    heights = textbook.valid_heights(z)
    dx, dy = (np.broadcast_to(d, len(z)) for d in (dx, dy))
    flat = {cell for cell in textbook.flat_cells(heights) if not sinks[cell]}
    below, by_high = {}, []
    for cell in flat:
        for _, other in neighbours(cell, heights):
            if heights[other] > heights[cell]:
                by_high.append(cell)
            elif other not in flat:
                below.setdefault(cell, other)
    a, b = textbook.steps_from(below, flat), textbook.steps_from(by_high, flat)
    for cell in set(a) - set(below):
        others = [other for _, other in neighbours(cell, flat)]
        below[cell] = min(others, key=lambda other: 2 * a[other] - b.get(other, 0))
    for cell in heights.keys() - flat:
        code = textbook.steepest_descent(cell, heights, dx[cell[0]], dy[cell[0]])
        if code and not sinks[cell]:
            below[cell] = dict(neighbours(cell, heights))[code]
    pits = np.zeros(z.shape, bool)
    for cell in flat - set(a):
        pits[cell] = True
    pits, found = ndimage.label(pits, np.ones((3, 3)))[0], np.zeros(z.shape, int)
    for cell in heights:
        last = cell
        while last in below:
            last = below[last]
        found[cell] = pits[last]
    return pits, found


class Terrain:
    """Water runs over `z`, and stands on `bed`. `dx` and `dy` may hold a value for each row."""

    def __init__(self, z, dx=10.0, dy=10.0, sinks=None, bed=None):
        self.z, self.bed = z, z if bed is None else bed
        self.area = np.ones(z.shape) * np.reshape(np.multiply(dx, dy), (-1, 1))
        self.pits, self.end = ends(z, np.zeros(z.shape) if sinks is None else sinks, dx, dy)
        self.leaves = {pit: Depression({pit}) for pit in range(1, self.pits.max() + 1)}
        self.depressions, group = [], {OUTSIDE: None, **self.leaves}
        for height, first, second in self._passes():
            sides = self.end[first], self.end[second] if second else OUTSIDE
            one, other = (group[side] for side in sides)
            if one is other:
                continue
            parent = one and other and Depression(one.pits | other.pits, [one, other])
            for closed, sibling, beyond in ((one, other, sides[1]), (other, one, sides[0])):
                if closed:
                    closed.parent, closed.sibling, closed.beyond = parent, sibling, beyond
                    closed.level, closed.spill = height, first if z[first] == height else second
                    closed.cells = np.isin(self.end, list(closed.pits)) & (self.bed < height)
                    closed.volume = (self.area * (height - self.bed))[closed.cells].sum()
                    self.depressions.append(closed)
                    group |= dict.fromkeys(closed.pits, parent)

    def _passes(self):
        heights, found = textbook.valid_heights(self.z), []
        for cell, height in heights.items():
            if textbook.is_outlet(cell, heights):
                found.append((height, cell, ()))
            for _, other in neighbours(cell, heights):
                if other > cell:
                    found.append((max(height, heights[other]), cell, other))
        return sorted(found)

    def rain(self, mm):
        """Return the depths, and the cubic metres that left."""
        fallen = np.where(np.isnan(self.z), 0, self.area * np.nan_to_num(mm) / 1000)
        for depression in self.depressions:
            depression.water = 0.0
        left, full = fallen[self.end == OUTSIDE].sum(), set()
        for pit, at in self.leaves.items():
            water = fallen[self.end == pit].sum()
            while at and water > at.room:
                water -= at.room
                at.water += at.room
                full.add(at)
                at = at.parent if at.sibling in full else self.leaves.get(at.beyond)
            if at:
                at.water += water
            else:
                left += water
        depths = np.where(np.isnan(self.bed), np.nan, 0.0)
        for pond in (each for each in self.depressions if each.water > 0):
            bed, area = self.bed[pond.cells], self.area[pond.cells]
            low, high = bed.min(), pond.level
            for _ in range(60):
                middle = (low + high) / 2
                over = (area * np.maximum(middle - bed, 0)).sum() > pond.volume - pond.room
                low, high = (low, middle) if over else (middle, high)
            depths[pond.cells] = np.maximum(depths[pond.cells], low - bed)
        return depths, left

    def listed(self):
        """Return the depressions that hold more than their children together."""
        return [
            each
            for each in self.depressions
            if each.cells.any() and all(each.level > child.level for child in each.children)
        ]

    def kept(self, depth=0, volume=0):
        """Return the cells of the pits whose own depression is so deep and so large."""
        bottoms, own = {pit: self.z[self.pits == pit][0] for pit in self.leaves}, {}
        for each in self.depressions:
            own[min(each.pits, key=lambda pit: (bottoms[pit], pit))] = each
        real = [p for p, d in own.items() if d.level - bottoms[p] >= depth and d.volume >= volume]
        return np.isin(self.pits, real)
