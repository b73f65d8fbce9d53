"""The map around a painting: axes in the raster's coordinates, a scale bar, and the keys."""

import io
import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from affine import Affine
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.transforms import Affine2D, Transform, offset_copy
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar  # type: ignore[import-untyped]
from PIL import Image

from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.pictures.painting import Painting
from hydrogrid.raster.georeference import UNPLACED, Georeference
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.grid import Box

INCHES = 8.0
"""The longer side of a figure."""
MAP_SHARE = 0.8
"""How much of that side the map takes, about."""
_THINNEST = 25  # a map with sides further apart than this is stretched, to show anything at all
_SMALL = 8.5  # points
_INK = "#333333"


def picture_needs(pixels: int, size: int, any_threshold: bool) -> Needs:
    """Return the needs of painting so many pixels, and drawing them in a figure of this `size`.

    A pixel takes 72 bytes of values, shade and colours. With a threshold of the user's, each may
    also be a piece of river. matplotlib takes 42 for each pixel of the figure, and 20 MiB for fonts
    and the like.
    """
    return Needs(fixed=20 * MIB + (168 if any_threshold else 72) * pixels + 42 * size**2)


def round_number(value: float) -> float:
    """Return the nearest of 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return min((n * power for n in (1, 2, 5, 10)), key=lambda n: abs(math.log(n / value)))


class Frame:
    """Where a raster, or a `window` of it, lies on a map whose pixels are `factor` cells wide."""

    def __init__(self, where: Georeference, factor: int, window: Box | None = None) -> None:
        window = window or Box(0, 0, *where.shape)
        self._where, self._factor, crs = where, factor, where.horizontal_crs
        self._unplaced = where.transform == UNPLACED and crs is None
        self._degrees = bool(crs and crs.is_geographic and "degree" in crs.axis_info[0].unit_name)
        spacing, t = Lengths(where).rows(window.row + window.height // 2, 1), where.north_up
        x, y = where.xy(window.row, window.col)
        self._to_map = Affine(t.a, t.b, x, t.d, t.e, y)
        self._bounds = Georeference(window.shape, self._to_map, None).bounds
        self.dx, self.dy = float(spacing.dx[0]), float(spacing.dy[0])
        """A cell's sides in metres, in the middle row."""
        self._metres = self.dx / math.hypot(t.a, t.d)  # in one unit of x
        self._aspect = self.dy / math.hypot(t.b, t.e) / self._metres
        west, south, east, north = self._bounds
        self._tallness = self._aspect * (north - south) / (east - west)
        self._stretched = not 1 / _THINNEST < self._tallness < _THINNEST

    def new_axes(self, size: int, on_screen: bool) -> Axes:
        """Return the axes of a new figure that suits the map, with about `size` pixels a side.

        Only a figure `on_screen` goes through pyplot, so one for a file needs no display.
        """
        tallness = min(max(self._tallness, 0.15), 3)
        width = INCHES * MAP_SHARE / max(tallness, 1)
        inches = max(width + INCHES * (1 - MAP_SHARE), 5.5), width * tallness + 1.5
        options: Any = {"figsize": inches, "dpi": size / INCHES, "layout": "constrained"}
        if not on_screen:
            return Figure(**options).add_subplot()
        from matplotlib import pyplot

        return pyplot.figure(**options).add_subplot()

    def pixels_to_map(self, axes: Axes) -> Transform:
        """Return the transform for what is drawn in columns and rows of pixels."""
        return Affine2D().scale(self._factor) + self.cells_to_map(axes)

    def cells_to_map(self, axes: Axes) -> Transform:
        """Return the transform for what is drawn in columns and rows of the window's cells."""
        return Affine2D(np.reshape(self._to_map, (3, 3))) + axes.transData

    def draw(self, axes: Axes, painting: Painting, title: str, smooth: bool) -> None:
        """Draw a painting with its title, coordinates, scale bar and keys."""
        rows, cols = painting.rgba.shape[:2]
        options: Any = {
            "interpolation": "bilinear" if smooth and max(rows, cols) > 64 else "antialiased",
            "zorder": 0,
        }
        if self._where.rotated:
            options |= {"extent": (0, cols, rows, 0), "transform": self.pixels_to_map(axes)}
        else:
            t = self._to_map
            right, bottom = t.c + t.a * (cols * self._factor), t.f + t.e * (rows * self._factor)
            options["extent"] = t.c, right, bottom, t.f
        axes.imshow(
            np.rint(painting.rgba.clip(0, 1) * 255).astype(np.uint8), origin="upper", **options
        )
        axes.set_title(title, loc="left", fontsize=11.5, color=_INK, parse_math=False)
        self._coordinates(axes)
        if self._where.crs is not None and not self._stretched:
            self._scale_bar(axes)
        _keys(axes, painting, title)

    def _coordinates(self, axes: Axes) -> None:
        west, south, east, north = self._bounds
        axes.set(xlim=(west, east), ylim=(north, south) if self._unplaced else (south, north))
        axes.set_aspect("auto" if self._stretched else self._aspect)
        axes.tick_params(labelsize=_SMALL, colors=_INK, length=3)
        axes.tick_params("y", labelrotation=90)
        for label in axes.get_yticklabels():
            label.set_verticalalignment("center")
        axes.spines[:].set(color=_INK, linewidth=0.6)
        shares = min(1 / self._tallness, 1), min(self._tallness, 1)
        for axis, sides, share in zip((axes.xaxis, axes.yaxis), ("EW", "NS"), shares, strict=True):
            ticks = ticker.MaxNLocator(
                max(round(5 * share), 2), steps=[1, 2, 5, 10], integer=self._unplaced, min_n_ticks=1
            )
            axis.set_major_locator(ticks)
            axis.set_major_formatter(partial(_tick, axis, sides if self._degrees else None))
        for axis, name in zip((axes.xaxis, axes.yaxis), self._names(), strict=True):
            axis.set_label_text(name, fontsize=_SMALL, color=_INK, parse_math=False)

    def _names(self) -> tuple[str, str]:
        """Return the titles of the x axis and the y axis."""
        if (crs := self._where.horizontal_crs) is None:
            return ("Column", "Row") if self._unplaced else ("x", "y")
        system = "" if crs.name in ("unknown", "unnamed") else f", {crs.name}"
        if crs.is_geographic:
            return f"Longitude{system}", "Latitude"
        unit = crs.axis_info[0].unit_name.replace("metre", "m") if crs.axis_info else "m"
        return f"Easting ({unit}){system}", f"Northing ({unit})"

    def _scale_bar(self, axes: Axes) -> None:
        west, _, east, _ = self._bounds
        metres = round_number((east - west) * self._metres / 6)
        bar = AnchoredSizeBar(
            axes.transData,
            metres / self._metres,
            f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m",
            "lower right",
            pad=0.35,
            borderpad=0.6,
            sep=3,
            color=_INK,
            label_top=True,
            fontproperties=FontProperties(size=_SMALL),
        )
        bar.size_bar.get_children()[0].set_linewidth(2)
        bar.patch.set(alpha=0.8, linewidth=0)
        axes.add_artist(bar)


