from tests.cases.forms import LEAVING, case, folder

BUDGET = {
    "basins": case(".tif", "pits, voids 64"),
    "basins: directions": case(".tif", "pits", None, direction=LEAVING),
    "basins: angles": case(".tif", "voids, pits 64", folder(method="dinf")),
    "basins: table": case(".csv", "pits", None, direction=LEAVING),
    "basins: polygons": case(".gpkg", "hills", folder()),
}
QGIS = [
    ("INPUT=<dem.store OUTPUT=>o.tif", "basins <dem.store -o >o.tif"),
    (
        "DIRECTION=<grass.tif ENCODING=4 VECTOR=>o.fgb",
        "basins --direction <grass.tif --encoding grass -o >o.fgb",
    ),
]
