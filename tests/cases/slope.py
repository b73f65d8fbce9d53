from tests.cases.forms import case, its

BUDGET = {
    "slope": case(".tif", "pits, voids 64"),
    "slope: mosaic": case(".tif", "voids 64", its("tiles")),
}
QGIS = [
    (
        "DEM=<dem.tif BAND=1 NODATA=60 CRS=EPSG:2263 OUTPUT=>o.tif",
        "slope <dem.tif --nodata 60 --crs EPSG:2263 -o >o.tif",
    ),
]
