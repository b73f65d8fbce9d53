from tests.cases.forms import LINKS, MARKS, A, B, C, case, file, its, points

BUDGET = {
    "cost": case(".tif", "pits, spiral 64, hills", source=points(2), method="queue"),
    "cost: paths": case(".tif", "hills", source=points(1), to=points(3), path=file("paths.gpkg")),
    "cost: free ground": case(".tif", "pits 64", its("free_ground"), source=points(2), **LINKS),
    "cost: walk": case(".tif", "pits, pits 64", sources=MARKS, walk=True, **LINKS),
    "cost: separator": case(".tif", "pits", source=points(2), method="separator", cluster_size=32),
    "cost: hierarchy": case(".tif", "pits", source=points(2), method="hierarchy", cluster_size=32),
}
QGIS = [
    (
        f"FRICTION=<dem.tif WALK=true SOURCE={A} DESTINATIONS=<points.gpkg OUTPUT=>o.tif "
        "BACKLINK=>b.tif ALLOCATION=>a.tif PATH=>p.geojson",
        f"cost <dem.tif --walk --source {A} --to {B} --to {C} -o >o.tif --backlink >b.tif "
        "--allocation >a.tif --path >p.geojson",
    ),
    (
        "FRICTION=<rain.tif SOURCE_RASTER=<marks.tif MAX_COST=900 OUTPUT=>o.tif",
        "cost <rain.tif --sources <marks.tif --max-cost 900 -o >o.tif",
    ),
]
