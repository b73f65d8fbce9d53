from tests.cases.forms import case, folder, its

BUDGET = {
    "plot": case(".png", "pits 64", size=400),
    "plot: folder": case(".png", "pits 64", folder(method="dinf"), dem=its("dem"), size=400),
}
QGIS = [
    (
        "FOLDER=<flow TITLE=-it's SIZE=400 THRESHOLD=30 OUTPUT=>o.png",
        "plot <flow --title=-it's --size 400 --threshold 30 -o >o.png",
    ),
]
