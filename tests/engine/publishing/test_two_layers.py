"""Two vector outputs of one job, in one GeoPackage or in two."""

import pyogrio
import pytest
import shapely

import hydrogrid
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.publishing.output_layer import LayerOutput
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.jobs.vector_output import wants_vector, write_features
from hydrogrid.options import Settings
from tests.rasters import everything_in, hills, write


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_dem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("dem.tif", hills(5, 5))


def two(main, paths, **options):
    settings, outputs = Settings.of(options), {"main": main, "routes": paths}
    assert wants_vector(main) and wants_vector(paths)
    with Job("two", open_main("dem.tif", settings), Needs(), settings, outputs, 0) as job:
        return [
            write_features(job, key, "Point", {"n": int}, [([shapely.Point(n, n)], {"n": [n]})])
            for n, key in enumerate(outputs)
        ]


@pytest.mark.parametrize(
    ("main", "paths", "layer", "expected"),
    [
        ("a.gpkg", "a.gpkg", None, ["a", "routes"]),
        ("a.gpkg", "a.gpkg", "first", ["first", "routes"]),
        ("a.gpkg", "b.gpkg", "first", ["first", "b"]),
        ("a.gpkg|layername=x/y.z", "a.gpkg|layername=2nd", None, ["x/y.z", "2nd"]),
    ],
)
def test_each_output_is_its_own_layer(main, paths, layer, expected):
    results = two(main, paths, layer=layer)
    assert [result.layer for result in results] == expected
    assert [result.to_geopandas()["n"].tolist() for result in results] == [[0], [1]]
    assert results[0].stats["layers"] == dict(zip(["main", "routes"], expected, strict=True))
    with pytest.raises(hydrogrid.OutputError, match="exists already"):
        two(main, paths, layer=layer)
    two(main, paths, layer=layer, overwrite=True)


def test_names_that_clash_or_name_no_layer_are_refused(tmp_path):
    with pytest.raises(hydrogrid.OutputError, match="is given for two outputs"):
        two("Routes.gpkg", "Routes.gpkg")
    with pytest.raises(hydrogrid.OptionError, match="names no layer of a GeoPackage"):
        two("a.gpkg", "b.shp|layername=b")
    assert everything_in(tmp_path) == ["dem.tif"]


def test_a_rerun_adds_the_layer_that_was_cut_off(tmp_path, monkeypatch):
    def cut_off(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(LayerOutput, "_join", cut_off)
        two("a.gpkg", "a.gpkg")
    two("a.gpkg", "a.gpkg")
    assert pyogrio.list_layers("a.gpkg")[:, 0].tolist() == ["a", "routes"]
    assert everything_in(tmp_path) == ["a.gpkg", "dem.tif"]
