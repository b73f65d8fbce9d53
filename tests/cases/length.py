from tests.cases.forms import case, folder

BUDGET = {
    "length": case(".tif", "pits", upstream=True),
    "length: upstream": case(".tif", "voids, spiral 64", folder(), upstream=True),
    "length: downstream": case(".tif", "pits, spiral 64", folder(), downstream=True),
}
QGIS = [
    ("INPUT=<dem.tif OUTPUT=>o.tif", "length <dem.tif --upstream -o >o.tif"),
    ("INPUT=<dem.tif TOWARD=downstream OUTPUT=>o.tif", "length <dem.tif --downstream -o >o.tif"),
]
