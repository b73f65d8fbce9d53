from tests.cases.forms import MARKS, case, folder

BUDGET = {
    "twi": case(".tif", "pits, voids 64"),
    "twi: folder": case(".tif", "pits, pits 64", folder()),
    "twi: mfd": case(".tif", "plane", folder(method="mfd", weights=MARKS)),
}
QGIS = [
    ("FOLDER=<flow OUTPUT=>o.tif", "twi <flow -o >o.tif"),
]
