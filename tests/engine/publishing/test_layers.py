"""In a GeoPackage an output is one layer, and all else in the file stays."""

import os
import shutil
import sqlite3
import subprocess
import sys
import threading
import tracemalloc
from contextlib import closing, nullcontext
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

import hydrogrid
from hydrogrid.engine.publishing.output_file import InputFile
from hydrogrid.engine.publishing.outputs import Outputs
from hydrogrid.vector.geopackage import database
from tests.geopackages import (
    add_points,
    assert_consistent,
    assert_valid,
    dump,
    layer_names,
    sql,
    study,
)
from tests.rasters import everything_in, read, write

ROW, COL = np.mgrid[:40, :41]
VALLEY = (200 - ROW + 9 * abs(COL - 20)).astype("f4")  # rows drain to column 20, and that south
ONE_RIVER, EVERY_ROW = 100, 3
MOUTH = (500205, 4999605)
LAEA = "+proj=laea +lat_0={} +lon_0=7 +ellps=GRS80"
QUESTION_MARK = "" if sys.platform == "win32" else "?"  # Windows allows none in a name
FILE = Path("study.gpkg")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(database, "LOCK_WAIT_SECONDS", 0.1)
    write("dem.tif", VALLEY)
    return tmp_path


def streams(output=FILE, threshold=ONE_RIVER, **options):
    return hydrogrid.streams("dem.tif", output, threshold=threshold, **options)


def assert_one_river(path=FILE, layer="study"):
    (line,) = shapely.from_wkb(pyogrio.raw.read(path, layer=layer)[2])
    assert line.bounds == (MOUTH[0], MOUTH[1], MOUTH[0], 4999975)  # from the third row down
    assert_consistent(path, layer)


def before_publishing(monkeypatch, action):
    """Do something once, when the work is done."""
    publish = Outputs.publish

    def late(outputs):
        monkeypatch.setattr(Outputs, "publish", publish)
        action()
        publish(outputs)

    monkeypatch.setattr(Outputs, "publish", late)


@pytest.mark.parametrize("version", ["1.0", "1.2", "1.4"])
def test_a_layer_is_added_and_replaced_and_all_else_stays(folder, version):
    before = dump(study(FILE, version))
    result = streams(threshold=EVERY_ROW)
    assert (result.layer, os.fspath(result)) == ("study", str(folder / FILE))
    assert pyogrio.read_info(FILE, layer="study")["features"] > 70
    add_points(FILE, "later")
    added = dump(FILE)
    with pytest.raises(hydrogrid.OutputError, match=r"layer STUDY exists.*--overwrite"):
        streams(layer="STUDY")
    assert dump(FILE) == added
    streams(overwrite=True)
    assert_one_river()
    assert before <= dump(FILE) and layer_names(FILE) == ["gauges", "study", "later"]
    assert len(sql(FILE, "SELECT * FROM gpkg_metadata WHERE metadata LIKE '%HYDROGRID%'")) == 1
    np.testing.assert_array_equal(read(FILE).ravel(), np.arange(64))
    assert everything_in(folder) == ["dem.tif", "study.gpkg"]


def test_gdal_s_validator_accepts_new_and_joined_files():
    write("tiles.gpkg", np.ones((8, 8), np.uint8), driver="GPKG", version="1.2")
    for version in ("1.0", "1.3"):
        add_points(f"{version}.gpkg", "gauges", dataset_options={"VERSION": version})
    streams("new.gpkg")
    for path in Path().glob("*.gpkg"):
        streams(path, layer="rivers", crs=LAEA.format(50))
        streams(path, layer="rivers", crs="+proj=eqearth", overwrite=True)
    assert_valid(*Path().glob("*.gpkg"))


