"""Each command of hydrogrid, and the parameter that stands for each of its options.

Only data: the tests compare it with the command line, and need no QGIS for that.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

ARGUMENT = ""
"""In place of a flag, for the command's main input."""


@dataclass(frozen=True)
class Option:
    """`kind` names an entry of `parameters.DEFINITIONS`. A value equal to `default` is left to
    hydrogrid, unless the option is `required`."""

    name: str
    flag: str
    kind: str
    label: str
    help: str = ""
    default: Any = None
    required: bool = False
    advanced: bool = False
    choices: dict[str, str] = field(default_factory=dict)
    """Labels by the word that is passed on. An empty word leaves the choice to hydrogrid."""
    geometry: str = "AnyGeometry"


@dataclass(frozen=True)
class Output:
    """`style` names an entry of `styles.STYLES`, or for a file its filter. Outputs that share the
    flag `--output` take a run each. An optional one is `usual` if the dialog starts with it on."""

    name: str
    flag: str
    kind: str
    label: str
    style: str = ""
    required: bool = False
    usual: bool = False
    geometry: str = "AnyGeometry"


@dataclass(frozen=True)
class Command:
    """Of each group of options in `one_of`, exactly one must be given."""

    name: str
    title: str
    group: str
    help: str
    options: tuple[Option, ...]
    outputs: tuple[Output, ...] = ()
    one_of: tuple[tuple[str, ...], ...] = ()
    tags: str = ""


def _option(flag: str, kind: str, label: str, help: str = "", **more: Any) -> Option:
    return Option(flag[2:].upper().replace("-", "_"), flag, kind, label, help, **more)


def _choice(flag: str, label: str, choices: dict[str, str], help: str = "") -> Option:
    return _option(flag, "choice", label, help, choices=choices, default=next(iter(choices)))


def _advanced(*options: Option) -> tuple[Option, ...]:
    return tuple(replace(option, advanced=True) for option in options)


def _raster(label: str, style: str) -> tuple[Output, ...]:
    return (Output("OUTPUT", "--output", "raster", label, style, required=True),)


def _raster_or_vector(label: str, geometry: str, *styles: str, usual: str) -> tuple[Output, ...]:
    raster = Output("OUTPUT", "--output", "raster", f"{label} (raster)", styles[0])
    vector = Output("VECTOR", "--output", "vector", label, styles[1], geometry=geometry)
    return tuple(replace(output, usual=output.kind == usual) for output in (raster, vector))


_ENCODINGS = {
    "esri": "Esri",
    "whitebox": "Whitebox",
    "taudem": "TauDEM",
    "grass": "GRASS",
    "ldd": "PCRaster LDD",
    "saga": "SAGA",
}
_TAGGED = {"": "As the file says, else Esri", **_ENCODINGS, "dinf": "D-infinity angles"}
_PLOTTED = {
    "": "As the file says",
    "elevation": "Elevation",
    "accumulation": "Accumulation",
    "direction": "D8 directions",
    "angle": "D-infinity angles",
    "labels": "Labels",
    "order": "Stream order",
    "depth": "Depth",
    "hand": "Height above drainage",
    "length": "Downstream length",
    "upstream-length": "Upstream length",
    "slope": "Slope",
    "wetness": "Wetness index",
    "cost": "Cost distance",
    "index": "Upstream index",
    "values": "Other values",
}
_PICTURES = "PNG files (*.png);;JPEG files (*.jpg);;PDF files (*.pdf);;SVG files (*.svg)"

