from tests.cases.forms import case, folder, its, points

BUDGET = {
    "plot": case(".png", "pits 64", size=400),
    "plot: folder": case(".png", "pits 64", folder(method="dinf"), dem=its("dem"), size=400),
    "plot: zoom": case(".png", "pits 64", folder(), overlay=points(50), zoom=points(9), size=400),
}
QGIS = [
    (
        "FOLDER=<flow TITLE=-it's SIZE=400 THRESHOLD=30 OUTPUT=>o.png",
        "plot <flow --title=-it's --size 400 --threshold 30 -o >o.png",
    ),
    (
        "INPUT=<dem.tif OVERLAY=<pond.gpkg+<points.gpkg ZOOM=500100,500600,4999500,4999900 "
        "SIZE=400 OUTPUT=>o.png",
        "plot <dem.tif --overlay <pond.gpkg --overlay <points.gpkg "
        "--zoom 500100,4999500,500600,4999900 --size 400 -o >o.png",
    ),
]
