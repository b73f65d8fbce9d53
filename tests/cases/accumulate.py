from tests.cases.forms import DIRECTIONS, FINER, MARKS, angles, case, folder

BUDGET = {
    "accumulate": case(".tif", "pits, spiral", DIRECTIONS, weights=MARKS, units="m2"),
    "accumulate: resampled": case(".tif", "pits", DIRECTIONS, weights=FINER, resample=True),
    "accumulate: angles": case(".tif", "plane, hills", angles),
    "accumulate: dinf": case(".tif", "plane, hills", folder(method="dinf")),
    "accumulate: mfd": case(".tif", "plane, voids 64", folder(method="mfd", voids="bridge")),
    "accumulate: losses": case(".tif", "plane, spiral", DIRECTIONS, loss=FINER, resample=True),
    "accumulate: angles with losses": case(".tif", "plane", angles, loss=0.1, retention=MARKS),
}
QGIS = [
    (
        "DIRECTION=<grass.tif ENCODING=grass WEIGHTS=<rain.tif OUTPUT=>o.tif",
        "accumulate <grass.tif --encoding grass --weights <rain.tif -o >o.tif",
    ),
    (
        "DIRECTION=<flow/direction.tif LOSS=0.1 RETENTION_RASTER=<loss.tif OUTPUT=>o.tif",
        "accumulate <flow/direction.tif --loss 0.1 --retention <loss.tif -o >o.tif",
    ),
]