@pytest.mark.parametrize("version", ["1.2", "1.4"])
def test_the_index_and_count_follow_later_edits(version):
    add_points(FILE, "gauges", dataset_options={"VERSION": version})
    streams(threshold=EVERY_ROW)
    query = "SELECT replace(name, tbl_name, '') FROM sqlite_master WHERE tbl_name = '{}'"
    assert set(sql(FILE, query.format("study"))) == set(sql(FILE, query.format("gauges")))
    line = shapely.to_wkb([shapely.LineString([(1, 2), (3, 4)])])
    pyogrio.raw.write(
        FILE, line, [], [], layer="study", geometry_type="LineString", append=True, crs="EPSG:32633"
    )
    with closing(sqlite3.connect(FILE)) as db, db:
        db.create_function("ST_IsEmpty", 1, lambda blob: False)
        for number, name in enumerate(["MinX", "MaxX", "MinY", "MaxY"]):
            db.create_function(
                f"ST_{name}", 1, lambda b, k=number: np.frombuffer(b, "<f8", 4, 8)[k]
            )
        db.execute("UPDATE study SET geom = (SELECT geom FROM study WHERE fid = 9) WHERE fid = 1")
        db.execute("UPDATE study SET fid = 1000 WHERE fid = 2")
        db.execute("DELETE FROM study WHERE fid = 3")
    assert_consistent(FILE, "study")


@pytest.mark.parametrize("name", ["Río d'Or", '"the" river', "1st.order", "(a); DROP", "batches"])
def test_a_layer_has_any_name(name):
    add_points(FILE, "gauges")
    for path in (FILE, "new.gpkg"):
        streams(path, EVERY_ROW, layer=name)
        assert_consistent(path, name)
        assert streams(path, layer=name, overwrite=True).layer == name
        assert_one_river(path, name)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("gpkg_contents", "reserves"),
        ("SQLite_x", "reserves"),
        ("rtree_gauges_geom", "reserves"),
        ("layer_styles", "reserves"),
        ("Photo", "the raster photo"),
        ("readings", "the table readings"),
        ("notes", "the table notes"),
        ("high", "the view high"),
        ("", "cannot name"),
        ("a|b", "cannot name"),
    ],
)
def test_a_name_that_is_not_for_features_is_refused_even_with_overwrite(folder, name, words):
    before = study(FILE).read_bytes()
    with pytest.raises(hydrogrid.HydrogridError, match=words):
        streams(layer=name, overwrite=True)
    assert FILE.read_bytes() == before and everything_in(folder) == ["dem.tif", "study.gpkg"]


def test_a_stem_that_cannot_be_the_name_gives_way(caplog):
    before = dump(study(Path("photo.gpkg")))
    for stem in ("gpkg_out", "photo"):
        streams(f"{stem}.gpkg", EVERY_ROW)
        streams(f"{stem}.gpkg", overwrite=True)
        assert_one_river(f"{stem}.gpkg", f"layer_{stem}")
        assert f"layer_{stem}" in caplog.text
    assert before <= dump("photo.gpkg")


@pytest.mark.parametrize("theirs", [LAEA.format(10), "EPSG:4979"])
@pytest.mark.parametrize("ours", [LAEA.format(50), "+proj=eqearth", "EPSG:32633"])
def test_each_layer_keeps_its_crs_where_numbers_clash(ours, theirs):
    add_points(FILE, "gauges", crs=theirs)
    sql(FILE, "UPDATE gpkg_spatial_ref_sys SET srs_id = 32633 WHERE srs_id = 4326")
    for name in ("one", "two"):
        streams(layer=name, crs=ours)
        assert_one_river(FILE, name)
    for name, crs in {"one": ours, "two": ours, "gauges": theirs}.items():
        assert pyproj.CRS(pyogrio.read_info(FILE, layer=name)["crs"]).equals(crs)
    assert len(sql(FILE, "SELECT DISTINCT srs_id FROM gpkg_contents")) == 2


@pytest.mark.parametrize("content", [b"", b"field notes, in plain text" * 50])
def test_a_file_that_is_no_geopackage_needs_overwrite(content):
    FILE.write_bytes(content)
    with pytest.raises(hydrogrid.OutputError, match=r"exists already.*--overwrite"):
        streams()
    assert FILE.read_bytes() == content
    streams(overwrite=True)
    assert_one_river()


