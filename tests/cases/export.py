from tests.cases.forms import case, its

BUDGET = {
    "export: strips": case(".tif", "pits", its("striped"), cluster_size=512),
    "export: mosaic": case(".tif", "voids 64", its("tiles"), cluster_size=512),
}
QGIS = [
    ("INPUT=<dem.store OUTPUT=>o.tif", "export <dem.store -o >o.tif"),
]
