from tests.cases.forms import A, case, folder, points

BUDGET = {
    "trace": case(".gpkg", "spiral, pits, hills", source=points(20)),
    "trace: profile": case(".csv", "spiral 64, voids", folder(), source=points(2)),
}
QGIS = [
    (f"INPUT=<dem.tif SOURCE={A} OUTPUT=>o.gpkg", f"trace <dem.tif --source {A} -o >o.gpkg"),
    (
        "FOLDER=<flow SOURCES=<gauges.csv OUTPUT=>o.csv",
        "trace <flow --sources <gauges.csv -o >o.csv",
    ),
]
