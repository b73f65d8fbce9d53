from tests.cases.forms import DIRECTIONS, FINER, MARKS, case, folder

BUDGET = {
    "upstream": case(".tif", "pits, voids 64, hills", values=MARKS),
    "upstream: folder": case(".tif", "spiral 64", folder(), values=MARKS, stat="min"),
    "upstream: resampled": case(
        ".tif", "pits", None, direction=DIRECTIONS, values=FINER, resample=True
    ),
}
QGIS = [
    (
        "FOLDER=<flow VALUES=<coarse.tif RESAMPLE=true STAT=max OUTPUT=>o.tif",
        "upstream <flow --values <coarse.tif --resample --stat max -o >o.tif",
    ),
]
