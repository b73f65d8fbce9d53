"""What kind of result a raster is, and how that kind is best shown. Light enough for `--help`."""

import re
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from hydrogrid.raster.formats.overviews import Reduction
    from hydrogrid.raster.source import Band

Scale = Literal[
    "linear", "root", "log", "trimmed", "bands", "labels", "orders", "codes", "angles", "water",
    "truth", "corridor",
]  # fmt: skip


class Kind(NamedTuple):
    """How one kind of result is shown."""

    quantity: str
    """What the colour bar or legend calls it."""
    scale: Scale
    colours: str
    """One of hydrogrid's colour ramps, or a colour map of matplotlib."""
    reduction: "Reduction" = "mean"
    """How the cells of one pixel become one value. "max" keeps thin and small things."""


KINDS = {
    "elevation": Kind("Elevation", "linear", "relief"),
    "accumulation": Kind("Accumulation", "log", "water", "max"),
    "direction": Kind("Direction", "codes", "compass", "middle"),
    "angle": Kind("Direction", "angles", "compass", "middle"),
    "labels": Kind("Label", "labels", "labels", "max"),
    "order": Kind("Strahler order", "orders", "channels", "max"),
    "depth": Kind("Depth", "linear", "channels", "max"),
    "hand": Kind("Height above stream", "root", "banks"),
    "length": Kind("Length", "linear", "viridis"),
    "upstream-length": Kind("Length", "log", "water", "max"),
    "slope": Kind("Slope", "trimmed", "YlOrBr"),
    "wetness": Kind("Wetness index", "trimmed", "wetness"),
    "cost": Kind("Cost", "bands", "effort"),
    "index": Kind("Index", "linear", "Spectral", "middle"),
    "values": Kind("Value", "linear", "viridis"),
    "water": Kind("Water depth", "water", "ponds", "max"),
    "truth": Kind("Truth", "truth", "channels", "max"),
    "corridor": Kind("Extra cost", "corridor", "detours"),
}

_BY_COMMAND = {
    "accumulate": "accumulation",
    "basins": "labels",
    "fill": "elevation",
    "hand": "hand",
    "index": "index",
    "slope": "slope",
    "streams": "order",
    "subcatchments": "labels",
    "twi": "wetness",
    "upstream": "values",
    "watershed": "labels",
}
_BY_DESCRIPTION = {
    "accumulation": "accumulation",
    "cost distance": "cost",
    "cost corridor": "corridor",
    "nearest source": "labels",
    "depth": "depth",
    "slope": "slope",
    r"elevation|height|altitude|\bd[est]m\b": "elevation",
}


def kind_of(band: "Band") -> str:
    """Return a raster's key in `KINDS`, going by hydrogrid's tags or else by its description.

    A raster that says nothing of itself is taken for a DEM.
    """
    command, words = band.tags.get("HYDROGRID_COMMAND"), band.description.lower()
    if encoding := band.tags.get("HYDROGRID_ENCODING"):
        return "angle" if encoding == "dinf" else "direction"
    if calculated := band.tags.get("HYDROGRID_CALCULATION"):
        return "truth" if calculated == "truth" else "values"
    if words.startswith("water depth"):
        return "water"
    if command in _BY_COMMAND:
        return _BY_COMMAND[command]
    if command == "lakes":
        return "depth" if band.dtype.kind == "f" else "labels"
    if command == "length":
        return "upstream-length" if "upstream" in words else "length"
    for pattern, kind in _BY_DESCRIPTION.items():
        if re.search(pattern, words):
            return kind
    silent = re.fullmatch(r"(band|layer)?[ _]?\d*", words)
    return "elevation" if silent and band.dtype.itemsize > 1 else "values"
