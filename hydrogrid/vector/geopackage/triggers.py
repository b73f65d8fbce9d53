"""The triggers that keep a layer's spatial index and count right when somebody edits it later.

They are those of the standard's extension "RTree Spatial Indexes", which version 1.4 changed, and
GDAL's for its table of feature counts.
"""

from hydrogrid.vector.geopackage.database import Database, has_table, quoted

_VERSION_1_4 = 10400


def index_name(layer: str, geometry: str) -> str:
    return f"rtree_{layer}_{geometry}"


def create_triggers(db: Database, layer: str, geometry: str) -> None:
    """Call it once the features are in: the triggers use functions that only GIS software has."""
    query = "SELECT name FROM pragma_table_info(?) WHERE pk"
    (key,) = db.execute(query, [layer]).fetchone()
    (version,) = db.execute("PRAGMA user_version").fetchone()
    index = index_name(layer, geometry)
    bodies = _for_index(version >= _VERSION_1_4, *map(quoted, (layer, key, geometry, index)))
    triggers = {f"{index}_{event}": body for event, body in bodies.items()}
    if has_table(db, "gpkg_ogr_contents"):
        text = layer.replace("'", "''")
        for event, sign in (("insert", "+"), ("delete", "-")):
            triggers[f"trigger_{event}_feature_count_{layer}"] = (
                f"AFTER {event.upper()} ON {quoted(layer)} BEGIN UPDATE gpkg_ogr_contents "
                f"SET feature_count = feature_count {sign} 1 "
                f"WHERE lower(table_name) = lower('{text}');"
            )
    for name, body in triggers.items():
        db.execute(f"CREATE TRIGGER {quoted(name)} {body} END")


def _for_index(recent: bool, table: str, key: str, geometry: str, index: str) -> dict[str, str]:
    """Return each trigger's text by the end of its name. The names come quoted."""
    new, old = f"NEW.{geometry}", f"OLD.{geometry}"
    has, had = (f"({side} NOTNULL AND NOT ST_IsEmpty({side}))" for side in (new, old))
    lacks, lacked = (f"({side} ISNULL OR ST_IsEmpty({side}))" for side in (new, old))
    box = f"ST_MinX({new}), ST_MaxX({new}), ST_MinY({new}), ST_MaxY({new})"
    put = f"INSERT OR REPLACE INTO {index} VALUES (NEW.{key}, {box});"
    remove = f"DELETE FROM {index} WHERE id = OLD.{key};"
    reshaped = f"AFTER UPDATE OF {geometry} ON {table} WHEN OLD.{key} = NEW.{key} AND"
    renumbered = f"AFTER UPDATE ON {table} WHEN OLD.{key} != NEW.{key} AND"
    triggers = {
        "insert": f"AFTER INSERT ON {table} WHEN {has} BEGIN {put}",
        "update2": f"{reshaped} {lacks} BEGIN {remove}",
        "update5" if recent else "update3": f"{renumbered} {has} BEGIN {remove} {put}",
        "update4": f"{renumbered} {lacks} BEGIN "
        f"DELETE FROM {index} WHERE id IN (OLD.{key}, NEW.{key});",
        "delete": f"AFTER DELETE ON {table} WHEN {old} NOT NULL BEGIN {remove}",
    }
    if not recent:
        return triggers | {"update1": f"{reshaped} {has} BEGIN {put}"}
    return triggers | {
        "update6": f"{reshaped} {has} AND {had} BEGIN "
        f"UPDATE {index} SET (minx, maxx, miny, maxy) = ({box}) WHERE id = NEW.{key};",
        "update7": f"{reshaped} {has} AND {lacked} BEGIN "
        f"INSERT INTO {index} VALUES (NEW.{key}, {box});",
    }
