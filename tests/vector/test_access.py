import os

import pyogrio.raw
import pytest
import shapely

from hydrogrid.vector.access import gdal_path
from hydrogrid.vector.features import load_features

NAMES = ["new!", "a;b", "what?", "[1] #2 50%25 r\xedo", "{a", "x.zip", "x.zip!y", "zip:", "\udce9"]


def write(path, x, **options):
    shapes = shapely.to_wkb([shapely.Point(x, 0)])
    with gdal_path(path) as name:
        pyogrio.raw.write(name, shapes, [], [], geometry_type="Point", crs="EPSG:3857", **options)


@pytest.mark.skipif(os.name == "nt", reason="Windows forbids most of these names")
@pytest.mark.parametrize("suffix", [".gpkg", ".shp"])
@pytest.mark.parametrize("name", NAMES)
def test_any_path_is_created_changed_and_read(tmp_path, monkeypatch, name, suffix):
    monkeypatch.chdir(tmp_path)
    os.mkdir(name)
    for path in (f"{name}/a{suffix}", f"{name}{suffix}"):
        layer = {"layer": "a"} if suffix == ".gpkg" else {}
        write(path, 1, **layer)
        write(path, 2, append=True, **layer)
        assert os.path.isfile(path) and not os.path.islink(path)
        features = load_features(path, None)
        assert [point.x for point in features.geometries] == [1, 2]
        assert features.crs.to_epsg() == 3857
    assert len(load_features(name, None)) == 2
