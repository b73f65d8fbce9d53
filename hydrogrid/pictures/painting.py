"""From pixels' values to colours, with the colour bar or legend that explains them."""

from dataclasses import dataclass, field
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, ticker
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Patch

from hydrogrid.arrays import Array
from hydrogrid.errors import OptionError
from hydrogrid.pictures.kinds import Kind
from hydrogrid.raster import encodings
from hydrogrid.raster.source import Band
from hydrogrid.store.neighbours import LEAVES

_RAMPS = {
    "relief": ("#86ab7c", "#b3c48f", "#e0d9a6", "#d6b687", "#bb9878", "#d9cfc7"),
    "water": ("#f2eedb", "#d9ead0", "#9fd4c8", "#3fa3c4", "#1c5fa8", "#0b1f5c"),
    "channels": ("#74bce4", "#338bcb", "#1757a6", "#0a1f5c"),
    "ponds": ("#b5dcf2", "#62b1e0", "#2b7fc4", "#17529f", "#0a1f5c"),
    "banks": ("#14488f", "#5cb3cf", "#cfe8c8", "#f3e7b5", "#d3a76a", "#8f5f36"),
    "wetness": ("#b07b42", "#ecdcae", "#bfe0c2", "#54b0c4", "#1f66ab", "#0b1f5c"),
    "effort": ("#fcf6c5", "#f9cf8b", "#f29b6d", "#d96c78", "#a4528c", "#604288"),
    "detours": ("#8c1d40", "#d1493f", "#f08f4f", "#f9cf8b", "#f4f1e4"),
    "compass": ("#e3b23c", "#d9793b", "#b8474f", "#7d4a8d", "#3f5fa8", "#3b97b5", "#58b58b",
                "#a6c55a", "#e3b23c"),
    "labels": ("#5b8fc7", "#f0a04b", "#6fb56b", "#d96a63", "#a084c4", "#e6cb55", "#5fbfbf",
               "#e594bd", "#a87f63", "#b3cc66", "#9db8e0"),
}  # fmt: skip
_COMPASS = ("E", "SE", "S", "SW", "W", "NW", "N", "NE")
_LARGER_UNITS = {"m": [(5000, 1000, "km")], "s": [(7200, 3600, "hours"), (300, 60, "minutes")]}
_AS_TIME = {"Length": "Time", "Cost": "Time", "Extra cost": "Extra time"}
_GROUND = (0.9, 0.9, 0.88, 1.0)


@dataclass
class Painting:
    """The colour of each pixel, and the colour bar or legend entries that go with them."""

    rgba: Array
    """float32, transparent where there is nothing to show."""
    bar: ScalarMappable | None = None
    bar_options: dict[str, Any] = field(default_factory=dict)
    label: str = ""
    """What the colour bar shows, or without one the legend."""
    legend: list[Any] = field(default_factory=list)
    level: Array | None = None
    """The pixels that are a water surface, on which the ground casts little shade."""

    def shade(self, light: Array, ground: Array, strength: float) -> None:
        """Lay the colours over a hillshade, which shows through on `ground` that has none."""
        self.rgba[ground & (self.rgba[..., 3] == 0)] = _GROUND
        if self.level is not None:
            light = np.where(self.level, 1 + (light - 1) / 4, light)
        rgb, light = self.rgba[..., :3], light[..., None]
        rgb *= 1 - strength * (1 - light).clip(0)
        rgb += (1 - rgb) * (1.6 * strength * (light - 1).clip(0))

    def cover(self, where: Array, colour: str, label: str) -> None:
        """Give some pixels one colour, and that an entry in the legend."""
        if where.any():
            self.rgba[where] = colors.to_rgba(colour)
            self.legend.append(Patch(color=colour, label=label))


def spelled(units: str) -> str:
    """Return a unit as a label shows it, such as km² for km2."""
    unit, space, rest = units.partition(" ")
    spellings = {"m2": "m²", "km2": "km²", "degree": "degrees", "ln(m)": "ln m"}
    return spellings.get(unit, unit) + space + rest


def colour_map(name: Any) -> colors.Colormap:
    """Return one of hydrogrid's colour ramps, or of matplotlib's colour maps, by its name."""
    if isinstance(name, colors.Colormap):
        return name
    if name == "labels":
        return colors.ListedColormap(_RAMPS[name])
    if isinstance(name, str) and name in _RAMPS:
        return colors.LinearSegmentedColormap.from_list(name, _RAMPS[name])
    if isinstance(name, str) and name in matplotlib.colormaps:
        return matplotlib.colormaps[name]
    raise OptionError(f"{name!r} is no colour map. Give one of matplotlib's, such as viridis.")


