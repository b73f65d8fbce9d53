"""The inputs and options that several commands take. Those of all are in `hydrogrid.options`."""

from dataclasses import replace

from hydrogrid.options import ENCODING_LABELS, METHOD_LABELS, UNIT_LABELS
from hydrogrid.parameters import Option, Widget

ANY_RASTER = (
    "A raster is a path, an open rasterio dataset, an array, a DataArray or an earlier result."
)
WITHOUT_FILE = "True gives it as a result, without a file."
VECTOR_FORMATS = ".gpkg, .geojson, .shp or .fgb"

_TILES = Widget(
    "TILES",
    "rasters",
    "More tiles of the DEM",
    "On the DEM's grid, unless they are resampled. Where they overlap, the first valid value wins.",
    advanced=True,
)
_FLOW_FOLDER = Widget(
    "FOLDER",
    "folder",
    "or a flow folder",
    "Written by `flow`. Its results are reused, and so are its sinks, burning and breaching.",
)

RASTER = Option(
    "raster", "raster", "Raster", "Any raster.", in_python=ANY_RASTER, qgis=[Widget("INPUT")]
)
DEM = Option(
    "dem",
    "mosaic",
    "Elevation (DEM)",
    "A raster of heights. Several are one mosaic.",
    metavar="DEM",
    in_python=ANY_RASTER,
    qgis=[Widget(help=""), _TILES],
)
TERRAIN = replace(
    DEM,
    keyword="terrain",
    help="A DEM, its tiles, or a folder that `flow` wrote, whose work is reused.",
    metavar="INPUT",
    in_python=f"The result of `flow` serves as its folder does. {ANY_RASTER}",
    qgis=[Widget("INPUT", help=""), _FLOW_FOLDER, _TILES],
)

METHOD = Option(
    "method",
    "choice",
    "Routing method",
    "How water is routed. D8 sends it all to one neighbour, and the others spread it over slopes.",
    choices=METHOD_LABELS,
)
GIVEN_ENCODING = Option(
    "encoding",
    "choice",
    "Direction codes",
    "The codes of directions that hydrogrid has not tagged.",
    choices=ENCODING_LABELS | {"dinf": "D-infinity angles"},
    otherwise="as the file says, else Esri",
)
DIRECTIONS = (
    Option(
        "direction", "raster", "or flow directions", "D8 codes from any tool, in place of a DEM."
    ),
    replace(GIVEN_ENCODING, advanced=True),
)
"""For a product that needs no heights."""

THRESHOLD = Option(
    "threshold",
    "amount",
    "Stream threshold (cells, or an area such as 2km2 or 50ha)",
    "What must drain through a cell for it to be a stream: cells (500) or an area (2km2, 50ha).",
    qgis=[Widget(default="500")],
)

WEIGHTING = (
    Option(
        "units",
        "choice",
        "Accumulation units",
        "Count each cell as 1, or multiply it by its area.",
        choices=UNIT_LABELS,
    ),
    Option(
        "weights", "raster", "Weights", "A raster to sum in place of cells: rainfall, for instance."
    ),
    Option(
        "weights_band",
        "integer",
        "Band of the weights",
        "The band of `weights`.",
        otherwise="1",
        advanced=True,
    ),
)

COORDINATES = (
    Option(
        "point_crs",
        "crs",
        "CRS of points that name none",
        "The CRS of points and lines.",
        otherwise="their file's, or the raster's",
        advanced=True,
    ),
    Option(
        "xy",
        "columns",
        "Columns of x and y in a table, such as east,north",
        "A table's columns of x and y, such as east,north.",
        otherwise="found by their names",
        advanced=True,
    ),
)

SHAPING = (
    Option(
        "sinks",
        "features",
        "True sinks",
        "Points or a raster of true sinks, such as karst, where water leaves and nothing fills.",
        advanced=True,
        qgis=[
            Widget(geometry="Point"),
            Widget("SINK_RASTER", "raster", "or true sinks as a raster"),
        ],
    ),
    Option(
        "voids",
        "choice",
        "Enclosed nodata",
        "Whether water leaves at enclosed voids, or crosses them.",
        choices={"drain": "Swallows water", "bridge": "Is bridged, so that rivers cross it"},
        otherwise="drain",
        advanced=True,
    ),
    Option(
        "burn",
        "features",
        "Streams and culverts to burn in",
        "Lower the DEM under these streams or culverts: lines, or a raster of their cells.",
        metavar="LINES",
        advanced=True,
        qgis=[
            Widget(geometry="Line"),
            Widget("BURN_RASTER", "raster", "or cells to burn as a raster"),
        ],
    ),
    Option(
        "burn_depth",
        "number",
        "Burn depth (m)",
        "The metres by which `burn` lowers the DEM.",
        metavar="D",
        advanced=True,
    ),
    Option(
        "breach",
        "integer",
        "Breach pits by channels of up to (cells)",
        "Cut each pit a channel of at most this many cells. Pits that none drains are filled.",
        advanced=True,
    ),
    Option(
        "sea_level",
        "number",
        "Sea level (m)",
        "First make the sea nodata: ground up to this many metres that reaches the edge or nodata.",
        metavar="L",
        advanced=True,
    ),
    Option(
        "keep_depth",
        "number",
        "Keep depressions at least this deep (m)",
        "Make sinks of the pits whose depression is at least this many metres deep.",
        metavar="D",
        advanced=True,
    ),
    Option(
        "keep_volume",
        "number",
        "Keep depressions at least this large (m³)",
        "Make sinks of the pits whose depression holds at least this many cubic metres.",
        metavar="V",
        advanced=True,
    ),
)
CONDITIONING = (*SHAPING, *COORDINATES)
"""For every command that routes a DEM."""
