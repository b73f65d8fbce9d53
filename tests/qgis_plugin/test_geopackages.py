"""Results that QGIS writes into a GeoPackage with other layers, which it has open."""

import os

import pyogrio
import pytest

from hydrogrid.qgis.hydrogrid_processing.flow_files import RESULTS, FlowFiles
from tests.geopackages import assert_consistent, dump, layer_names, study
from tests.rasters import everything_in, hills, write


@pytest.mark.parametrize(
    ("destination", "given", "layer"),
    [
        ("{}", {}, "study"),
        ("{}", {"LAYER": "Río 1", "OUTPUT": "TEMPORARY_OUTPUT"}, "Río 1"),
        ("ogr:dbname='{}' table=\"my rivers\" (geom)", {}, "my rivers"),
    ],
)
def test_the_right_layer_is_loaded_and_styled(qgis, tmp_path, destination, given, layer):
    path = study(tmp_path / "study.gpkg")
    before, dem = dump(path), write(tmp_path / "dem.tif", hills(30, 40))
    given = given | {"INPUT": dem, "THRESHOLD": "9", "VECTOR": destination.format(path)}
    answer = qgis.run_styled("hydrogrid:streams", given)
    assert "error" not in answer, answer
    assert answer["results"]["VECTOR"] == f"{path}|layername={layer}"
    assert answer["results"]["VECTOR"] in qgis.sources()
    (lines,) = [shown for shown in qgis.layers() if shown["renderer"] == "categorizedSymbol"]
    assert lines["legend"][0] == "Order 1"
    assert layer_names(path) == ["gauges", layer] and before <= dump(path)


@pytest.mark.parametrize(
    ("second", "layer"), [("{}", "longest_path"), ("ogr:dbname='{}' table=\"ways\" (geom)", "ways")]
)
def test_two_outputs_in_one_file_are_each_loaded_in_their_style(qgis, tmp_path, second, layer):
    path, dem = tmp_path / "study.gpkg", write(tmp_path / "dem.tif", hills(9, 12))
    given = {"INPUT": dem, "VECTOR": path, "LONGEST_PATH": second.format(path)}
    answer = qgis.run_styled("hydrogrid:basins", given)
    assert "error" not in answer, answer
    sources = {"VECTOR": f"{path}|layername=study", "LONGEST_PATH": f"{path}|layername={layer}"}
    assert answer["results"] == sources and sorted(qgis.sources()) == sorted(sources.values())
    lines, areas = qgis.layers()
    assert lines["widths"] == [0.6] and areas["renderer"] == "categorizedSymbol"


def test_a_layer_is_replaced_while_another_in_its_file_is_being_edited(qgis, tmp_path):
    path, dem = study(tmp_path / "study.gpkg"), write(tmp_path / "dem.tif", hills(30, 40))
    qgis.add_file(f"{path}|layername=gauges", "", "500100,4999900")
    counts = []
    for threshold in ("3", "100"):
        given = {"INPUT": dem, "THRESHOLD": threshold, "VECTOR": path}
        assert "error" not in qgis.run_styled("hydrogrid:streams", given)
        counts.append(pyogrio.read_info(path, layer="study")["features"])
        assert set(qgis.shown()) == {2, counts[-1]}  # a gauge is unsaved
    assert counts[0] > counts[1] > 2
    assert_consistent(path, "study")


@pytest.mark.parametrize("sync", [False, True])
def test_flow_s_files_are_synced_before_they_get_their_names(tmp_path, monkeypatch, sync):
    paths = {name: str(tmp_path / "new" / f"{name}.tif") for name in RESULTS}
    files, synced = FlowFiles(paths | {"FOLDER": str(tmp_path)}, "/nowhere", sync), []
    for name in RESULTS:
        (tmp_path / f"{name.lower()}.tif").write_text(name)
    last = tmp_path / "new" / "ACCUMULATION.tif"
    monkeypatch.setattr(os, "fsync", lambda fd: synced.append((os.fstat(fd).st_ino, last.exists())))
    files.deliver()
    folders = () if os.name == "nt" else last.parents[:2]  # Windows cannot sync one
    wanted = {(last.stat().st_ino, False), *((p.stat().st_ino, True) for p in folders)}
    assert wanted <= set(synced) if sync else not synced


def test_the_hidden_flow_folder_goes_with_the_ground_under_a_burn(tmp_path):
    files = FlowFiles({name: str(tmp_path / f"{name}.tif") for name in RESULTS}, "/nowhere")
    files.folder.mkdir()
    for name in (*RESULTS, "UNBURNED"):
        (files.folder / f"{name.lower()}.tif").touch()
    files.deliver()
    files.tidy()
    assert everything_in(tmp_path) == sorted(f"{name}.tif" for name in RESULTS)
