"""Rivers as lines from pixel to pixel, which widen as they grow."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import Transform

from hydrogrid.arrays import Array
from hydrogrid.pictures.frame import round_number
from hydrogrid.pictures.overview import Rivers
from hydrogrid.pictures.painting import spelled

LAKE = "#8fc4e8"
RIVER, _IN_LAKE = "#1458a8", "#7ab3df"
_THINNEST, _WIDEST = 0.35, 2.0  # points
_WIDTHS = 12
_CROSSINGS = 45  # together the rivers are this many times as long as the map is wide
_AT_ONCE = 20_000  # pieces in one line: Agg refuses paths that are too intricate


class Least(NamedTuple):
    """The smallest river that is drawn."""

    accumulation: float
    amount: float
    """The same in `units`, for the legend."""
    units: str


def fitting_threshold(accumulation: Array, units: str) -> Least:
    """Return a round accumulation above which the rivers fill a map without crowding it."""
    wet = accumulation[accumulation > 0]
    if not wet.size:
        return Least(math.inf, math.inf, units)
    share = min(_CROSSINGS / math.sqrt(wet.size), 0.07)
    amount = min(round_number(float(np.quantile(wet, 1 - share))), float(wet.max()))
    return Least(amount, amount, units)


def least_of_all(accumulation: Array, units: str) -> Least:
    """Return a power of ten that all rivers reach, and raise those that carry nothing to it."""
    wet = accumulation[accumulation > 0]
    amount = 10.0 ** math.floor(math.log10(wet.min())) if wet.size else 1.0
    accumulation[accumulation < amount] = amount
    return Least(amount, amount, units)


def draw_rivers(
    axes: Axes,
    to_map: Transform,
    rivers: Rivers,
    lakes: Array,
    least: Least,
) -> list[Line2D]:
    """Draw what `river_overview` found, and return the entries for a legend."""
    (accumulation, down, across), threshold = rivers, least.accumulation
    rows, cols = np.nonzero(accumulation >= threshold)
    if not rows.size:
        return []
    amounts = accumulation[rows, cols]
    span = max(math.log(amounts.max() / threshold), math.log(30))

    def width(amount: Any) -> Any:
        share = np.rint(np.log(amount / threshold) / span * _WIDTHS) / _WIDTHS
        return _THINNEST + (_WIDEST - _THINNEST) * share**1.3

    gap = np.full(rows.size, np.nan)
    xs = np.column_stack([cols, cols + across[rows, cols], gap]) + 0.5
    ys = np.column_stack([rows, rows + down[rows, cols], gap]) + 0.5
    widths = width(amounts)
    style: Any = {"solid_capstyle": "round", "snap": False, "zorder": 1}
    in_lake = lakes[rows, cols] & (widths < 0.55 * _WIDEST)  # the main rivers stay unbroken
    for colour, here in ((_IN_LAKE, in_lake), (RIVER, ~in_lake)):
        for points in np.unique(widths[here]):
            pieces = np.flatnonzero(here & (widths == points))
            for some in np.split(pieces, range(_AT_ONCE, pieces.size, _AT_ONCE)):
                line = Line2D(xs[some].ravel(), ys[some].ravel(), lw=points, color=colour, **style)
                line.set(transform=to_map, in_layout=False)
                axes.add_artist(line)

    decades = int(math.log10(amounts.max() / threshold))
    times = [10**n for n in range(0, decades + 1, 1 + decades // 3)]
    labels = [f"{float(f'{least.amount * n:.4g}'):,.12g}" for n in times]
    labels[0] = f"River of {labels[0]} {spelled(least.units)}".strip()
    return [
        Line2D([], [], lw=width(threshold * n), color=RIVER, label=label, **style)
        for n, label in zip(times, labels, strict=True)
    ]
