from tests.cases.forms import BURN, case, folder

BUDGET = {
    "hand": case(".tif", "pits, voids 64", threshold=1),
    "hand: folder": case(".tif", "pits 64", folder(), threshold="1m2"),
    "hand: burned folder": case(".tif", "pits 64", folder(**BURN), threshold=1),
}
QGIS = [
    ("FOLDER=<flow THRESHOLD=30 OUTPUT=>o.tif", "hand <flow --threshold 30 -o >o.tif"),
]
