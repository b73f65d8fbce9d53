from tests.cases.forms import FINER, MARKS, case, folder

BUDGET = {
    "length": case(".tif", "pits", upstream=True),
    "length: upstream": case(".tif", "voids, spiral 64", folder(), upstream=True),
    "length: downstream": case(".tif", "pits, spiral 64", folder(), downstream=True),
    "length: to stream": case(".tif", "pits, spiral 64", folder(), to_stream=True, threshold="1m2"),
    "length: weighted": case(
        ".tif", "pits 64", folder(), to_stream=True, streams=MARKS, weights=MARKS
    ),
    "length: finer weights": case(
        ".tif", "pits", folder(), upstream=True, weights=FINER, resample=True
    ),
}
QGIS = [
    ("INPUT=<dem.tif OUTPUT=>o.tif", "length <dem.tif --upstream -o >o.tif"),
    ("INPUT=<dem.tif TOWARD=downstream OUTPUT=>o.tif", "length <dem.tif --downstream -o >o.tif"),
    (
        "FOLDER=<flow TOWARD=2 THRESHOLD=30 WEIGHTS=<rain.tif OUTPUT=>o.tif",
        "length <flow --to-stream --threshold 30 --weights <rain.tif -o >o.tif",
    ),
]
