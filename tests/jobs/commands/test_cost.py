import numpy as np
import pyogrio.raw
import pyproj
import pytest
import rasterio
import shapely
from affine import Affine
from skimage.graph import MCP_Geometric

import hydrogrid
from hydrogrid.cli import run
from hydrogrid.graph.edges import Edges

GRID = {"transform": Affine(3, 0, 500000, 0, -4, 5000000), "crs": "EPSG:32632"}
STEPS = {1: (0, 1), 64: (-1, 0), 16: (0, -1), 4: (1, 0)}
STEPS |= {128: (-1, 1), 32: (-1, -1), 8: (1, -1), 2: (1, 1)}
STARTS = [(2, 3), (17, 20), (9, 0)]


def xy(row, col):
    return 500000 + 3 * (col + 0.5), 5000000 - 4 * (row + 0.5)


def surface(seed, choices=None):
    random, shape = np.random.default_rng(seed), (21, 26)
    cells = random.choice(choices, shape) if choices else random.uniform(0.1, 9, shape)
    cells[random.random(shape) < 0.25] = np.nan
    cells[tuple(np.transpose(STARTS))] = 1
    return cells


def cost(cells, **options):
    if "sources" not in options:
        options.setdefault("source", [xy(*cell) for cell in STARTS])
    return hydrogrid.cost_distance(cells, **GRID, **options)


def textbook_backlinks(friction, distances):
    tight = {}
    for v in map(tuple, np.argwhere(np.isfinite(distances))):
        tight[v] = []
        for code, (down, across) in STEPS.items():
            u, length = (v[0] + down, v[1] + across), np.hypot(4 * down, 3 * across)
            if 0 <= u[0] < friction.shape[0] and 0 <= u[1] < friction.shape[1]:
                step = (length * friction[u] + length * friction[v]) / 2
                tight[v] += [(code, u)] * bool(distances[u] + step == distances[v])
    links = dict.fromkeys(STARTS, 0)
    for v, around in tight.items():
        for code, u in around:
            if distances[u] < distances[v]:
                links.setdefault(v, code)
    for _ in tight:
        links = {
            v: code for v in tight.keys() - links for code, u in tight[v][::-1] if u in links
        } | links
    codes = np.full(friction.shape, 255)
    codes[tuple(np.transpose(list(links)))] = list(links.values())
    return codes


@pytest.mark.parametrize("seed", range(3))
def test_equals_scikit_image_whatever_the_clusters_and_workers(seed, tmp_path):
    friction = surface(seed)
    expected, _ = MCP_Geometric(np.nan_to_num(friction, nan=-1), sampling=(4, 3)).find_costs(STARTS)
    whole = np.asarray(cost(friction))
    np.testing.assert_allclose(whole, np.where(np.isinf(expected), np.nan, expected), rtol=1e-12)
    for side, workers in ((4, 3), (8, 1)):
        found = cost(friction, cluster_size=side, workers=workers, scratch=tmp_path)
        np.testing.assert_array_equal(np.asarray(found), whole)
    near = cost(friction, cluster_size=4, max_cost=60)
    np.testing.assert_array_equal(np.asarray(near), np.where(whole <= 60, whole, np.nan))


@pytest.mark.parametrize("side", [4, 8, 32])
@pytest.mark.parametrize("choices", [None, [0.0], [0.0, 0.0, 1.0]])
def test_backlinks_and_allocation(side, choices):
    friction = surface(side, choices)
    result = cost(friction, cluster_size=side, backlink=True, allocation=True)
    links = np.asarray(result.backlink)
    np.testing.assert_array_equal(links, textbook_backlinks(friction, np.asarray(result)))
    expected = np.zeros(links.shape)
    for start in map(tuple, np.argwhere(links != 255)):
        cell = start
        while links[cell]:
            cell = tuple(np.add(cell, STEPS[links[cell]]))
        expected[start] = STARTS.index(cell) + 1
    np.testing.assert_array_equal(np.asarray(result.allocation), expected)


@pytest.mark.parametrize("method", ["separator", "hierarchy"])
@pytest.mark.parametrize("options", [{}, {"max_cost": 60}, {"walk": True}])
def test_methods_agree(method, options):
    found = cost(surface(5), cluster_size=4, method=method, **options)
    np.testing.assert_allclose(np.asarray(found), np.asarray(cost(surface(5), **options)), 1e-12)


