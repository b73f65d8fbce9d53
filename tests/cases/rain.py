from tests.cases.forms import BURN, MARKS, case, file

BUDGET = {
    "rain": case(".tif", "pits, level pits 64, voids, spiral, hills", mm=[1, 500]),
    "rain: raster": case(".tif", "plane, pits 64", mm=MARKS),
    "rain: conditions": case(".tif", "swallowing 64", mm=30, voids="bridge", breach=8, **BURN),
    "rain: ponds": case(".tif", "pits, hills", mm=[5, 30], ponds=file("ponds.csv")),
}
QGIS = [
    (
        "DEM=<dem.tif MM=10,30,100 OUTPUT=>o.tif PONDS=>p.gpkg",
        "rain <dem.tif --mm 10 --mm 30 --mm 100 -o >o.tif --ponds >p.gpkg",
    ),
    ("DEM=<dem.tif MM_RASTER=<rain.tif OUTPUT=>o.tif", "rain <dem.tif --mm <rain.tif -o >o.tif"),
]
