"""The options of the commands that work with streams."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from hydrogrid.jobs.declaring.shared_options import THRESHOLD
from hydrogrid.parameters import Option, Widget

STREAMS = Option(
    "streams",
    "features",
    "or your own streams",
    "Your own streams, in place of `threshold`: lines, or a raster whose valid cells other than 0 "
    "are streams. So are all cells downstream of them.",
    in_python="A boolean array serves too.",
    qgis=[
        Widget(geometry="Line"),
        Widget("STREAM_RASTER", "raster", "or your own streams as a raster"),
    ],
)
STREAM_RULE = (
    replace(THRESHOLD, qgis=[Widget(default="500", unless=("STREAMS", "STREAM_RASTER"))]),
    STREAMS,
)
"""The two ways to say which cells are streams. `StreamRule` reads them."""

_KEEPING = {
    "outlet": ("Keep only what drains through", "Keep only what drains through this point."),
    "outlets": (
        "or through a layer of outlets",
        "Keep only what drains through these: points in a table or a vector file, lines, "
        "polygons, or the values of a raster.",
    ),
}


def keeping(options: Iterable[Option]) -> Iterator[Option]:
    """Yield the options of outlets in the words of a command that clips its result to them."""
    for option in options:
        if words := _KEEPING.get(option.keyword):
            yield replace(option, label=words[0], help=words[1])
        else:
            yield replace(option, advanced=True)
