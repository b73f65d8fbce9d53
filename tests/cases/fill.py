from tests.cases.forms import BURN, FINER, MARKS, case, points

BUDGET = {
    "fill": case(".tif", "pits, pits 64, voids, void chessboard 64, spiral, hills"),
    "fill: sea": case(".tif", "pits, chessboard 64", sea_level=1.9),
    "fill: sinks": case(".tif", "pits, pits 64", sinks=MARKS),
    "fill: resampled sinks": case(".tif", "pits", sinks=FINER, resample=True),
    "fill: bridge": case(".tif", "voids, swallowing 64", voids="bridge"),
    "fill: burn": case(".tif", "pits, voids 64", **BURN),
    "fill: breach": case(".tif", "pits, spiral 64, hills", breach=8),
    "fill: keep": case(".tif", "pits, pits 64, voids, hills", keep_depth=0.1, keep_volume=1),
    "fill: all conditions": case(
        ".tif", "swallowing 64", sinks=points(3), voids="bridge", breach=8, sea_level=2, **BURN
    ),
}
QGIS = [
    (
        "DEM=<dem.tif KEEP_DEPTH=1 KEEP_VOLUME=200 OUTPUT=>o.tif",
        "fill <dem.tif --keep-depth 1 --keep-volume 200 -o >o.tif",
    ),
    (
        "DEM=<dem.tif OUTPUT=>o.tif SINKS=<points.gpkg VOIDS=bridge BURN=<ditch.gpkg "
        "BURN_DEPTH=2.5 BREACH=4 Z_UNIT=ft",
        "fill <dem.tif -o >o.tif --sinks <points.gpkg --voids bridge --burn <ditch.gpkg "
        "--burn-depth 2.5 --breach 4 --z-unit ft",
    ),
]
