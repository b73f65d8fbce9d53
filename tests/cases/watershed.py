from tests.cases.forms import A, case, folder, points

BUDGET = {
    "watershed": case(".tif", "pits, voids 64, swallowing", outlet=points(20), snap_threshold=1),
    "watershed: far snap": case(
        ".tif", "swallowing 64, voids", folder(), outlet=points(2), snap=300, snap_threshold=1
    ),
    "watershed: polygons": case(".gpkg", "voids, hills", folder(), outlet=points(20), snap=0),
}
QGIS = [
    (
        f"INPUT=<dem.tif OUTLET={A} SNAP=0 OUTPUT=>o.tif",
        f"watershed <dem.tif --outlet {A} --snap 0 -o >o.tif",
    ),
    (
        "FOLDER=<flow OUTLETS=<gauges.csv SNAP=9 SNAP_THRESHOLD=20 VECTOR=>o.gpkg",
        "watershed <flow --outlets <gauges.csv --snap 9 --snap-threshold 20 -o >o.gpkg",
    ),
]