def test_a_damaged_geopackage_is_left_for_its_owner():
    os.truncate(study(FILE), 9000)
    with pytest.raises(hydrogrid.OutputError, match="damaged"):
        streams(overwrite=True)
    assert FILE.stat().st_size == 9000


def cut_off_transaction(mode):
    """Leave what a program leaves that is killed while it changes the file."""
    script = f"""
import os, sqlite3
db = sqlite3.connect("{FILE}", isolation_level=None)
db.executescript('''PRAGMA journal_mode = {mode}; CREATE TABLE kept (x); PRAGMA cache_size = 1;
    BEGIN; DROP TABLE gauges; INSERT INTO kept VALUES (zeroblob(300000))''')
os._exit(0)
"""
    subprocess.run([sys.executable, "-S", "-c", script], check=True)
    assert list(Path().glob(f"{FILE}-*"))


@pytest.mark.parametrize("mode", ["WAL", "DELETE"])
def test_the_journal_of_a_deleted_file_is_not_played_into_the_new_one(folder, mode):
    study(FILE)
    cut_off_transaction(mode)
    FILE.unlink()
    streams()
    assert everything_in(folder) == ["dem.tif", "study.gpkg"] and layer_names(FILE) == ["study"]
    assert_one_river()


@pytest.mark.parametrize("mode", ["WAL", "DELETE"])
def test_a_file_with_a_cut_off_transaction_is_recovered_and_can_be_an_input(mode):
    before = dump(study(FILE))
    cut_off_transaction(mode)
    hydrogrid.watershed("dem.tif", FILE, outlets=f"{FILE}|layername=gauges", layer="areas")
    assert before <= dump(FILE) and sql(FILE, "SELECT * FROM kept") == []
    assert sql(FILE, "SELECT station, cells FROM areas") == [(7, VALLEY.size)]


def test_a_reader_in_wal_mode_sees_the_old_layer_and_then_the_new():
    streams(threshold=EVERY_ROW)
    with closing(sqlite3.connect(FILE, isolation_level=None)) as viewer:
        viewer.executescript("PRAGMA journal_mode = WAL; CREATE TABLE style (x); BEGIN")
        (old,) = viewer.execute("SELECT count(*) FROM study").fetchone()
        streams(overwrite=True)
        assert viewer.execute("SELECT count(*) FROM study").fetchone() == (old,) != (1,)
        viewer.execute("COMMIT")
        assert viewer.execute("SELECT count(*) FROM study").fetchone() == (1,)
        viewer.execute("INSERT INTO style VALUES (1)")
    assert_one_river()
    assert sql(FILE, "SELECT * FROM style") == [(1,)]


@pytest.mark.parametrize("holding", ["BEGIN IMMEDIATE", "BEGIN; SELECT * FROM notes"])
def test_a_lock_gives_a_plain_error_and_the_rerun_needs_no_new_work(folder, monkeypatch, holding):
    before = dump(study(FILE))
    with closing(sqlite3.connect(FILE, isolation_level=None)) as other:
        other.executescript(holding)
        with pytest.raises(hydrogrid.OutputError, match="locked by another program"):
            streams()
    assert dump(FILE) == before
    monkeypatch.delattr("hydrogrid.vector.geopackage.new_file.NewFile")
    assert streams().stats["resumed"]
    assert_one_river()
    assert everything_in(folder) == ["dem.tif", "study.gpkg"]


def test_a_failure_in_mid_transaction_keeps_the_old_layer(monkeypatch):
    study(FILE)
    streams(threshold=EVERY_ROW)
    before = dump(FILE)
    refusal = "BEFORE INSERT ON gpkg_metadata BEGIN SELECT RAISE(ABORT, 'not here'); END"
    sql(FILE, f"CREATE TRIGGER refusal {refusal}")
    with pytest.raises(hydrogrid.OutputError, match="not here"):
        streams(overwrite=True)
    sql(FILE, "DROP TRIGGER refusal")
    assert dump(FILE) == before


