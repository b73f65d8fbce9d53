from tests.cases.forms import DIRECTIONS, FINER, MARKS, case, file, folder, points

BUDGET = {
    "streams": case(".tif", "pits, voids 64", threshold=1),
    "streams: directions": case(
        ".tif", "plane, pits 64", None, direction=DIRECTIONS, threshold="1m2"
    ),
    "streams: table": case(".csv", "spiral 64", folder(), threshold=1),
    "streams: mapped": case(".tif", "pits, voids 64", folder(), streams=MARKS),
    "streams: mapped finer": case(".tif", "pits", folder(), streams=FINER, resample=True),
    "streams: table of links": case(".csv", "voids 64, void chessboard 64", threshold=1),
    "streams: outlets": case(".tif", "spiral 64", folder(), threshold=1, outlet=points(20), snap=0),
    "streams: lines": case(".gpkg", "hills", folder(), threshold=100),
    "streams: both forms": case(".csv", "pits 64", threshold=1, raster=file("order.tif")),
}
QGIS = [
    (
        "INPUT=<flow THRESHOLD=0.2ha OUTPUT=>o.tif VECTOR=>o.shp",
        "streams <flow --threshold 0.2ha -o >o.tif; streams <flow --threshold 0.2ha -o >o.shp",
    ),
    (
        "FOLDER=<flow STREAMS=<ditch.gpkg VECTOR=>o.gpkg",
        "streams <flow --streams <ditch.gpkg -o >o.gpkg",
    ),
    (
        "FOLDER=<flow THRESHOLD=5 OUTLETS=<known.csv SNAP_AREA=area VECTOR=>o.gpkg",
        "streams <flow --threshold 5 --outlets <known.csv --snap-area area -o >o.gpkg",
    ),
]
