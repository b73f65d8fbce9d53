"""The options of the commands that work with streams."""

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
