"""The options and outputs of `cost`, one of which has the name of its first argument."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from hydrogrid.errors import OptionError
from hydrogrid.jobs.declaring.shared_options import COORDINATES, WITHOUT_FILE
from hydrogrid.parameters import Option, Output, Widget

Function = TypeVar("Function", bound=Callable[..., Any])


class _FrictionOption(Option):
    """The option --friction. It has another keyword, since `friction` is the first argument."""

    @property
    def flag(self) -> str:
        return "--friction"


def taking_second_friction(function: Function) -> Function:
    """Return `cost_distance`, made to take `friction=` after a DEM for `walk_friction=`."""

    @wraps(function)
    def run(*arguments: Any, **options: Any) -> Any:
        if arguments and (second := options.pop("friction", None)) is not None:
            if options.get("walk_friction") is not None:
                raise OptionError("After a DEM, friction means walk_friction. Give only one.")
            options["walk_friction"] = second
        return function(*arguments, **options)

    return cast(Function, run)


COST_OPTIONS = [
    Option(
        "walk",
        "switch",
        "Walking time on a DEM",
        "Take the raster for a DEM, and give seconds by Tobler's hiking function.",
    ),
    Option(
        "toward",
        "switch",
        "Walk toward the source",
        "With `walk`, give the time to reach a source, not the time from it.",
    ),
    _FrictionOption(
        "walk_friction",
        "raster",
        "Friction that slows the walk",
        "With `walk`, a raster that multiplies the time of each step: 2 is half as fast. "
        "Nodata is a barrier.",
        in_python="If the DEM is given by position, this may be called `friction` too.",
    ),
    Option(
        "table",
        "file",
        "Table of each class's friction",
        "The friction raster holds classes, such as land cover, and two columns of this table "
        "give each class and its friction. An empty friction is a barrier.",
        metavar="CSV",
        in_python="It may also be a data frame, or a dict from class to friction.",
    ),
    Option("source", "points", "Source", "A point from which costs are counted."),
    Option(
        "sources",
        "features",
        "or a layer of sources",
        "Sources as a raster, a vector file or a table.",
        qgis=[Widget(), Widget("SOURCE_RASTER", "raster", "or sources as a raster", help="")],
    ),
    Option(
        "to",
        "points",
        "Destination",
        "A destination, for the outputs `path` and `corridor`.",
        qgis=[
            Widget(),
            Widget(
                "DESTINATIONS",
                "points",
                "More destinations, without their attributes",
                help="",
                advanced=True,
                geometry="Point",
            ),
        ],
    ),
    Option(
        "destinations",
        "features",
        "or a layer of destinations",
        "Destinations as a table or a vector file of points. The paths keep their attributes.",
        qgis=[Widget("DESTINATION_LAYER", geometry="Point")],
    ),
    Option(
        "max_cost",
        "number",
        "Greatest cost",
        "Leave out cells that cost more than this.",
        metavar="C",
    ),
    Option(
        "method",
        "choice",
        "Search",
        "How to search. Only the queue gives backlinks, allocation, paths and corridors.",
        choices={"queue": "Queue", "separator": "Separator", "hierarchy": "Hierarchy"},
        advanced=True,
    ),
    *COORDINATES,
]
COST_OUTPUTS = [
    Output("raster", "Cost distance", "The least costs.", style="cost"),
    Output(
        "raster",
        "Backlinks",
        "Each cell's first step back to a source, as an Esri direction code.",
        style="backlink",
        keyword="backlink",
        in_python=WITHOUT_FILE,
    ),
    Output(
        "raster",
        "Nearest source",
        "The source that each cell is reached from.",
        style="labels",
        keyword="allocation",
        in_python=WITHOUT_FILE,
    ),
    Output(
        "raster",
        "Corridor",
        "How much more it costs to go by each cell than by the cheapest route from a source to "
        "a destination.",
        style="corridor",
        keyword="corridor",
        in_python=WITHOUT_FILE,
    ),
    Output(
        "vector",
        "Least-cost paths",
        "The least-cost path to each destination.",
        style="paths",
        keyword="path",
        geometry="Line",
    ),
]
