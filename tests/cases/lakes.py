from tests.cases.forms import case, file

BUDGET = {
    "lakes": case(".tif", "pits, voids 64", depth=file("depth.tif")),
    "lakes: table": case(".csv", "pits 64", min_depth=0.1),
    "lakes: polygons": case(".gpkg", "pits, hills"),
    "lakes: nested table": case(".csv", "pits 64, hills", nested=True),
    "lakes: nested polygons": case(".gpkg", "hills", nested=True),
    "lakes: both forms": case(".csv", "pits 64", raster=file("labels.tif")),
}
QGIS = [
    ("DEM=<dem.tif NESTED=true VECTOR=>o.gpkg", "lakes <dem.tif --nested -o >o.gpkg"),
    (
        "DEM=<dem.tif MIN_AREA=300 MIN_DEPTH=0.5 SINK_RASTER=<marks.tif VECTOR=>o.csv DEPTH=>d.tif",
        "lakes <dem.tif --min-area 300 --min-depth 0.5 --sinks <marks.tif -o >o.csv --depth >d.tif",
    ),
]