def paint(
    values: Array, kind: Kind, band: Band, vmin: float | None = None, vmax: float | None = None
) -> Painting:
    """Return the painting of pixels' values on the scale of their kind, from `vmin` to `vmax`."""
    cmap = colour_map(kind.colours).with_extremes(bad=(1, 1, 1, 0))
    if np.isnan(values).all():
        nothing = Patch(facecolor="none", edgecolor="grey", label="No cell has a value")
        return Painting(np.zeros((*values.shape, 4), np.float32), legend=[nothing])
    if kind.scale == "codes":
        return _directions(values, cmap, band.tags.get(encodings.ENCODING_TAG, "esri"))
    if kind.scale == "angles":
        return _angles(values, cmap)
    if kind.scale == "truth":
        numbers = np.where(np.isnan(values), 2, values != 0)
        return _classes(numbers, [_GROUND, cmap(0.7)], {1: "True", 0: "False"}, "")
    if kind.scale == "water":
        return _water(values, kind, cmap, band.units, vmin, vmax)
    if kind.scale == "corridor":
        return _corridor(values, kind, cmap, band.units, vmin, vmax)
    if kind.scale == "labels":
        return _labels(values, cmap, band.description or kind.quantity)
    if kind.scale == "orders" and len(np.unique(values)) <= 24:
        return _orders(values, cmap, kind.quantity)
    return _quantities(values, kind, cmap, band.units, vmin, vmax)


def _coloured(shares: Array, cmap: colors.Colormap) -> Array:
    """Return float32 RGBA for values that are scaled to lie from 0 to 1."""
    return np.asarray(cmap(shares, bytes=True) / np.float32(255))


