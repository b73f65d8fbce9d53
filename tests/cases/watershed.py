from tests.cases.forms import MARKS, A, case, file, folder, points

BUDGET = {
    "watershed": case(".tif", "pits, voids 64, swallowing", outlet=points(20), snap_threshold=1),
    "watershed: far snap": case(
        ".tif", "swallowing 64, voids", folder(), outlet=points(2), snap=300, snap_threshold=1
    ),
    "watershed: polygons": case(".gpkg", "voids, hills", folder(), outlet=points(20), snap=0),
    "watershed: whole": case(
        ".gpkg",
        "spiral 64, hills",
        folder(),
        outlet=points(20),
        snap="50m",
        whole=True,
        describe=True,
        longest_path=file("paths.gpkg"),
    ),
    "watershed: one": case(".csv", "pits, swallowing 64", folder(), outlet=points(1)),
    "watershed: raster of outlets": case(".csv", "hills", outlets=MARKS),
    "watershed: both forms": case(
        ".gpkg", "hills", folder(), outlet=points(20), snap=0, raster=file("labels.tif")
    ),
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
    (
        "FOLDER=<flow OUTLETS=<known.csv SNAP_METRES=60 SNAP_AREA=area ID=name SKIP_BAD=true "
        "WHOLE=true DESCRIBE=true SUMMARIZE=<rain.tif CLASSES=<classes.tif VECTOR=>o.gpkg "
        "LONGEST_PATH=>p.gpkg",
        "watershed <flow --outlets <known.csv --snap 60m --snap-area area --id name --skip-bad "
        "--whole --describe --summarize rain=<rain.tif --classes classes=<classes.tif -o >o.gpkg "
        "--longest-path >p.gpkg",
    ),
    (
        "INPUT=<dem.tif OUTLET_SHAPES=<pond.gpkg VECTOR=>o.gpkg",
        "watershed <dem.tif --outlets <pond.gpkg -o >o.gpkg",
    ),
    (
        "INPUT=<dem.tif OUTLET_RASTER=<marks.tif OUTPUT=>o.tif",
        "watershed <dem.tif --outlets <marks.tif -o >o.tif",
    ),
]
