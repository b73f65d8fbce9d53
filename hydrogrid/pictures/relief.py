"""What a picture reads from heights: light and shade, and level water."""

from itertools import product

import numpy as np

from hydrogrid.arrays import Array

_TYPICAL_SLOPE = 0.5


def hillshade(heights: Array, dx: float, dy: float) -> Array:
    """Return the brightness under a sun in the north-west, 45 degrees high: 1 on level ground.

    Heights are stretched until the typical slope shows well, so their unit does not matter.
    """
    east, south = _rise(heights.T).T / dx, _rise(heights) / dy
    steepness = np.hypot(east, south)
    if not (sloping := steepness[steepness > 0]).size:
        return np.ones(heights.shape, np.float32)
    stretch = _TYPICAL_SLOPE / np.percentile(sloping, 75)
    light = (1 + stretch * np.sqrt(0.5) * (east + south)) / np.hypot(1, stretch * steepness)
    return np.asarray(light.clip(0), np.float32)


def _rise(heights: Array) -> Array:
    """Return the rise from row to row: the mean of the steps before and after, where they exist."""
    steps = np.pad(np.diff(heights, axis=0), ((1, 1), (0, 0)), constant_values=np.nan)
    known = np.isfinite(steps)
    steps[~known] = 0
    return np.asarray((steps[1:] + steps[:-1]) / np.where(known[1:] & known[:-1], 2, 1))


def level_ground(heights: Array, side: int) -> Array:
    """Return which pixels lie in a square of this side and of one height, as filled lakes do."""
    level = np.zeros(heights.shape, bool)
    rows, cols = (max(length - side + 1, 0) for length in heights.shape)
    shifts = [np.s_[r : r + rows, c : c + cols] for r, c in product(range(side), repeat=2)]
    heights = heights.astype(np.float32)  # means of equal heights may differ in their last bit
    squares = np.all([heights[shift] == heights[shifts[0]] for shift in shifts], axis=0)
    for shift in shifts:
        level[shift] |= squares
    return level