def _quantities(
    values: Array,
    kind: Kind,
    cmap: colors.Colormap,
    units: str,
    vmin: float | None,
    vmax: float | None,
) -> Painting:
    """Return a painting with a colour bar, whose limits and unit suit the values."""
    valid = values[~np.isnan(values)]
    least, greatest = float(valid.min()), float(valid.max())
    low, high = least, greatest
    logarithmic = kind.scale == "log" and least >= 0 and greatest > 0
    logarithmic &= all(limit is None or limit > 0 for limit in (vmin, vmax))
    if logarithmic:
        low = least = float(valid[valid > 0].min())
    elif kind.quantity == "Depth":
        low = min(low, 0)
    elif kind.scale == "trimmed":
        low, high = np.percentile(valid, [0.5, 99.5]).tolist()
        low = 0 if 0 <= least < 0.05 * high else low
    low, high = low if vmin is None else vmin, high if vmax is None else vmax
    if low >= high:  # one value only, or a limit beyond all values
        if vmax is None:
            high = 10 * low if logarithmic else low + max(abs(low) / 100, 1)
        else:
            low = high / 10 if logarithmic else high - max(abs(high) / 100, 1)

    size, quantity = 1, kind.quantity
    if quantity in _AS_TIME:
        quantity = _AS_TIME[quantity] if units == "s" else quantity
        larger = _LARGER_UNITS.get(units, [])
        size, units = next(((n, name) for top, n, name in larger if high >= top), (1, units))
    limits = low / size, high / size
    extend = ("neither", "min", "max", "both")[(least < low) + 2 * (greatest > high)]
    options: dict[str, Any] = {"extend": extend}
    norm = colors.Normalize(*limits)
    if logarithmic:
        norm = colors.LogNorm(*limits)
    elif kind.scale == "root":
        norm = colors.PowerNorm(0.5, *limits)
        if limits[0] == 0:
            rounds = ticker.LogLocator(subs=(1, 2, 5)).tick_values(limits[1] / 100, limits[1])
            options["ticks"] = [0, *(n for n in rounds if limits[1] / 100 <= n <= limits[1])]
            options["format"] = "%g"
    elif kind.scale == "bands":  # their edges are contours
        edges = np.asarray(ticker.MaxNLocator(16, steps=[1, 2, 5, 10]).tick_values(*limits))
        norm, cmap = colors.Normalize(edges[0], edges[-1]), cmap.resampled(len(edges) - 1)
        options["ticks"] = edges[:: 1 + len(edges) // 11]
    shares = np.ma.filled(norm(values.clip(low, high) / size), np.nan)
    units = spelled(units)
    named = units and units.lower() != kind.quantity.lower().removeprefix("extra ")
    label = f"{quantity} ({units})" if named else quantity
    return Painting(_coloured(shares, cmap), ScalarMappable(norm, cmap), options, label)


def _water(
    depths: Array,
    kind: Kind,
    cmap: colors.Colormap,
    units: str,
    vmin: float | None,
    vmax: float | None,
) -> Painting:
    """Return a painting of water on bare ground. What is no deeper than `vmin` counts as dry."""
    wet = depths > (vmin or 0)
    if wet.any():
        shown = np.where(wet, depths, np.nan)
        painting = _quantities(shown, kind._replace(scale="root"), cmap, units, vmin or 0, vmax)
    else:
        dry = Patch(facecolor=_GROUND, edgecolor="grey", label="All cells are dry")
        painting = Painting(np.zeros((*depths.shape, 4), np.float32), legend=[dry])
    painting.rgba[~wet & ~np.isnan(depths)], painting.level = _GROUND, wet
    return painting


def _corridor(
    extra: Array,
    kind: Kind,
    cmap: colors.Colormap,
    units: str,
    vmin: float | None,
    vmax: float | None,
) -> Painting:
    """Return a painting of a corridor. Its colours go to the cheapest third of the detours."""
    if vmax is None and (detours := extra[extra > (vmin or 0)]).size:
        vmax = float(np.quantile(detours, 1 / 3))
    painting = _quantities(extra, kind._replace(scale="root"), cmap, units, vmin or 0, vmax)
    painting.cover(extra == 0, "#2b0a1e", "Cheapest route")
    return painting


def _classes(numbers: Array, palette: Any, names: dict[int, str], label: str) -> Painting:
    """Return a painting with a legend. `numbers` choose from the palette; any beyond it is
    blank."""
    table = np.vstack([colors.to_rgba_array(palette), [1, 1, 1, 0]]).astype(np.float32)
    legend = [Patch(color=tuple(table[number]), label=name) for number, name in names.items()]
    return Painting(table[np.minimum(numbers, len(table) - 1)], label=label, legend=legend)


def _directions(values: Array, cmap: colors.Colormap, encoding: str) -> Painting:
    if encoding not in encodings.ENCODINGS:
        raise OptionError(f"The raster is tagged as {encoding!r}, which is no D8 encoding.")
    directions, codes = encodings.decode(values, encoding), encodings.ENCODINGS[encoding].codes
    names = {k: f"{name} ({codes[k]})" for k, name in enumerate(_COMPASS)}
    if (directions == LEAVES).any():
        names[LEAVES] = "none"
    palette = [*cmap(-np.arange(8) % 8 / 8), (0, 0, 0, 1)]
    return _classes(directions, palette, names, f"Direction ({encoding} code)")


def _angles(values: Array, cmap: colors.Colormap) -> Painting:
    options = {"ticks": np.arange(9) * np.pi / 4}
    options["format"] = ticker.FixedFormatter([_COMPASS[-k % 8] for k in range(9)])  # type: ignore[assignment]
    bar = ScalarMappable(colors.Normalize(0, 2 * np.pi), cmap)
    painting = Painting(_coloured(values / (2 * np.pi), cmap), bar, options, "Direction")
    painting.cover(values < 0, "black", "Water leaves")
    return painting


def _labels(values: Array, cmap: colors.Colormap, label: str) -> Painting:
    """Return a painting of labels. Colours are dealt from the largest area down, so those
    differ."""
    palette = cmap(np.arange(cmap.N) if cmap.N <= 20 else np.linspace(0, 1, 11))
    valid = ~np.isnan(values)
    labels, which, areas = np.unique(values[valid], return_inverse=True, return_counts=True)
    ranks = np.arange(len(labels))
    if len(labels) > len(palette):
        ranks[np.argsort(-areas, kind="stable")] = ranks.copy()
        label += ": the largest. Colours repeat."
    numbers = np.full(values.shape, len(palette))
    numbers[valid] = ranks[which] % len(palette)
    named = np.flatnonzero(ranks < (len(palette) if len(labels) <= len(palette) else 6))
    return _classes(numbers, palette, {ranks[at]: f"{labels[at]:.15g}" for at in named}, label)


def _orders(values: Array, cmap: colors.Colormap, label: str) -> Painting:
    """Return a painting of stream orders, in which the higher ones are drawn wider."""
    orders = np.unique(values[~np.isnan(values)])
    palette = cmap(np.linspace(1, 0, len(orders))[::-1])
    names = {number: f"{order:g}" for number, order in enumerate(orders)}
    ranks = np.searchsorted(orders, values)
    widened = np.where(np.isnan(values), -1, ranks)
    for step in range(min(round(max(values.shape) / 450), 3)):  # the highest orders most often
        high = np.where(widened >= len(orders) * (step + 2) // (step + 4), widened, -1)
        high = np.pad(high, (1, 0) if step % 2 else (0, 1), constant_values=-1)
        widened = np.maximum.reduce(
            [widened, high[1:, 1:], high[1:, :-1], high[:-1, 1:], high[:-1, :-1]]
        )
    return _classes(np.where(widened < 0, len(orders), widened), palette, names, label)