def test_a_file_that_appears_during_the_run_is_joined(monkeypatch):
    before_publishing(monkeypatch, lambda: add_points(FILE, "gauges"))
    streams()
    assert layer_names(FILE) == ["gauges", "study"]


@pytest.mark.parametrize("output", ["study.gpkg", "study.geojson"])
def test_an_output_that_appears_during_the_run_needs_overwrite(monkeypatch, output):
    before_publishing(monkeypatch, lambda: add_points(output, "study"))
    with pytest.raises(hydrogrid.OutputError, match="exists already"):
        streams(output)
    assert pyogrio.read_info(output)["geometry_type"] == "Point"
    assert streams(output, overwrite=True).stats["resumed"]
    assert pyogrio.read_info(output)["geometry_type"] == "LineString"


def test_two_runs_add_different_layers_at_once(folder, monkeypatch):
    def others():
        with pytest.raises(hydrogrid.OutputError, match="Another run"):
            streams(layer="ONE", scratch="work")
        streams(layer="two", scratch="work")

    before_publishing(monkeypatch, others)
    streams(layer="one", scratch="work")
    assert layer_names(FILE) == ["two", "one"]
    assert everything_in(folder) == ["dem.tif", "study.gpkg"]


def test_a_run_waits_for_a_lock_that_is_soon_released(monkeypatch):
    monkeypatch.setattr(database, "LOCK_WAIT_SECONDS", 60)
    with closing(sqlite3.connect(study(FILE), check_same_thread=False)) as other:
        other.execute("BEGIN IMMEDIATE")
        release = threading.Timer(0.3, other.rollback)
        before_publishing(monkeypatch, release.start)
        streams()
        release.join()
    assert_one_river()


def test_a_layer_is_copied_without_being_held_in_memory():
    study(FILE)
    outputs = Outputs({"lines": FILE})
    outputs.claim([], None, overwrite=False)
    lines = shapely.to_wkb([shapely.linestrings(np.ones((2000, 2)).cumsum(axis=0))] * 500)
    staged = outputs.by_name["lines"].staged
    about = {"geometry_type": "LineString", "crs": LAEA.format(5), "layer_metadata": {"A": "b"}}
    pyogrio.raw.write(staged, lines, [], [], **about)
    tracemalloc.start()
    outputs.publish()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    outputs.release(keep=False)
    assert peak < 2**20 < FILE.stat().st_size / 15


def test_stats_count_the_layer_and_not_the_file():
    alone = streams("alone.gpkg", layer="study").stats
    sql(study(FILE), "INSERT INTO notes VALUES (zeroblob(5000000))")
    joined = streams().stats
    assert joined["layer"] == "study"
    assert joined["relative_io_volume"] == pytest.approx(alone["relative_io_volume"], rel=0.1)


def unmarked(path, name, columns):
    """A file as versions wrote it that named the layer for the result."""
    lines = shapely.to_wkb([shapely.LineString([(0, 0), (1, 1)])] * 2)
    values = [np.ones(2)] * len(columns)
    pyogrio.raw.write(
        path, lines, values, columns, layer=name, geometry_type="LineString", crs="EPSG:32633"
    )


def test_a_layer_named_for_the_result_stays_the_output(caplog):
    unmarked(FILE, "streams", ["id", "downstream_id", "strahler", "shreve", "length_m", "area_km2"])
    add_points(FILE, "gauges")
    for threshold in (EVERY_ROW, ONE_RIVER):  # the second finds the first one's marks
        with pytest.raises(hydrogrid.OutputError, match="layer streams exists"):
            streams(threshold=threshold)
        assert streams(threshold=threshold, overwrite=True).layer == "streams"
    assert layer_names(FILE) == ["streams", "gauges"] and "earlier layer streams" in caplog.text
    assert_one_river(FILE, "streams")


