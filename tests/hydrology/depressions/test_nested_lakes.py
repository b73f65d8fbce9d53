import numpy as np
import pyogrio
import pytest
import rasterio.features
import shapely

import hydrogrid
from tests import textbook_conditioning as book
from tests.hydrology.depressions.test_lakes import read_table
from tests.rasters import UTM
from tests.terrains import TERRAINS, with_nodata
from tests.textbook_rain import Terrain


def check(terrain, z, path, least_area=0, least_depth=0, **options):
    """Compare the polygons, their columns and their parents with the textbook's depressions."""
    limits = {"min_area": least_area, "min_depth": least_depth}
    hydrogrid.lakes(z, path, nested=True, overwrite=True, **limits, **UTM, **options)
    about, _, shapes, columns = pyogrio.raw.read(path)
    table, shapes = dict(zip(about["fields"], columns, strict=True)), shapely.from_wkb(shapes)
    expected = {
        (each.level, each.cells.tobytes()): each
        for each in terrain.listed()
        if 100 * each.cells.sum() >= least_area and each.level - z[each.cells].min() >= least_depth
    }
    assert table["id"].tolist() == list(range(1, len(expected) + 1))
    assert shapely.is_valid(shapes).all()
    found = [None]
    for shape, level in zip(shapes, table["level"], strict=True):
        cells = rasterio.features.rasterize([shape], z.shape, transform=UTM["transform"]) > 0
        found.append(expected.pop((level, cells.tobytes())))
    for row, lake in enumerate(found[1:]):
        parent = lake.parent
        while parent and parent not in found:
            parent = parent.parent
        assert found[table["parent_id"][row]] is parent
        assert table["area_m2"][row] == 100 * lake.cells.sum()
        assert table["volume_m3"][row] == pytest.approx(lake.volume, rel=1e-12)
        assert table["max_depth"][row] == lake.level - z[lake.cells].min()
        spill = table["spill_x"][row], table["spill_y"][row]
        assert spill == UTM["transform"] * (lake.spill[1] + 0.5, lake.spill[0] + 0.5)
    return table


@pytest.mark.parametrize("name", TERRAINS)
def test_nested_lakes_equal_the_textbook(name, tmp_path):
    for side in (4, 8):
        z = TERRAINS[name](np.random.default_rng(side))
        check(Terrain(z), z, tmp_path / "nested.gpkg", cluster_size=side)


def test_small_and_shallow_depressions_are_left_out(tmp_path):
    z = np.round(TERRAINS["noise"](np.random.default_rng(1)))
    table = check(Terrain(z), z, tmp_path / "nested.gpkg", 300, 4, cluster_size=4)
    assert 0 < len(table["id"]) < len(Terrain(z).listed()) and table["parent_id"].any()


@pytest.mark.parametrize("seed", range(4))
def test_the_outermost_lakes_hold_what_lakes_finds_under_any_conditioning(seed, tmp_path):
    rng = np.random.default_rng(seed)
    z = with_nodata(rng, np.round(TERRAINS["nested_lakes"](rng)), 0.02)
    sinks, burned = (rng.random(z.shape) < 0.001) & ~np.isnan(z), rng.random(z.shape) < 0.05
    ground = book.breach(np.where(book.enclosed_voids(z), book.VERY_LOW, z - 4 * burned), 2, sinks)
    options = {"voids": "bridge", "burn": burned.astype("u1"), "burn_depth": 4, "breach": 2}
    options |= {"sinks": sinks.astype("u1"), "cluster_size": 4 << seed % 2}
    table = check(Terrain(ground, sinks=sinks, bed=z), z, tmp_path / "nested.gpkg", **options)
    plain = read_table(hydrogrid.lakes(z, tmp_path / "lakes.csv", **options, **UTM))
    assert table["volume_m3"][table["parent_id"] == 0].sum() == plain["volume_m3"].sum() > 0


def test_the_table_is_the_same_at_any_cluster_size(tmp_path):
    z = np.random.default_rng(0).normal(0, 3, (37, 45))
    where = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.1, 0, 10, 0, -0.1, 70)}
    texts = set()
    for side in (4, 8, 64):
        path = tmp_path / f"{side}.csv"
        hydrogrid.lakes(z, path, nested=True, cluster_size=side, **where)
        texts.add(path.read_text())
    table, plain = read_table(path), read_table(hydrogrid.lakes(z, tmp_path / "all.csv", **where))
    outermost = table["volume_m3"][table["parent_id"] == 0].sum()
    assert len(texts) == 1 and outermost == pytest.approx(plain["volume_m3"].sum(), rel=1e-11)


@pytest.mark.parametrize(
    "outputs", [{}, {"output": "a.tif"}, {"output": "a.csv", "depth": "d.tif"}]
)
def test_nested_lakes_make_no_raster(outputs, tmp_path):
    paths = {key: tmp_path / name for key, name in outputs.items()}
    with pytest.raises(hydrogrid.HydrogridError, match="Nested lakes overlap"):
        hydrogrid.lakes(np.zeros((3, 3)), nested=True, **paths)
