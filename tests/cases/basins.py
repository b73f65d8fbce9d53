from tests.cases.forms import DIRECTIONS, FINER, LEAVING, case, file, folder


def beside(raster):
    return dict.fromkeys(("summarize", "classes"), lambda site: {"other": raster(site)})


BUDGET = {
    "basins": case(".tif", "pits, voids 64"),
    "basins: directions": case(".tif", "pits", None, direction=LEAVING),
    "basins: angles": case(".tif", "voids, pits 64", folder(method="dinf")),
    "basins: table": case(".csv", "pits", None, direction=LEAVING),
    "basins: polygons": case(".gpkg", "hills", folder()),
    "basins: both forms": case(".csv", "pits 64", raster=file("labels.tif")),
    "basins: described": case(".csv", "pits, spiral 64", describe=True),
    "basins: columns": case(".csv", "pits", None, direction=LEAVING, **beside(DIRECTIONS)),
    "basins: resampled columns": case(".csv", "pits", resample=True, **beside(FINER)),
    "basins: paths": case(".tif", "hills", folder(), longest_path=file("paths.gpkg")),
}
QGIS = [
    ("INPUT=<dem.store OUTPUT=>o.tif", "basins <dem.store -o >o.tif"),
    (
        "DIRECTION=<grass.tif ENCODING=4 VECTOR=>o.fgb",
        "basins --direction <grass.tif --encoding grass -o >o.fgb",
    ),
    (
        "INPUT=<dem.tif DESCRIBE=true SUMMARIZE=<rain.tif+<coarse.tif CLASSES=<classes.tif "
        "RESAMPLE=true VECTOR=>o.gpkg LONGEST_PATH=>p.gpkg",
        "basins <dem.tif --describe --summarize rain=<rain.tif --summarize coarse=<coarse.tif "
        "--classes classes=<classes.tif --resample -o >o.gpkg --longest-path >p.gpkg",
    ),
]
