from tests.cases.forms import BURN, MARKS, A, case, file, folder

BUDGET = {
    "flood": case(".tif", "pits, voids 64, hills", level=3),
    "flood: sources": case(
        ".tif", "pits 64, voids", level=3, sources=MARKS, voids="bridge", **BURN
    ),
    "flood: table": case(".csv", "pits 64", level=3, sources=MARKS),
    "flood: both forms": case(".csv", "pits 64", level=3, raster=file("depth.tif")),
    "flood: polygons": case(".gpkg", "pits, hills", stage=0.1, threshold=4),
    "flood: stages": case(".tif", "pits, voids 64", stage={1: 2, 2: 1}, threshold=1),
    "flood: folder": case(".csv", "pits 64", folder(), stage={1: 2, 2: 1}, streams=MARKS),
}
QGIS = [
    ("INPUT=<dem.tif LEVEL=45 OUTPUT=>o.tif", "flood <dem.tif --level 45 -o >o.tif"),
    (
        f"INPUT=<dem.tif LEVEL=90 SOURCE={A} VECTOR=>o.gpkg",
        f"flood <dem.tif --level 90 --source {A} -o >o.gpkg",
    ),
    (
        "FOLDER=<flow STAGE_TABLE=<stages.csv THRESHOLD=30 OUTPUT=>o.tif",
        "flood <flow --stage <stages.csv --threshold 30 -o >o.tif",
    ),
    (
        "FOLDER=<flow STAGE=2 STREAMS=<ditch.gpkg OUTPUT=>o.tif",
        "flood <flow --stage 2 --streams <ditch.gpkg -o >o.tif",
    ),
]