_DEM = Option("DEM", ARGUMENT, "raster", "Elevation (DEM)", required=True)
_TILES = Option(
    "TILES",
    ARGUMENT,
    "rasters",
    "More tiles of the DEM",
    "On the DEM's grid, unless they are resampled. Where they overlap, the first valid value wins.",
    advanced=True,
)
_INPUT = Option("INPUT", ARGUMENT, "raster", "Elevation (DEM)")
_FOLDER = Option(
    "FOLDER",
    ARGUMENT,
    "folder",
    "or a flow folder",
    "Written by <i>Flow</i>. Its results are reused, and so are its sinks, burning and breaching.",
)
_SURFACE = (_INPUT, _FOLDER, _TILES)
_DRAINAGE = (
    *_SURFACE,
    _option("--direction", "raster", "or flow directions", "D8 codes from any tool."),
    *_advanced(_choice("--encoding", "Direction codes", _TAGGED)),
)
_ONE_SURFACE = ("INPUT", "FOLDER")
_ONE_DRAINAGE = (*_ONE_SURFACE, "DIRECTION")

_THRESHOLD = _option(
    "--threshold",
    "text",
    "Stream threshold (cells, or an area such as 2km2 or 50ha)",
    "A stream starts where this much drains through a cell.",
    default="500",
    required=True,
)
_WEIGHTING = (
    _choice(
        "--units",
        "Accumulation units",
        {"cells": "Cells", "m2": "Square metres", "km2": "Square kilometres"},
    ),
    _option("--weights", "raster", "Weights", "Summed in place of cells: rainfall, for instance."),
    _option("--weights-band", "integer", "Band of the weights", advanced=True),
)
_COORDINATES = _advanced(
    _option(
        "--point-crs",
        "crs",
        "CRS of points that name none",
        "By default the raster's. A point clicked on the map names its CRS.",
    ),
    _option("--xy", "text", "Columns of x and y in a table, such as east,north"),
)
_CONDITIONING = _advanced(
    _option(
        "--sinks",
        "features",
        "True sinks",
        "Karst or closed basins, where water leaves and nothing is filled.",
        geometry="Point",
    ),
    Option("SINK_RASTER", "--sinks", "raster", "or true sinks as a raster"),
    _choice(
        "--voids",
        "Enclosed nodata",
        {"drain": "Swallows water", "bridge": "Is bridged, so that rivers cross it"},
    ),
    _option("--burn", "features", "Streams and culverts to burn in", geometry="Line"),
    Option("BURN_RASTER", "--burn", "raster", "or cells to burn as a raster"),
    _option("--burn-depth", "number", "Burn depth (m)"),
    _option(
        "--breach",
        "integer",
        "Breach pits by channels of up to (cells)",
        "Pits that no such channel drains are filled.",
    ),
    _option(
        "--sea-level",
        "number",
        "Sea level (m)",
        "Ground at or below it that reaches the edge or nodata becomes nodata.",
    ),
    *_COORDINATES,
)
_Z_UNIT = _choice(
    "--z-unit",
    "Unit of heights",
    {
        "": "As the file says",
        "m": "Metres",
        "ft": "Feet",
        "us-ft": "US survey feet",
        "dm": "Decimetres",  # saved models know a choice by its place, so new ones go last
        "cm": "Centimetres",
        "mm": "Millimetres",
    },
)
_READING = _advanced(
    _option("--band", "band", "Band"),
    _option("--nodata", "text", "Additional nodata value"),
    _option("--crs", "crs", "CRS of the input, if it lacks one or has it wrong"),
)
_COMPUTING = _READING + _advanced(
    _Z_UNIT,
    _option("--resample", "switch", "Resample other input rasters to the main one's grid"),
    _option("--memory", "text", "Memory budget, such as 2G", "By default half of what is free."),
    _option("--workers", "integer", "Threads", "By default one for each core."),
    _option("--cluster-size", "integer", "Cluster size", "A power of two from 4 up."),
    _option("--scratch", "folder", "Folder for working files", "By default beside the output."),
    _option("--scheduler", "text", "Address of a Dask scheduler"),
    _choice(
        "--compress",
        "GeoTIFF compression",
        {"deflate": "Deflate", "zstd": "Zstandard", "lzw": "LZW", "none": "None"},
    ),
    _option("--overwrite", "switch", "Replace existing outputs", default=True),
    _option("--sync", "switch", "Wait for the disk, so that a power cut is safe"),
)
_LAYER = _option(
    "--layer",
    "text",
    "Name of the layer in a GeoPackage",
    "By default the file's name. Other layers in the file are kept.",
    advanced=True,
)
STATS = Output("STATS", "--stats", "file", "Time, memory and I/O counts", "JSON files (*.json)")

