from tests.cases.forms import BURN, MARKS, case, its

BUDGET = {
    "flow": case("", "pits, pits 64, voids, voids 64, spiral, hills", method="d8"),
    "flow: strips": case("", "pits, voids", its("striped")),
    "flow: mosaic": case("", "pits 64", its("tiles")),
    "flow: resampled mosaic": case("", "pits 64", its("unlike_tiles"), resample=True),
    "flow: weights": case("", "pits, voids 64", weights=MARKS, units="km2"),
    "flow: burn": case("", "pits, voids 64", voids="bridge", **BURN),
    "flow: dinf": case("", "plane, spiral 64, hills", method="dinf"),
    "flow: mfd": case("", "plane, spiral 64, hills", method="mfd", weights=MARKS),
    "flow: losses": case("", "plane, spiral 64, hills", loss=MARKS, retention=MARKS),
    "flow: mfd with losses": case("", "plane 64", method="mfd", loss=MARKS, retention=0.5),
}
QGIS = [
    (
        "DEM=<dem.tif FILLED=>filled.tif DIRECTION=>direction.tif ACCUMULATION=>accumulation.tif",
        "flow <dem.tif -o >",
    ),
    (
        "DEM=<west.tif TILES=<dem.tif FOLDER=> METHOD=2 EXPONENT=2 UNITS=km2 WEIGHTS=<coarse.tif "
        "RESAMPLE=true ENCODING=ldd COMPRESS=lzw MEMORY=4G WORKERS=1 CLUSTER_SIZE=16",
        "flow <west.tif <dem.tif -o > --method mfd --exponent 2 --units km2 --weights <coarse.tif "
        "--resample --encoding ldd --compress lzw --cluster-size 16",
    ),
    (
        "DEM=<dem.tif FOLDER=> LOSS_RASTER=<loss.tif RETENTION=0.25",
        "flow <dem.tif -o > --loss <loss.tif --retention 0.25",
    ),
]
