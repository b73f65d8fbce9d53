"""Points, lines and the outlines of polygons, drawn over a map in a colour for each overlay."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Transform

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.pictures.outlines import Outlines
from hydrogrid.pictures.rivers import RIVER

_COLOURS = ("#c22a30", "#1c1c1c", "#e07b00", "#7a2c9e", "#0b7a4b", "#d13f96")
_AT_ONCE = 40_000  # vertices in one line: Agg refuses paths that are too intricate
_MANY = 150  # paths, from which they are drawn finer and without a white rim


def overlay_needs(overlays: Sequence[Outlines]) -> Needs:
    """Return the needs of drawing. A line and its rim each keep a vertex four times over."""
    return Needs(fixed=200 * sum(len(outlines.at) for outlines in overlays))


def draw_overlays(axes: Axes, to_map: Transform, overlays: Sequence[Outlines]) -> list[Any]:
    """Draw the overlays, later ones on top, and return the entries for a legend.

    Streams are blue, and widen with their order.
    """
    colours, legend = cycle(_COLOURS), []
    for outlines in (each for each in overlays if len(each.at)):
        colour = next(colours) if outlines.orders is None else RIVER
        alone = np.bincount(outlines.path)[outlines.path] == 1
        few = len(np.unique(outlines.path)) < _MANY
        dots: Any = {
            "marker": "o",
            "ms": 6 if few else 3,
            "mec": "white",
            "mew": 0.9 if few else 0.3,
        }
        widths = np.full(len(alone), 1.4 if few else 0.6)
        if outlines.orders is not None:
            widths = 0.2 + 0.35 * outlines.orders.clip(1, 8)[outlines.path]
        lines = []
        for width in np.unique(widths[~alone]):
            here = ~alone & (widths == width)
            for x, y in _with_gaps(outlines.at[here], outlines.path[here]):
                if few and outlines.orders is None:
                    lines.append(Line2D(x, y, lw=width + 1.4, color="white", alpha=0.8))
                lines.append(Line2D(x, y, lw=width, color=colour))
        if alone.any():
            lines.append(Line2D(*outlines.at[alone].T, ls="", color=colour, **dots))
        for line in lines:
            line.set(transform=to_map, in_layout=False, solid_capstyle="round", zorder=2)
            axes.add_artist(line)
        if outlines.closed[outlines.path].any():
            entry: Any = Patch(facecolor="none", edgecolor=colour, lw=1.4)
        else:
            entry = Line2D([], [], color=colour, **({"ls": "", **dots} if alone.all() else {}))
        entry.set_label(outlines.name.lstrip("_"))  # matplotlib hides labels that start so
        legend += [entry] * bool(entry.get_label())
    return legend


def _with_gaps(at: Array, path: Array) -> Iterator[Array]:
    """Yield the x and y of some vertices at a time, with NaN between one path and the next."""
    joined = np.insert(at, np.flatnonzero(np.diff(path)) + 1, np.nan, axis=0)
    for start in range(0, len(joined) - 1, _AT_ONCE):
        yield joined[start : start + _AT_ONCE + 1].T
