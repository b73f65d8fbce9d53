"""The options by which a command takes outlets."""

from hydrogrid.parameters import Option, Widget

OUTLET_OPTIONS = (
    Option("outlet", "points", "Outlet", "The point whose catchment is wanted."),
    Option(
        "outlets",
        "features",
        "or a layer of outlets",
        "Outlets as a table or a vector file. Lines, polygons and the values of a raster are "
        "outlets of many cells, such as a reach or a reservoir.",
        qgis=[
            Widget(geometry="Point"),
            Widget("OUTLET_SHAPES", label="or outlets that are lines or polygons"),
            Widget("OUTLET_RASTER", "raster", "or outlets as a raster", advanced=True),
        ],
    ),
    Option(
        "snap",
        "reach",
        "Snap to a stream within (cells; 0 for never)",
        "How far an outlet may move to reach a stream: cells (5), or a length (300m); 0 for not "
        "at all.",
    ),
    Option(
        "snap_threshold",
        "amount",
        "Threshold of those streams",
        "What must drain through that stream: cells, or an area (2km2).",
        advanced=True,
    ),
)

TABLE_OPTIONS = (
    Option(
        "snap_area",
        "column",
        "Known area of each outlet (km2)",
        "The column with each outlet's known area in km2. The outlet moves to the cell within "
        "`snap` whose area is closest to it.",
        column_of="outlets",
    ),
    Option(
        "id",
        "column",
        "Name of each outlet, for messages",
        "The column that names outlets in messages.",
        column_of="outlets",
        advanced=True,
    ),
    Option(
        "skip_bad",
        "switch",
        "Leave out outlets that cannot be used",
        "Leave out, with a notice, outlets that lie outside the raster or on nodata, "
        "or on a cell that they may not share.",
    ),
)
"""For outlets that come from a table."""