def test_other_layers_called_streams_are_not_taken_for_the_output():
    unmarked("mine.gpkg", "streams", ["id", "name"])
    streams("named.gpkg", layer="streams")
    for stem in ("mine", "named"):
        before = dump(f"{stem}.gpkg")
        streams(f"{stem}.gpkg", overwrite=True)
        assert layer_names(f"{stem}.gpkg") == ["streams", stem] and before <= dump(f"{stem}.gpkg")


def test_a_file_that_is_an_input_takes_only_a_named_layer_that_is_not_the_user_s():
    before, given = dump(add_points(study(FILE), "wells")), {"outlets": f"{FILE}|layername=gauges"}
    for layer in (None, "gauges", "wells"):
        with pytest.raises(hydrogrid.OutputError, match="also an input"):
            hydrogrid.watershed("dem.tif", FILE, layer=layer, overwrite=True, **given)
    areas = hydrogrid.watershed("dem.tif", FILE, layer="areas", **given)
    assert before <= dump(FILE) and areas.source.endswith("study.gpkg|layername=areas")
    with pytest.raises(hydrogrid.OutputError, match="also an input"):
        hydrogrid.cost_distance(
            "dem.tif", sources=areas.source, to=MOUTH, path=FILE, layer="areas", overwrite=True
        )


@pytest.mark.parametrize(
    ("layer_read", "allowed"), [("gauges", True), (None, True), ("RIVERS", False), ("", False)]
)
def test_our_own_layer_is_replaced_unless_it_may_be_the_one_that_is_read(layer_read, allowed):
    streams(study(FILE), layer="rivers")
    output = Outputs({"streams": FILE}, "rivers").by_name["streams"]
    with nullcontext() if allowed else pytest.raises(hydrogrid.OutputError, match="an input"):
        output.inspect([InputFile(str(FILE), layer_read)], "another run")


def test_a_dem_in_the_same_file_is_kept():
    write(FILE, VALLEY, driver="GPKG", raster_table="heights")
    for threshold in (EVERY_ROW, ONE_RIVER):
        hydrogrid.streams(FILE, FILE, threshold=threshold, layer="rivers", overwrite=True)
    assert_one_river(FILE, "rivers")
    np.testing.assert_array_equal(read(FILE), VALLEY)


@pytest.mark.parametrize("output", ["a.geojson", "a.fgb"])
def test_other_formats_with_a_name_take_the_layer_s(output):
    assert layer_names(streams(output).path) == ["streams"]
    assert layer_names(streams(output, layer="Río 1", overwrite=True).path) == ["Río 1"]


@pytest.mark.parametrize("output", ["a.shp", "a.csv", "a.tif", None])
def test_layer_is_refused_where_nothing_takes_it(folder, output):
    with pytest.raises(hydrogrid.OptionError, match="--layer names the layer in"):
        streams(output, layer="rivers")
    assert everything_in(folder) == ["dem.tif"]


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp", ".fgb", ".csv"])
def test_punctuation_in_a_path_is_no_syntax(folder, suffix):
    path = folder / "new! 50% #1" / f"a!b;c{QUESTION_MARK}{suffix}"
    streams(path, EVERY_ROW)
    streams(path, overwrite=True)
    assert {file.stem for file in path.parent.iterdir()} == {path.stem}
    for file in path.parent.iterdir():
        shutil.copy(file, f"plain{file.suffix}")
    assert pyogrio.read_info(f"plain{suffix}")["features"] == 1


def test_a_result_is_read_by_its_layer_and_another_of_ours_is_replaced_beside_it():
    river = streams(study(FILE), layer="river")
    for end, metres in (((500005, 4999605), 200), ((500105, 4999605), 100)):
        given = {"sources": river, "to": end, "path": FILE, "layer": "way", "overwrite": True}
        hydrogrid.cost_distance(write("ones.tif", np.ones(VALLEY.shape)), **given)
        assert sql(FILE, "SELECT length_m FROM way") == [(metres,)]