def save(axes: Axes, path: Path, suffix: str, compact: bool) -> None:
    """Write the axes' figure in the format of `suffix`. A `compact` PNG has 256 colours."""
    figure: Any = axes.figure.figure
    options = {"dpi": "figure", "bbox_inches": "tight", "pad_inches": 0.12}
    if compact and suffix.lower() == ".png":
        figure.savefig(png := io.BytesIO(), format="png", **options)
        path.write_bytes(_compact_png(png.getvalue()))
    else:
        figure.savefig(path, format=suffix[1:].lower(), **options)


def _compact_png(png: bytes) -> bytes:
    """Return the picture in 256 colours. Refining the palette keeps rare ones, such as a
    legend's."""
    picture = Image.open(io.BytesIO(png)).convert("RGB")
    picture = picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=max(picture.size))
    picture.save(small := io.BytesIO(), "png", optimize=True)
    return small.getvalue()


def _tick(axis: Any, sides: str | None, value: float, position: Any) -> str:
    """Return a tick's label. For degrees, `sides` has the letters for above and below 0, as
    "EW"."""
    first, last = axis.get_view_interval()
    if axis.axis_name == "y" and not 0.04 < (value - first) / (last - first) < 0.96:
        return ""  # upright, it would run into the title or the other axis's labels
    value = round(value, 9) + 0.0
    if sides is None:
        return f"{value:,.12g}".replace(",", "\N{THIN SPACE}")
    value = (value + 180) % 360 - 180 if abs(value) > 180 else value
    return f"{abs(value):.10g}°{'' if abs(value) in (0, 180) else sides[int(value < 0)]}"


def _keys(axes: Axes, painting: Painting, title: str) -> None:
    """Draw a painting's colour bar to the right of the map, and its legend below."""
    figure: Any = axes.figure
    if painting.bar is not None:
        place = axes.inset_axes((1.025, 0.1, 0.028, 0.8))
        bar = figure.colorbar(painting.bar, cax=place, **painting.bar_options)
        bar.set_label(painting.label, fontsize=_SMALL + 0.5, color=_INK, parse_math=False)
        bar.outline.set(edgecolor=_INK, linewidth=0.6)
        place.tick_params(labelsize=_SMALL, colors=_INK)
    if painting.legend:
        wide = axes.get_position(original=True).width * figure.get_figwidth() > 5
        legend = axes.legend(
            handles=painting.legend,
            title=None if painting.bar or painting.label == title else painting.label,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=offset_copy(axes.transAxes, figure, y=-29, units="points"),
            ncols=_columns(
                [len(entry.get_label()) for entry in painting.legend], 90 if wide else 55
            ),
            frameon=False,
            fontsize=_SMALL,
            title_fontsize=_SMALL + 0.5,
            labelcolor=_INK,
            handlelength=1.4,
            handletextpad=0.5,
            columnspacing=1.2,
        )
        for text in (legend.get_title(), *legend.get_texts()):
            text.set(parse_math=False, color=_INK)


def _columns(letters: list[int], room: int) -> int:
    """Return how many columns a legend gets, from its labels' lengths and the letters in a line."""
    rows = -(-sum(count + 5 for count in letters) // room)
    return -(-len(letters) // rows)