def test_the_search_reads_only_clusters_in_reach(monkeypatch):
    read, block = set(), Edges.block
    monkeypatch.setattr(Edges, "block", lambda self, at: read.add(at) or block(self, at))
    cost(np.ones((64, 64)), source=xy(0, 0), max_cost=25, cluster_size=8)
    assert read == {0, 1}


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_limit_cuts_the_distances_off_and_spares_the_rest_of_the_input(on_disk, tmp_path):
    friction, options = np.random.default_rng(0).uniform(1, 2, (200, 200)), {"cluster_size": 8}
    whole = cost(friction, source=xy(20, 20), **options).distance.read()
    options |= {"scratch": tmp_path} if on_disk else {}
    near = cost(friction, source=xy(20, 20), max_cost=60, workers=2, **options)
    np.testing.assert_array_equal(near.distance, np.where(whole <= 60, whole, np.nan))
    assert on_disk or near.stats["bytes_read"] < friction.nbytes / 8


def test_sources_as_a_raster_or_features():
    marks = np.zeros((8, 8), np.int32)
    marks[:, 0], marks[:, 7] = 70, 9
    lines = [shapely.LineString([xy(0, col), xy(7, col)]) for col in (0, 7)]
    for sources, names in ((marks, [70, 9]), (lines, [1, 2])):
        result = cost(np.ones((8, 8)), sources=sources, allocation=True, cluster_size=4)
        assert np.asarray(result).tolist() == [[0, 3, 6, 9, 9, 6, 3, 0]] * 8
        assert (np.asarray(result.allocation) == np.repeat(names, 4)).all()


def test_degrees_give_metres():
    transform = Affine(0.001, 0, 9.9995, 0, -0.001, 60.0005)
    result = hydrogrid.cost_distance(
        np.ones((20, 20)), source=(10, 60), transform=transform, crs="EPSG:4326", cluster_size=8
    )
    metres = pyproj.Geod(ellps="WGS84").inv([10, 10], [60, 60], [10.019, 10], [60, 59.981])[2]
    np.testing.assert_allclose(np.asarray(result)[[0, 19], [19, 0]], metres, rtol=1e-7)


@pytest.mark.parametrize(("z_unit", "slope"), [(None, 0.1), ("ft", 0.03048)])
def test_walking_is_slower_uphill(z_unit, slope):
    heights = 0.3 * np.arange(11.0)[None]
    result = cost(heights, source=xy(0, 5), walk=True, z_unit=z_unit, cluster_size=4)
    expected = 15 * 0.6 * np.exp(3.5 * np.abs(np.array([-slope, slope]) + 0.05))
    np.testing.assert_allclose(np.asarray(result)[0, [0, 10]], expected, rtol=1e-12)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson"])
def test_the_command_writes_paths(tmp_path, suffix):
    friction, out, path = tmp_path / "f.tif", tmp_path / "d.tif", tmp_path / f"p.{suffix}"
    with rasterio.open(friction, "w", "GTiff", 20, 9, 1, dtype="float32", **GRID) as file:
        file.write(np.full((1, 9, 20), 2, np.float32))
    points = ["--source", "{},{}".format(*xy(0, 0))]
    for cell in ((8, 19), (0, 0)):
        points += ["--to", "{},{}".format(*xy(*cell))]
    arguments = ["cost", friction, "-o", out, "--path", path, "--cluster-size", 4, *points]
    assert run(list(map(str, arguments))) == 0
    _, _, shapes, columns = pyogrio.raw.read(path)
    assert np.transpose(columns).tolist() == [[1, 1, 146, 73], [2, 1, 0, 0]]
    line = shapely.from_wkb(shapes[0])
    assert (line.coords[0], line.coords[-1], line.length) == (xy(0, 0), xy(8, 19), 73)


@pytest.mark.parametrize(
    ("middle", "options", "message"),
    [
        (-1, {}, "negative friction"),
        (1, {"source": xy(5, 0)}, "outside"),
        (np.nan, {"source": xy(0, 1)}, "barrier"),
        (np.nan, {"to": xy(0, 2), "path": "p.gpkg"}, "cannot be reached"),
        (1, {"to": xy(0, 2)}, "go together"),
        (1, {"method": "separator", "backlink": True}, "distances only"),
        (1, {"max_cost": -1}, "0 or more"),
    ],
)
def test_plain_errors(tmp_path, monkeypatch, middle, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hydrogrid.HydrogridError, match=message):
        cost(np.array([[1.0, middle, 1.0]]), output="d.tif", **{"source": xy(0, 0)} | options)
    assert not list(tmp_path.iterdir())
