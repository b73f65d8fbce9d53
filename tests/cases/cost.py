from tests.cases.forms import FINER, LINKS, MARKS, A, B, C, case, file, its, points

_CORRIDOR = {"source": points(1), "to": points(3), "corridor": file("corridor.tif")}
_SLOWED = {"walk": True, "toward": True, "source": points(2)}
_TABLE = {0: 1, 1: 2.5}

BUDGET = {
    "cost": case(".tif", "pits, spiral 64, hills", source=points(2), method="queue"),
    "cost: paths": case(".tif", "hills", source=points(1), to=points(3), path=file("paths.gpkg")),
    "cost: free ground": case(".tif", "pits 64", its("free_ground"), source=points(2), **LINKS),
    "cost: walk": case(".tif", "pits, pits 64", sources=MARKS, walk=True, **LINKS),
    "cost: corridor": case(".tif", "hills, pits 64", **_CORRIDOR),
    "cost: table": case(".tif", "pits", MARKS, source=points(2), table=_TABLE),
    "cost: slowed": case(".tif", "pits 64", **_SLOWED | _CORRIDOR, walk_friction=MARKS),
    "cost: cover": case(".tif", "hills", **_SLOWED | _CORRIDOR, walk_friction=MARKS, table=_TABLE),
    "cost: averaged": case(".tif", "pits 64", **_SLOWED, walk_friction=FINER, resample=True),
    "cost: classes": case(
        ".tif", "pits 64", **_SLOWED, walk_friction=FINER, resample=True, table=_TABLE
    ),
    "cost: separator": case(".tif", "pits", source=points(2), method="separator", cluster_size=32),
    "cost: hierarchy": case(".tif", "pits", source=points(2), method="hierarchy", cluster_size=32),
}
INPUTS = {"frictions.csv": "class,friction\n1,1\n2,1.5\n3,2\n4,4\n"}
QGIS = [
    (
        f"FRICTION=<dem.tif WALK=true TOWARD=true WALK_FRICTION=<classes.tif TABLE=<frictions.csv "
        f"SOURCE={A} DESTINATION_LAYER=<points.gpkg OUTPUT=>o.tif CORRIDOR=>c.tif PATH=>p.geojson",
        "cost <dem.tif --walk --toward --friction <classes.tif --table <frictions.csv "
        f"--source {A} --destinations <points.gpkg -o >o.tif --corridor >c.tif --path >p.geojson",
    ),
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
