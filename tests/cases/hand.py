from tests.cases.forms import BURN, MARKS, case, folder

BUDGET = {
    "hand": case(".tif", "pits, voids 64", threshold=1),
    "hand: folder": case(".tif", "pits 64", folder(), threshold="1m2"),
    "hand: mapped": case(".tif", "pits 64", folder(), streams=MARKS),
    "hand: burned folder": case(".tif", "pits 64", folder(**BURN), threshold=1),
}
QGIS = [
    ("FOLDER=<flow THRESHOLD=30 OUTPUT=>o.tif", "hand <flow --threshold 30 -o >o.tif"),
    (
        "FOLDER=<flow STREAM_RASTER=<marks.tif OUTPUT=>o.tif",
        "hand <flow --streams <marks.tif -o >o.tif",
    ),
]
