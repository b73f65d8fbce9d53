"""The provider in a real QGIS, against the command line."""

import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely

from hydrogrid import cli
from hydrogrid.qgis.hydrogrid_processing.commands import COMMANDS
from hydrogrid.raster.encodings import ENCODINGS
from tests.cases import INPUTS
from tests.cases import QGIS as CASES
from tests.cases.forms import A, B, C
from tests.rasters import FLOW_FILES, everything_in, hills, read, write

AWKWARD = """Río d'Or "β" [1] $HOME & 50%"""
TEMPORARY = "TEMPORARY_OUTPUT"


def in_degrees(point):
    transformer = pyproj.Transformer.from_crs(32633, 4326, always_xy=True)
    return transformer.transform(*map(float, point.split(",")))


def command(*words):
    assert cli.run([*map(str, words)]) == 0


def write_features(path, shapes):
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), [], [], geometry_type=shapes[0].geom_type, crs="EPSG:32633"
    )


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs") / AWKWARD
    folder.mkdir()
    heights = hills(60, 80).astype(np.float32)
    heights[40:42, 50:53] = np.nan
    write(folder / "dem.tif", heights)
    write(folder / "west.tif", heights[:, :30])
    write(folder / "rain.tif", hills(60, 80, seed=1) / 7)
    write(folder / "coarse.tif", hills(30, 40), transform=rasterio.Affine(20, 0, 5e5, 0, -20, 5e6))
    write(folder / "marks.tif", np.eye(60, 80, dtype=np.uint8) * (np.arange(80) % 25 == 5))
    write_features(
        folder / "points.gpkg", shapely.from_wkt([f"POINT ({p.replace(',', ' ')})" for p in (B, C)])
    )
    write_features(
        folder / "ditch.gpkg", [shapely.LineString([(500100, 4999900), (500500, 4999500)])]
    )
    (folder / "gauges.csv").write_text(f"name;x;y\nPont d'Arc;{A.replace(',', ';')}\n")
    write(folder / "classes.tif", (1 + np.indices((60, 80)).sum(0) // 9 % 4).astype(np.uint8))
    write(folder / "loss.tif", np.random.default_rng(2).uniform(0, 0.5, (60, 80)))
    write_features(folder / "pond.gpkg", [shapely.box(500280, 4999760, 500340, 4999820)])
    (folder / "stages.csv").write_text("id,stage\n1,2.5\n2,1\n3,4\n")
    (folder / "known.csv").write_text(f"name,x,y,area\nupper,{A},0.01\nlower,{B},0.004\n")
    assert len(dict(INPUTS)) == len(INPUTS), "Two commands' cases have an input of one name."
    for name, content in INPUTS:
        content(folder / name) if callable(content) else (folder / name).write_text(content)
    command("flow", folder / "dem.tif", "-o", folder / "flow")
    command("flow", folder / "dem.tif", "-o", folder / "grass", "--encoding", "grass")
    write(folder / "grass.tif", read(folder / "grass" / "direction.tif"), nodata=-32768)
    command("tile", folder / "dem.tif", "-o", folder / "dem.store")
    return folder


@pytest.fixture
def ours(tmp_path):
    (tmp_path / AWKWARD).mkdir()
    return tmp_path / AWKWARD


def assert_same_file(got, expected):
    if got.suffix == ".tif":
        with rasterio.open(got) as one, rasterio.open(expected) as other:
            np.testing.assert_array_equal(one.read(), other.read())
            assert str(one.profile) == str(other.profile)
    elif got.suffix in (".gpkg", ".geojson", ".shp", ".fgb"):
        assert len(pyogrio.list_layers(got)) == len(pyogrio.list_layers(expected))
        for layer in range(len(pyogrio.list_layers(got))):
            about, _, shapes, columns = pyogrio.raw.read(got, layer=layer)
            other = pyogrio.raw.read(expected, layer=layer)
            assert len(shapes) and list(shapes) == list(other[2])
            assert list(about["fields"]) == list(other[0]["fields"])
            np.testing.assert_equal(list(columns), list(other[3]))
    else:
        assert got.read_bytes() == expected.read_bytes()


def test_every_algorithm_is_compared_and_has_help(qgis):
    names = {line.split()[0] for _, line in CASES} | {"info"}
    assert names == {algorithm.name for algorithm in COMMANDS}
    helps = qgis.helps()
    assert set(helps) == {f"hydrogrid:{name}" for name in names}
    assert min(map(len, helps.values())) > 60


@pytest.mark.parametrize(("given", "line"), CASES, ids=[line.split()[0] for _, line in CASES])
def test_an_algorithm_gives_what_its_command_gives(qgis, inputs, ours, tmp_path, given, line):
    def place(word, outputs):
        if "+<" in word:
            return [place(part, outputs) for part in word.split("+")]
        if "=<" in word:
            return word.replace("=<", f"={inputs}/")
        return {"<": inputs, ">": outputs}[word[0]] / word[1:] if word[0] in "<>" else word

    pairs = (pair.split("=", 1) for pair in given.split())
    parameters = {name: place(value, ours) for name, value in pairs}
    answer = qgis.run_styled(f"hydrogrid:{line.split()[0]}", parameters)
    assert "error" not in answer, answer
    for layer in qgis.layers():
        assert layer["renderer"] != "singlebandgray" or "export" in line
    theirs = tmp_path / "command"
    for words in line.split(";"):
        command(*(place(word, theirs) for word in words.split()))
    written = [name for name in everything_in(ours) if not name.endswith(".aux.xml")]
    assert written == everything_in(theirs) != []
    for name in everything_in(theirs):
        if not name.endswith(".dbf"):  # it holds the date, and is read with its .shp
            assert_same_file(ours / name, theirs / name)
    named = {name: str(parameters[name]) for name in parameters if f"{name}=>" in given}
    assert named == {name: answer["results"][name].partition("|")[0] for name in named}
    assert answer["percents"] == sorted(answer["percents"]) and answer["percents"][-1] == 100


@pytest.mark.parametrize(("given", "flags"), [({}, []), ({"METHOD": 2}, ["--method", "mfd"])])
def test_info_gives_what_its_command_gives(qgis, inputs, capsys, given, flags):
    results = qgis.run("hydrogrid:info", {"INPUT": inputs / "dem.tif", **given})["results"]
    command("info", inputs / "dem.tif", "--json", *flags)
    got, expected = json.loads(results["JSON"]), json.loads(capsys.readouterr().out)
    del got["memory_bytes"], expected["memory_bytes"]  # it counts the process that asks
    assert got == expected
    assert (results["ROWS"], results["COLS"]) == (60, 80)


def test_a_point_clicked_in_another_crs_is_the_same_cell(qgis, inputs, ours):
    clicked = "{},{} [EPSG:4326]".format(*in_degrees(A))
    command("watershed", inputs / "flow", "--outlet", A, "--snap", 0, "-o", ours / "expected.tif")
    for name, source in (("INPUT", "dem.tif"), ("FOLDER", "flow")):
        given = {name: inputs / source, "OUTLET": clicked, "SNAP": 0, "OUTPUT": ours / "got.tif"}
        assert "error" not in qgis.run("hydrogrid:watershed", given)
        assert_same_file(ours / "got.tif", ours / "expected.tif")


def test_only_selected_features_of_a_layer_without_a_file_are_used(qgis, inputs, ours):
    layer = qgis.add_points("EPSG:4326", {"Pont d'Arc": in_degrees(A), "other": in_degrees(B)})
    given = {"FOLDER": inputs / "flow", "OUTLETS": layer, "VECTOR": ours / "o.gpkg"}
    qgis.run_on_selection("hydrogrid:watershed", given, "OUTLETS", "name <> 'other'")
    command("watershed", inputs / "flow", "--outlet", A, "-o", ours / "expected.gpkg")
    _, _, shapes, (names,) = pyogrio.raw.read(ours / "o.gpkg", columns=["name"])
    assert list(names) == ["Pont d'Arc"]
    assert list(shapes) == list(pyogrio.raw.read(ours / "expected.gpkg")[2])


@pytest.mark.parametrize(
    ("subset", "unsaved", "outlets"),
    [("", None, [B, C]), ("fid = 2", None, [C]), ("", A, [A, B, C])],
)
def test_the_filter_and_unsaved_edits_of_a_layer_count(
    qgis, inputs, ours, subset, unsaved, outlets
):
    layer = qgis.add_file(shutil.copy(inputs / "points.gpkg", ours), subset, unsaved)
    given = {"FOLDER": inputs / "flow", "OUTLETS": layer, "VECTOR": ours / "got.gpkg"}
    assert "error" not in qgis.run("hydrogrid:watershed", given)
    flags = [f"--outlet={point}" for point in outlets]
    command("watershed", inputs / "flow", *flags, "-o", ours / "want.gpkg")
    got, expected = (sorted(pyogrio.raw.read(ours / n)[2]) for n in ("got.gpkg", "want.gpkg"))
    assert got == expected and len(got) == len(outlets)


def test_open_layers_follow_their_replaced_files(qgis, inputs, ours):
    given = {"FOLDER": inputs / "flow", "VECTOR": ours / "o.gpkg", "OUTPUT": ours / "o.tif"}
    seen = []
    for threshold in ("3", "200"):
        assert "error" not in qgis.run_styled("hydrogrid:streams", given | {"THRESHOLD": threshold})
        seen.append({len(pyogrio.raw.read(ours / "o.gpkg")[2]), read(ours / "o.tif").max()})
        assert set(qgis.shown()) == seen[-1]
    assert not seen[0] & seen[1]


def test_the_crs_and_nodata_set_on_a_layer_count(qgis, inputs, ours):
    layer = qgis.add_raster(inputs / "dem.tif", "EPSG:32634", 60)
    qgis.run("hydrogrid:fill", {"DEM": layer, "OUTPUT": ours / "got.tif"})
    command("fill", inputs / "dem.tif", "--crs=EPSG:32634", "--nodata=60", "-o", ours / "want.tif")
    assert_same_file(ours / "got.tif", ours / "want.tif")


def test_a_dialog_that_is_left_alone_adds_no_option(qgis, inputs):
    qgis.add_raster(inputs / "dem.tif", "EPSG:32633", -1)
    answer = qgis.run_dialog("hydrogrid:flow")
    flags = {word.partition("=")[0] for word in shlex.split(answer["commands"][0])[2:-1]}
    assert flags == {"--nodata", "--overwrite", "--output", "--"}
    assert set(answer["results"]) == {"FILLED", "DIRECTION", "ACCUMULATION"}


@pytest.mark.parametrize("dialog", ["labels", "modeller_labels"])
def test_what_is_required_does_not_say_optional(qgis, dialog):
    labels = getattr(qgis, dialog)("hydrogrid:watershed")
    for name in ("INPUT", "FOLDER", "OUTLET", "OUTLETS", "VECTOR"):
        assert "optional" not in labels[name]
    assert labels["OUTPUT"].endswith("[optional]")


TWO_FORMS = [c.name for c in COMMANDS if sum(o.flag == "--output" for o in c.outputs) > 1]


@pytest.mark.parametrize("name", TWO_FORMS)
def test_a_raster_and_features_take_one_run_and_are_those_of_two(
    qgis, inputs, ours, tmp_path, name
):
    options = {
        "flood": {"LEVEL": 70},
        "streams": {"THRESHOLD": "30"},
        "subcatchments": {"THRESHOLD": "30"},
        "watershed": {"OUTLET": A},
    }.get(name, {}) | {"VOIDS": "bridge"}
    given = {"DEM" if name == "lakes" else "INPUT": inputs / "dem.tif", **options}
    answer = qgis.run(
        f"hydrogrid:{name}", given | {"OUTPUT": ours / "o.tif", "VECTOR": ours / "o.gpkg"}
    )
    assert "error" not in answer and len(answer["commands"]) == 1, answer
    assert everything_in(ours) == ["o.gpkg", "o.tif"]
    flags = [f"--{key.lower()}={value}" for key, value in options.items()]
    for file in everything_in(ours):
        command(name, inputs / "dem.tif", *flags, "-o", tmp_path / file)
        assert_same_file(ours / file, tmp_path / file)


def test_beside_whole_catchments_the_raster_has_each_outlet_s_own_part(qgis, inputs, ours):
    given = {"FOLDER": inputs / "flow", "OUTLETS": inputs / "points.gpkg", "WHOLE": True}
    given |= {"DESCRIBE": True, "OUTPUT": ours / "o.tif", "VECTOR": ours / "o.gpkg"}
    assert "error" not in qgis.run("hydrogrid:watershed", given)
    command("watershed", inputs / "flow", "--outlets", given["OUTLETS"], "-o", ours / "own.tif")
    assert_same_file(ours / "o.tif", ours / "own.tif")


def test_a_large_raster_gets_overviews_if_it_is_loaded(qgis, ours):
    given = {"DEM": write(ours / "dem.tif", hills(9, 1100).astype(np.float32))}
    qgis.run_styled("hydrogrid:slope", given | {"OUTPUT": ours / "small.tif"})
    before = qgis.set_large(9000)
    try:
        qgis.run_styled("hydrogrid:slope", given | {"OUTPUT": ours / "loaded.tif"})
        qgis.run("hydrogrid:slope", given | {"OUTPUT": ours / "unseen.tif"})
    finally:
        qgis.set_large(before)
    command("tile", given["DEM"], "-o", ours / "dem.store")  # whose size QGIS cannot tell
    qgis.run_styled("hydrogrid:export", {"INPUT": ours / "dem.store", "OUTPUT": ours / "store.tif"})
    for name in ("small", "loaded", "unseen", "store"):
        with rasterio.open(ours / f"{name}.tif") as written:
            assert bool(written.overviews(1)) == (name in ("loaded", "store"))


def test_columns_are_named_after_layers_and_a_raster_may_go_beside_them(qgis, inputs, ours):
    rain = qgis.add_raster(inputs / "rain.tif", "EPSG:32633", -1, "Rain (2020)")
    given = {"FOLDER": inputs / "flow", "VECTOR": ours / "o.gpkg", "OUTPUT": ours / "o.tif"}
    assert "error" not in qgis.run("hydrogrid:basins", given | {"SUMMARIZE": [rain]})
    assert "Rain_2020_mean" in pyogrio.read_info(ours / "o.gpkg")["fields"]
    assert read(ours / "o.tif").max() == pyogrio.read_info(ours / "o.gpkg")["features"]
    twice = qgis.run("hydrogrid:basins", given | {"SUMMARIZE": [rain, rain]})
    assert "two layers are called Rain_2020" in twice["error"]


def test_an_extent_in_another_crs_and_a_layer_without_a_file_are_drawn(qgis, inputs, ours):
    (west, south), (east, north) = in_degrees(B), in_degrees(C)
    given = {"FOLDER": inputs / "flow", "ZOOM": f"{west},{east},{south},{north} [EPSG:4326]"}
    given |= {"OVERLAY": [qgis.add_points("EPSG:4326", {"bridge": in_degrees(A)})]}
    answer = qgis.run("hydrogrid:plot", given | {"OUTPUT": ours / "o.png"})
    assert "error" not in answer, answer
    flags = dict(word.partition("=")[::2] for word in shlex.split(answer["commands"][0]))
    np.testing.assert_allclose(json.loads(f"[{flags['--zoom']}]"), json.loads(f"[{B},{C}]"), 0, 1)
    assert list(pyogrio.raw.read(flags["--overlay"])[3][0]) == ["bridge"]
    given["OVERLAY"] = [qgis.add_points("EPSG:4326", {})]
    answer = qgis.run("hydrogrid:plot", given | {"OUTPUT": ours / "bare.png"})
    assert "The overlay gauges has no features" in answer["warnings"][0]
    assert (ours / "bare.png").exists()


def test_errors_and_notices_are_in_the_words_of_hydrogrid(qgis, inputs, ours, capsys):
    given = {"FRICTION": inputs / "dem.tif", "SOURCE": "1,2", "OUTPUT": ours / "o.tif"}
    error = qgis.run("hydrogrid:cost", given)["error"]
    cli.run(["cost", str(inputs / "dem.tif"), "--source=1,2", "-o", str(ours / "o.tif")])
    assert capsys.readouterr().err == f"Error: {error}\n"
    assert everything_in(ours) == []
    answer = qgis.run("hydrogrid:flow", {"DEM": write(ours / "bare.tif", hills(9, 9), crs=None)})
    assert any("no CRS" in warning for warning in answer["warnings"]) and answer["phases"]


@pytest.mark.parametrize(
    ("algorithm", "given", "words"),
    [
        ("flow", {"DEM": "dem.tif", "FILLED": "dem.tif"}, "is also an input"),
        ("flow", {"DEM": "dem.tif", "FILLED": "a.tif", "DIRECTION": "a.tif"}, "two outputs"),
        ("flow", {"DEM": "dem.tif", "FILLED": "a.asc"}, "ends in .tif"),
        ("flow", {"DEM": "dem.tif", "FILLED": "old.tif", "OVERWRITE": False}, "exists already"),
        ("flow", {"DEM": "old.tif", "ACCUMULATION": "new/a.tif"}, "not a raster"),
        ("flow", {"DEM": "missing.tif"}, "missing.tif"),
        ("flow", {}, "Give Elevation (DEM)"),
        ("basins", {"INPUT": "dem.tif"}, "Choose an output"),
        ("basins", {"OUTPUT": "a.tif"}, "Give one of"),
        ("basins", {"INPUT": "dem.tif", "DIRECTION": "dem.tif", "OUTPUT": "a.tif"}, "only one of"),
    ],
)
def test_a_mistake_is_named_and_harms_no_file(qgis, inputs, ours, algorithm, given, words):
    shutil.copy(inputs / "dem.tif", ours)
    (ours / "old.tif").write_text("old")
    given = {name: value and ours / value for name, value in given.items()}
    assert words in qgis.run(f"hydrogrid:{algorithm}", given)["error"]
    assert everything_in(ours) == ["dem.tif", "old.tif"]
    assert (ours / "dem.tif").read_bytes() == (inputs / "dem.tif").read_bytes()
    assert (ours / "old.tif").read_text() == "old"


def test_flow_replaces_a_file_and_its_overviews_and_keeps_its_folder_whole(qgis, inputs, ours):
    for name in ("a.tif", "a.tif.ovr"):
        (ours / name).write_text("old")
    given = {"DEM": inputs / "dem.tif", "ACCUMULATION": ours / "a.tif", "FOLDER": ours / "f"}
    qgis.run("hydrogrid:flow", given)
    assert everything_in(ours) == ["a.tif", "f", *(f"f/{name}" for name in FLOW_FILES)]
    assert_same_file(ours / "a.tif", inputs / "flow" / "accumulation.tif")


@pytest.mark.skipif(sys.platform != "linux", reason="children are found in /proc")
@pytest.mark.parametrize("in_background", [True, False], ids=["toolbox", "batch"])
def test_cancelling_ends_the_child_and_leaves_no_output(qgis, ours, in_background):
    dem = write(ours / "dem.tif", hills(1000, 1000).astype(np.float32))
    given = {"DEM": dem, "ACCUMULATION": ours / "a.tif", "CLUSTER_SIZE": 8}
    answer = qgis.cancel("hydrogrid:flow", given, in_background)
    assert len(answer["running"]) == 1 and answer["left"] == []
    assert not (ours / "a.tif").exists()


def test_the_child_is_clear_of_the_libraries_of_qgis_and_follows_the_setting(qgis, inputs, ours):
    stand_in = ours / "hydrogrid"
    stand_in.write_text('#!/bin/sh\nenv > "$0.env"\necho "Error: stood in" >&2\nexit 1\n')
    stand_in.chmod(0o755)
    names = "PYTHONHOME PYTHONPATH PROJ_LIB PROJ_DATA GDAL_DATA GDAL_DRIVER_PATH LD_LIBRARY_PATH"
    before = qgis.set_variables(dict.fromkeys(names.split(), "/of/qgis") | {"MINE": "kept"})
    try:
        assert "results" in qgis.run("hydrogrid:info", {"INPUT": inputs / "dem.tif"})
        qgis.set_path(stand_in)
        assert qgis.run("hydrogrid:info", {"INPUT": inputs / "dem.tif"})["error"] == "stood in"
        seen = (ours / "hydrogrid.env").read_text()
        assert "MINE=kept" in seen and "/of/qgis" not in seen
        stand_in.unlink()
        error = qgis.run("hydrogrid:info", {"INPUT": inputs / "dem.tif"})["error"]
        assert "cannot be run" in error and "hydrogrid qgis install" in error
    finally:
        qgis.set_path("")
        qgis.set_variables(before)


def test_compiling_moves_the_bar_between_the_phases_and_is_no_warning(qgis, inputs, ours):
    lines = ["Compiling kernels.", "progress 0 fill", "progress 20 compiling kernels for slope"]
    lines += ["progress 80 compiling kernels for slope", "progress 50 fill", "progress 0 flats"]
    lines += ["progress 100 compiling kernels for slope", "progress 0 write"]
    stand_in = ours / "hydrogrid"
    stand_in.write_text(f"#!/bin/sh\nprintf '%s\\n' {shlex.join(lines)} >&2\n")
    stand_in.chmod(0o755)
    qgis.set_path(stand_in)
    try:
        answer = qgis.run("hydrogrid:slope", {"DEM": inputs / "dem.tif"})
    finally:
        qgis.set_path("")
    assert answer["phases"] == [
        "Fill",
        "Compiling kernels for slope",
        "Flats (compiling kernels)",
        "Write",
    ]
    assert answer["percents"][-7:] == pytest.approx([10, 40, 45, 50, 60, 68, 100])
    assert answer["warnings"] == []


def test_the_water_balance_of_rain_is_in_the_log(qgis, inputs):
    answer = qgis.run("hydrogrid:rain", {"DEM": inputs / "dem.tif", "MM": "10, 30"})
    assert [line.split(" mm")[0][-2:] for line in answer["infos"] if " mm" in line] == ["10", "30"]


def test_flow_is_loaded_with_accumulation_on_top_on_a_log_scale(qgis, inputs, ours):
    names = ("FILLED", "DIRECTION", "ACCUMULATION")
    given = {name: ours / f"{name.lower()}.tif" for name in names}
    qgis.run("hydrogrid:flow", given | {"DEM": inputs / "dem.tif", "ENCODING": "saga"}, True)
    accumulation, direction, filled = qgis.layers()
    assert 100 < read(ours / "accumulation.tif").max() <= 1000
    assert accumulation["legend"] == ["1 cell", "10 cells", "100 cells", "1,000 cells"]
    codes = ENCODINGS["saga"].codes
    assert {f"E ({codes[0]})", f"NW ({codes[5]})", "leaves (-1)"} < set(direction["legend"])
    assert filled["renderer"] == "singlebandpseudocolor"


def test_several_numbers_are_split_unless_a_comma_may_be_a_decimal_point(qgis):
    for given in ("10, 2.5, 100", "10,2.5,100", " 10 2.5; 100", [10, 2.5, 100]):
        assert qgis.values_of("numbers", given) == ["10", "2.5", "100"]
    assert qgis.values_of("numbers", 30) == ["30"]
    assert "Write 2.5 or 2, 5" in qgis.values_of("numbers", "2,5")
    assert "with a point" in qgis.values_of("numbers", "2,5; 10")


def test_water_is_clear_only_where_the_first_band_is_dry(qgis, ours):
    storms = np.array([[[0, 1e-4, 0.4, 30, np.nan]], [[9, 9, 9, 9, 9]]], np.float32)
    grid = {"width": 5, "height": 1, "transform": rasterio.Affine(1, 0, 10, 0, -1, 10)}
    with rasterio.open(
        ours / "d.tif", "w", count=2, dtype="float32", nodata=np.nan, **grid
    ) as file:
        file.write(storms)
    dry, film, shallow, deep, invalid = qgis.opacities(ours / "d.tif", "water")
    assert dry == invalid == 0 and 100 < film < shallow < deep


def test_direction_legends_use_the_codes_of_hydrogrid(qgis):
    for name, codes in qgis.direction_codes().items():
        assert tuple(codes) == (*ENCODINGS[name].codes, ENCODINGS[name].leaves[0])[: len(codes)]


def test_a_model_chains_algorithms_and_its_streams_widen_by_order(qgis, inputs, ours):
    answer = qgis.run_model(ours / "rivers.model3", inputs / "dem.tif", ours / "got.gpkg")
    assert "error" not in answer, answer
    command("streams", inputs / "dem.tif", "--threshold", 50, "-o", ours / "expected.gpkg")
    assert_same_file(ours / "got.gpkg", ours / "expected.gpkg")
    (streams,) = qgis.layers()
    highest = pyogrio.raw.read(ours / "got.gpkg", columns=["strahler"])[3][0].max()
    assert highest > 1 and streams["legend"] == [f"Order {n + 1}" for n in range(highest)]
    assert streams["widths"] == sorted(set(streams["widths"]))


def test_the_batch_dialog_runs_each_row(qgis, inputs, ours):
    names = ("dem.tif", "rain.tif")
    qgis.run_batch("hydrogrid:fill", [{"DEM": inputs / n, "OUTPUT": ours / n} for n in names])
    for name in names:
        command("fill", inputs / name, "-o", ours / f"expected {name}")
        assert_same_file(ours / name, ours / f"expected {name}")


def test_the_example_script_clips_rivers_to_a_catchment(qgis, inputs, ours):
    given = {"DEM": inputs / "dem.tif", "OUTLET": A, "THRESHOLD": "10"}
    given |= {"CATCHMENT": ours / "catchment.gpkg", "RIVERS": ours / "rivers.gpkg"}
    answer = qgis.run_script(qgis.plugin / "examples" / "catchment_and_rivers.py", given)
    assert "error" not in answer, answer
    command("watershed", inputs / "dem.tif", "--outlet", A, "-o", ours / "expected.gpkg")
    assert_same_file(ours / "catchment.gpkg", ours / "expected.gpkg")
    (catchment,), rivers = (
        shapely.from_wkb(pyogrio.raw.read(given[name])[2]) for name in ("CATCHMENT", "RIVERS")
    )
    assert len(rivers) and shapely.covers(catchment.buffer(0.01), rivers).all()


def test_qgis_process_finds_the_installed_plugin(qgis, inputs, ours):
    # Debian 12's launcher adds a flag that the program behind it does not know.
    program = shutil.which("qgis_process.bin") or shutil.which("qgis_process")
    if not program:
        pytest.skip("qgis_process is not installed")
    given = f"DEM={inputs / 'dem.tif'}", f"ACCUMULATION={ours / 'a.tif'}"
    given += "FILLED=TEMPORARY_OUTPUT", "DIRECTION=TEMPORARY_OUTPUT"
    words = [program, "run", "hydrogrid:flow", "--", *given]
    done = subprocess.run(words, env=qgis.environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert_same_file(ours / "a.tif", inputs / "flow" / "accumulation.tif")


def test_the_archive_runs_with_no_window_and_no_processing_plugin(qgis, inputs, ours):
    command("qgis", "zip", "-o", ours / "plugin.zip")
    shutil.unpack_archive(ours / "plugin.zip", ours / "plugins")
    launcher = ours / "hydrogrid"
    root = shlex.quote(str(Path(cli.__file__).parents[2]))
    python = shlex.quote(sys.executable)
    launcher.write_text(f'#!/bin/sh\nPYTHONPATH={root} exec {python} -m hydrogrid "$@"\n')
    launcher.chmod(0o755)
    program = """if True:
        import os, sys
        from qgis.core import *
        application = QgsApplication([], False)
        application.initQgis()
        sys.path.append("plugins")
        import hydrogrid_processing
        plugin = hydrogrid_processing.classFactory(None)
        plugin.initProcessing()
        flow = application.processingRegistry().createAlgorithmById("hydrogrid:flow")
        given = {"DEM": sys.argv[1], "ACCUMULATION": "-a.tif"}
        os._exit(not flow.run(given, QgsProcessingContext(), QgsProcessingFeedback())[1])
    """
    environment = qgis.environment | {"PATH": f"{ours}:/usr/bin:/bin"}
    words = [qgis.process.args[0], "-c", program, inputs / "dem.tif"]
    subprocess.run(words, env=environment, cwd=ours, check=True)
    assert_same_file(ours / "-a.tif", inputs / "flow" / "accumulation.tif")


def test_the_plugin_unloads_and_loads_again(qgis):
    assert qgis.reload_plugin() == [True, True]
    assert "hydrogrid:flow" in qgis.helps()