_ROUTING, _NETWORK, _TERRAIN = "Flow routing", "Basins and streams", "Terrain"
_FILES = "Files and pictures"

COMMANDS = (
    Command(
        "flow",
        "Flow (fill, direction, accumulation)",
        _ROUTING,
        "Fills the depressions of a DEM, routes water over it, and adds up what drains through "
        "each cell. Water crosses a lake down its middle, and leaves at the raster's edge or at "
        "nodata.\n"
        "The DEM may be larger than memory, and in degrees, metres or feet.\n"
        "Save the <b>flow folder</b> to let the other algorithms reuse this work.",
        (
            _DEM,
            _choice(
                "--method",
                "Routing method",
                {"d8": "D8", "dinf": "D-infinity", "mfd": "Multiple flow directions (MFD)"},
                "D8 sends all water to one neighbour. The others spread it over slopes.",
            ),
            *_WEIGHTING,
            _TILES,
            *_advanced(
                _option("--exponent", "number", "Slope exponent of MFD", default=1.1),
                _choice("--encoding", "Direction codes", _ENCODINGS),
            ),
            *_CONDITIONING,
            *_COMPUTING,
        ),
        (
            Output("FILLED", "", "raster", "Filled elevation", "elevation", required=True),
            Output("DIRECTION", "", "raster", "Flow direction", "direction", required=True),
            Output(
                "ACCUMULATION", "", "raster", "Flow accumulation", "accumulation", required=True
            ),
            Output("FOLDER", "--output", "folder", "Flow folder"),
            STATS,
        ),
        tags="d8,dinf,mfd,contributing area,drainage",
    ),
    Command(
        "fill",
        "Fill depressions",
        _ROUTING,
        "Raises each cell to the level at which water can leave it. Lakes become exactly flat, "
        "and no other height changes.",
        (_DEM, _TILES, *_CONDITIONING, *_COMPUTING),
        (*_raster("Filled elevation", "elevation"), STATS),
        tags="sinks,pits,breach,burn",
    ),
    Command(
        "accumulate",
        "Accumulate along directions",
        _ROUTING,
        "Adds up what drains through each cell, the cell included, along flow directions from "
        "hydrogrid or another tool.",
        (
            Option("DIRECTION", ARGUMENT, "raster", "Flow directions", required=True),
            _choice("--encoding", "Direction codes", _TAGGED),
            *_WEIGHTING,
            *_COMPUTING,
        ),
        (*_raster("Flow accumulation", "accumulation"), STATS),
        tags="flow accumulation,contributing area",
    ),
    Command(
        "basins",
        "Basins",
        _NETWORK,
        "Numbers each cell where water leaves the raster, and gives that number to all that "
        "drains to it. Polygons say whether a basin touches the edge.",
        (*_DRAINAGE, *_CONDITIONING, _LAYER, *_COMPUTING),
        (*_raster_or_vector("Basins", "Polygon", "labels", "areas", usual="raster"), STATS),
        (_ONE_DRAINAGE,),
        "catchment,drainage",
    ),
    Command(
        "watershed",
        "Watershed of outlets",
        _NETWORK,
        "Finds the ground that drains to an outlet: click one on the map, or give a layer of "
        "them. Each cell belongs to the first outlet downstream.\n"
        "An outlet beside a stream is moved onto it, and the log says how far. Polygons keep the "
        "outlets' attributes, and add their areas in km².",
        (
            *_DRAINAGE,
            _option("--outlet", "point", "Outlet"),
            _option("--outlets", "features", "or a layer of outlets", geometry="Point"),
            _option("--snap", "integer", "Snap to a stream within (cells; 0 for never)", default=5),
            *_advanced(
                _option("--snap-threshold", "text", "Threshold of those streams", default="100")
            ),
            *_CONDITIONING,
            _LAYER,
            *_COMPUTING,
        ),
        (*_raster_or_vector("Watersheds", "Polygon", "labels", "areas", usual="vector"), STATS),
        (_ONE_DRAINAGE, ("OUTLET", "OUTLETS")),
        "catchment,delineate,pour point,gauge,upslope area",
    ),
    Command(
        "streams",
        "Streams",
        _NETWORK,
        "Extracts the river network. Lines run downstream, one for each link, with Strahler and "
        "Shreve order, length, drained area and the link below. The raster holds Strahler order.",
        (*_DRAINAGE, _THRESHOLD, *_CONDITIONING, _LAYER, *_COMPUTING),
        (*_raster_or_vector("Streams", "Line", "order", "streams", usual="vector"), STATS),
        (_ONE_DRAINAGE,),
        "rivers,channel network,strahler,shreve",
    ),
    Command(
        "lakes",
        "Lakes and depressions",
        _TERRAIN,
        "Finds where the filled surface lies above the DEM. Polygons, or a .csv table, give each "
        "lake's level, area, volume, greatest depth and spill point.",
        (
            _DEM,
            _option("--min-area", "text", "Least area (m², or such as 2ha)"),
            _option("--min-depth", "number", "Least depth (m)"),
            _TILES,
            *_CONDITIONING,
            _LAYER,
            *_COMPUTING,
        ),
        (
            *_raster_or_vector("Lakes", "Polygon", "labels", "lakes", usual="vector"),
            Output("DEPTH", "--depth", "raster", "Lake depth", "depth"),
            STATS,
        ),
        tags="sinks,ponds,storage,volume",
    ),
    Command(
        "hand",
        "Height above drainage (HAND)",
        _TERRAIN,
        "Each cell's filled height, in metres, above the first stream cell downstream. Low "
        "ground floods first. A cell that drains to no stream is nodata.",
        (*_SURFACE, _THRESHOLD, *_CONDITIONING, *_COMPUTING),
        (*_raster("Height above drainage", "hand"), STATS),
        (_ONE_SURFACE,),
        "flood,inundation",
    ),
    Command(
        "length",
        "Flow length",
        _ROUTING,
        "Metres along the longest flow path from upstream, or down to where water leaves.",
        (
            *_DRAINAGE,
            Option(
                "TOWARD",
                "",
                "flags",
                "Measure",
                default="--upstream",
                required=True,
                choices={
                    "--upstream": "Upstream, to the farthest ridge",
                    "--downstream": "Downstream, to where water leaves",
                },
            ),
            *_CONDITIONING,
            *_COMPUTING,
        ),
        (*_raster("Flow length", "length"), STATS),
        (_ONE_DRAINAGE,),
        "distance,longest flow path",
    ),
    Command(
        "slope",
        "Slope",
        _TERRAIN,
        "Horn's slope in degrees. Cell sizes are taken on the ground, so a DEM in degrees or feet "
        "needs no scale factor.",
        (_DEM, _TILES, *_COMPUTING),
        (*_raster("Slope", "slope"), STATS),
        tags="gradient,steepness",
    ),
    Command(
        "twi",
        "Topographic wetness index (TWI)",
        _TERRAIN,
        "ln(specific catchment area / tan slope) on the filled surface. A flow folder made with "
        "MFD or D-infinity gives smoother hillsides than a DEM, which is routed by D8.",
        (*_SURFACE, *_CONDITIONING, *_COMPUTING),
        (*_raster("Wetness index", "wetness"), STATS),
        (_ONE_SURFACE,),
        "compound topographic index,cti,soil moisture",
    ),
    Command(
        "index",
        "Upstream index",
        _NETWORK,
        "Numbers the cells so that every catchment is one range of numbers: b drains through a "
        "exactly if index[a] ≤ index[b] &lt; index[a] + accumulation[a].",
        (*_DRAINAGE, *_CONDITIONING, *_COMPUTING),
        (*_raster("Upstream index", "index"), STATS),
        (_ONE_DRAINAGE,),
        "euler tour,catchment",
    ),
    Command(
        "cost",
        "Cost distance and least-cost paths",
        _TERRAIN,
        "The least cost of reaching each cell from a source, where the raster is the cost of a "
        "metre and nodata is a barrier. With <b>walking time</b> the raster is a DEM, and costs "
        "are seconds by Tobler's hiking function.\n"
        "For paths, give destinations and switch on the output <b>Least-cost paths</b>.",
        (
            Option("FRICTION", ARGUMENT, "raster", "Friction, or a DEM to walk on", required=True),
            _option("--walk", "switch", "Walking time on a DEM"),
            _option("--source", "point", "Source"),
            _option("--sources", "features", "or a layer of sources"),
            Option("SOURCE_RASTER", "--sources", "raster", "or sources as a raster"),
            _option("--to", "point", "Destination"),
            Option("DESTINATIONS", "--to", "points", "Layer of destinations", geometry="Point"),
            _option("--max-cost", "number", "Greatest cost"),
            *_advanced(
                _choice(
                    "--method",
                    "Search",
                    {"queue": "Queue", "separator": "Separator", "hierarchy": "Hierarchy"},
                    "Only the queue gives backlinks, allocation and paths.",
                )
            ),
            *_COORDINATES,
            _LAYER,
            *_COMPUTING,
        ),
        (
            *_raster("Cost distance", "cost"),
            Output("BACKLINK", "--backlink", "raster", "Backlinks", "backlink"),
            Output("ALLOCATION", "--allocation", "raster", "Nearest source", "labels"),
            Output("PATH", "--path", "vector", "Least-cost paths", "paths", geometry="Line"),
            STATS,
        ),
        (("SOURCE", "SOURCES", "SOURCE_RASTER"),),
        "walking time,tobler,route,allocation,travel",
    ),
    Command(
        "plot",
        "Plot as a picture",
        _FILES,
        "Draws a raster, or a flow folder as shaded relief with rivers and lakes, with axes and a "
        "legend. Needs hydrogrid's extra <i>plot</i>.",
        (
            replace(_INPUT, label="Raster"),
            replace(_FOLDER, help=""),
            _option("--dem", "raster", "DEM for the shaded relief below it"),
            _option("--title", "text", "Title"),
            _option("--size", "integer", "Longer side (pixels)", default=1600),
            *_advanced(
                _option("--threshold", "text", "Least river (cells, or an area such as 2km2)"),
                _choice("--kind", "What the raster holds", _PLOTTED),
                _option("--cmap", "text", "Name of a matplotlib colour map"),
                _option("--vmin", "number", "Low end of the colour scale"),
                _option("--vmax", "number", "High end of the colour scale"),
                _option("--compact", "switch", "Keep to 256 colours, for a small file"),
            ),
            *_COMPUTING,
        ),
        (Output("OUTPUT", "--output", "file", "Picture", _PICTURES, required=True), STATS),
        (_ONE_SURFACE,),
        "map,png,hillshade",
    ),
    Command(
        "info",
        "Raster facts and needs",
        _FILES,
        "A raster's size, CRS, cell size in metres and nodata, and the memory and disk that "
        "<i>Flow</i> needs for it.",
        (Option("INPUT", ARGUMENT, "raster", "Raster", required=True), *_READING),
        tags="information,describe",
    ),
    Command(
        "tile",
        "Raster to cluster store",
        _FILES,
        "Writes a cluster store, which every hydrogrid algorithm reads in place of a raster. It "
        "is worth it for a slow format that is read more than once. QGIS cannot draw a store.",
        (Option("INPUT", ARGUMENT, "raster", "Raster", required=True), *_COMPUTING),
        (
            Output("OUTPUT", "--output", "file", "Store", "Stores (*.store)", required=True),
            STATS,
        ),
    ),
    Command(
        "export",
        "Cluster store to GeoTIFF",
        _FILES,
        "Writes a cluster store as a GeoTIFF.",
        (Option("INPUT", ARGUMENT, "file", "Cluster store", required=True), *_COMPUTING),
        (*_raster("Exported raster", ""), STATS),
    ),
)
