from tests.cases.forms import LEAVING, case, folder

BUDGET = {
    "index": case(".tif", "pits, voids 64"),
    "index: folder": case(".tif", "voids, spiral 64", folder()),
    "index: directions": case(".tif", "pits", None, direction=LEAVING),
}
QGIS = [
    ("INPUT=<dem.tif OUTPUT=>o.tif", "index <dem.tif -o >o.tif"),
]
