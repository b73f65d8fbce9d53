from tests.cases.forms import case, its

BUDGET = {
    "tile": case(".store", "pits 64"),
    "tile: mosaic": case(".store", "voids 64", its("tiles")),
}
QGIS = [
    ("INPUT=<dem.tif OUTPUT=>o.store", "tile <dem.tif -o >o.store"),
]
