from tests.cases.forms import LEAVING, MARKS, A, case, file, folder, points

BUDGET = {
    "subcatchments": case(".tif", "pits, voids 64", threshold=1),
    "subcatchments: mapped": case(".tif", "pits 64", folder(), streams=MARKS),
    "subcatchments: table": case(".csv", "pits, pits 64", None, direction=LEAVING, threshold="1m2"),
    "subcatchments: described": case(
        ".csv", "pits 64", threshold=1, describe=True, summarize=lambda site: {"m": site.marks}
    ),
    "subcatchments: outlets": case(
        ".tif", "spiral 64", folder(), threshold=1, outlet=points(20), snap=0
    ),
    "subcatchments: polygons": case(".gpkg", "hills", folder(), threshold=100),
    "subcatchments: both forms": case(".csv", "pits 64", threshold=1, raster=file("labels.tif")),
}
QGIS = [
    (
        "INPUT=<dem.tif THRESHOLD=0.2ha OUTPUT=>o.tif VECTOR=>o.gpkg",
        "subcatchments <dem.tif --threshold 0.2ha -o >o.tif; "
        "subcatchments <dem.tif --threshold 0.2ha -o >o.gpkg",
    ),
    (
        "FOLDER=<flow THRESHOLD=40 DESCRIBE=true CLASSES=<classes.tif VECTOR=>o.gpkg",
        "subcatchments <flow --threshold 40 --describe --classes classes=<classes.tif -o >o.gpkg",
    ),
    (
        f"FOLDER=<flow THRESHOLD=5 OUTLET={A} SNAP_THRESHOLD=20 OUTPUT=>o.tif",
        f"subcatchments <flow --threshold 5 --outlet {A} --snap-threshold 20 -o >o.tif",
    ),
]
