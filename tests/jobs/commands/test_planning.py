"""The options of `cost` for planners, against scipy's Dijkstra."""

import errno
import itertools

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

import hydrogrid
from hydrogrid.cli import run
from tests.rasters import UTM, read, write

SHAPE = 19, 22
SOURCES, ENDS = [(2, 3), (16, 2)], [(3, 20), (17, 18), (9, 21)]
TABLE = {0: 0.0, 10: 0.7, 20: 1.3, 30: 4.1, 40: None}
PLACES = {
    "metres": {"transform": Affine(30, 0, 500000, 0, -20, 5000000), "crs": "EPSG:32633"},
    "degrees": {"transform": Affine(0.001, 0, 10, 0, -0.001, 70), "crs": "EPSG:4326"},
}
WAYS = ["table", "walk", "walk toward", "walk friction", "walk toward friction table"]
STEPS = {1: (0, 1), 2: (1, 1), 4: (1, 0), 8: (1, -1), 16: (0, -1), 32: (-1, -1), 64: (-1, 0)}
STEPS[128] = (-1, 1)


class Study:
    """Random ground, the arguments that describe it, and the cost of every step as travelled."""

    def __init__(self, way, place, seed=0):
        rng, self.place, self.toward = np.random.default_rng(seed), PLACES[place], "toward" in way
        z = np.where(rng.random(SHAPE) < 0.08, np.nan, rng.integers(0, 12, SHAPE))
        classes = rng.choice([*TABLE, np.nan], SHAPE, p=[0.1, 0.3, 0.25, 0.25, 0.05, 0.05])
        for cell in SOURCES + ENDS:
            z[cell], classes[cell] = 5, 10
        friction = np.array([TABLE.get(value) for value in classes.flat], float).reshape(SHAPE)
        given = classes if "table" in way else friction
        self.raster = z if "walk" in way else given
        self.options = {"walk": "walk" in way, "toward": self.toward, "source": self.xy(SOURCES)}
        self.options |= {"walk_friction": given} if "friction" in way else {}
        self.options |= {"table": TABLE} if "table" in way else {}
        dx, dy = np.full(SHAPE[0], 30.0), np.full(SHAPE[0], 20.0)
        if place == "degrees":
            geod, lat = pyproj.Geod(ellps="WGS84"), 70 - 0.001 * (np.arange(SHAPE[0]) + 0.5)
            dx = geod.inv(0 * lat, lat, 0 * lat + 0.001, lat)[2]
            dy = geod.inv(0 * lat, lat - 0.0005, 0 * lat, lat + 0.0005)[2]
        self.steps = {}
        for a, (down, across) in itertools.product(np.ndindex(SHAPE), STEPS.values()):
            b = a[0] + down, a[1] + across
            if 0 <= b[0] < SHAPE[0] and 0 <= b[1] < SHAPE[1]:
                near, far = (np.hypot(across * dx[r], down * dy[r]) for r in (a[0], b[0]))
                step, length = (near * friction[a] + far * friction[b]) / 2, (near + far) / 2
                if "walk" in way:
                    step = length * 0.6 * np.exp(3.5 * abs((z[b] - z[a]) / length + 0.05))
                    step *= (friction[a] + friction[b]) / 2 if "friction" in way else 1
                if not np.isnan(step):
                    self.steps[a, b] = step

    def xy(self, cells):
        return [self.place["transform"] * (col + 0.5, row + 0.5) for row, col in cells]

    def least(self, cells, to_them):
        ends = np.array(list(self.steps)) @ [SHAPE[1], 1]
        ends = tuple(ends.T[:: -1 if to_them else 1].astype(np.int32))
        graph = csr_array((list(self.steps.values()), ends), shape=(np.prod(SHAPE),) * 2)
        found = dijkstra(graph, indices=np.array(cells) @ [SHAPE[1], 1], min_only=True)
        return np.where(found < np.inf, found, np.nan).reshape(SHAPE)

    def run(self, **options):
        return hydrogrid.cost_distance(self.raster, **self.place, **self.options | options)

    def cost_of(self, cells):
        return sum(self.steps[step] for step in itertools.pairwise(cells))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("way", WAYS)
def test_distances_corridors_paths_and_backlinks_are_scipys(way, place, tmp_path):
    study = Study(way, place, seed=len(way))
    distances = study.least(SOURCES, study.toward)
    whole = distances + study.least(ENDS, not study.toward)
    asked = {"to": study.xy(ENDS), "corridor": True, "backlink": True, "allocation": True}
    found, *others = (
        study.run(**asked, path=tmp_path / f"{side}.gpkg", cluster_size=side, workers=workers)
        for side, workers in ((4, 2), (8, 1), (32, 1))
    )
    corridor, links = found.corridor.read(), found.backlink.read()
    assert_allclose(found.distance, distances, rtol=1e-7)
    assert_allclose(corridor, whole - np.nanmin(whole), rtol=1e-7, atol=1e-4)
    assert_array_equal(corridor == 0, whole - np.nanmin(whole) < 1e-9)
    for other, name in itertools.product(
        others, ("distance", "corridor", "backlink", "allocation")
    ):
        assert_array_equal(getattr(other, name), getattr(found, name))

    _, _, lines, (_, labels, costs, _) = pyogrio.raw.read(found.paths)
    for line, end, label, cost in zip(shapely.from_wkb(lines), ENDS, labels, costs, strict=True):
        cols, rows = ~study.place["transform"] * shapely.get_coordinates(line).T
        cells = [(int(row), int(col)) for row, col in zip(rows, cols, strict=True)]
        assert [cells[0], cells[-1]] == [SOURCES[label - 1], end][:: -1 if study.toward else 1]
        assert_allclose([study.cost_of(cells), cost], distances[end], rtol=1e-7)
        assert cost > costs.min() or not corridor[tuple(np.transpose(cells))].any()
    allocation = found.allocation.read()
    for start in map(tuple, np.argwhere(~np.isnan(distances)).tolist()):
        cells = [start]
        while code := links[cells[-1]]:
            cells.append(tuple(np.add(cells[-1], STEPS[code]).tolist()))
        assert allocation[start] == SOURCES.index(cells[-1]) + 1
        cost = study.cost_of(cells if study.toward else cells[::-1])
        assert cost == pytest.approx(distances[start], rel=1e-7)


@pytest.mark.parametrize(("method", "side"), [("separator", 4), ("hierarchy", 8)])
@pytest.mark.parametrize("way", ["table", "walk toward", "walk toward friction table"])
def test_the_other_methods_give_the_distances(way, method, side):
    study = Study(way, "degrees")
    found = study.run(method=method, cluster_size=side)
    assert_allclose(found, study.least(SOURCES, study.toward), rtol=1e-7)


@pytest.mark.parametrize("way", ["table", "walk toward", "walk friction"])
@pytest.mark.parametrize("share", [1, 1.2])
def test_a_limit_keeps_the_routes_that_cost_no_more(way, share):
    study = Study(way, "metres", seed=3)
    asked = {"to": study.xy(ENDS[:1]), "corridor": True, "cluster_size": 4}
    whole = study.run(**asked)
    cheapest, corridor = whole.stats["cheapest_route"], whole.corridor.read()
    near = study.run(**asked, max_cost=share * cheapest)
    assert_array_equal(
        near.corridor, np.where(corridor <= (share - 1) * cheapest, corridor, np.nan)
    )


def test_every_one_of_many_equal_routes_is_exactly_zero():
    row, col = np.indices((40, 900))
    trip = {"source": (0.5, 0.5), "to": (899.5, 39.5), "corridor": True}
    corridor = hydrogrid.cost_distance(np.full(row.shape, 0.1), **trip).corridor.read()
    assert_array_equal(corridor == 0, (row <= col) & (col - row <= 860))


def test_a_small_detour_shows_beside_a_huge_cost():
    friction = np.ones((3, 9))
    friction[:, 4] = 1e12
    trip = {"source": (0.5, 1.5), "to": (8.5, 1.5), "corridor": True}
    corridor = hydrogrid.cost_distance(friction, **trip).corridor.read()
    assert corridor[:, 2] == pytest.approx([2 * 2**0.5 - 2, 0, 2 * 2**0.5 - 2], abs=1e-3)


def test_friction_is_the_second_raster_after_a_dem_and_else_the_first():
    z, slow, start = np.zeros((1, 3)), np.full((1, 3), 2.0), {"source": (0.5, 0.5)}
    seconds = 2 * 0.6 * np.exp(0.175) * np.arange(3)[None]
    cost = hydrogrid.cost_distance
    assert_allclose(cost(z, walk=True, friction=slow, **start), seconds)
    assert_allclose(cost(friction=z, walk=True, walk_friction=slow, **start), seconds)
    assert_allclose(cost(friction=slow, **start), [[0, 2, 4]])
    with pytest.raises(hydrogrid.HydrogridError, match="only one"):
        cost(z, walk=True, friction=slow, walk_friction=slow, **start)


def test_resampling_averages_friction_and_takes_the_nearest_class(tmp_path, caplog):
    fine = np.tile(np.array([3, 1, 3, 3, 3, np.nan, 1, 1, 1], np.float32), (3, 1))
    second = write(tmp_path / "f.tif", fine, transform=UTM["transform"] * Affine.scale(1 / 3))
    options = {"source": (500005, 4999995), "walk": True, "walk_friction": second, **UTM}
    with pytest.raises(hydrogrid.HydrogridError, match="--resample"):
        hydrogrid.cost_distance(np.zeros((1, 4)), **options)
    for table, (a, b, c) in ((None, (7 / 3, 3, 1)), ({1: 5, 3: 7}, (5, 7, 5))):
        found = hydrogrid.cost_distance(np.zeros((1, 4)), resample=True, table=table, **options)
        expected = np.cumsum([[0, (a + b) / 2, (b + c) / 2, np.nan]], axis=1) * 6 * np.exp(0.175)
        assert_allclose(found, expected, rtol=1e-6)
    assert "The others are barriers" in caplog.text


def test_rasters_stored_south_to_north_give_the_same_trip(tmp_path):
    study = Study("walk toward friction table", "metres")
    place, options = study.place, study.options | {"to": study.xy(ENDS), "corridor": True}
    flipped = place | {"transform": place["transform"] * Affine(1, 0, 0, 0, -1, SHAPE[0])}
    dem = write(tmp_path / "dem.tif", study.raster[::-1], **flipped)
    cover = write(tmp_path / "cover.tif", options["walk_friction"][::-1], **flipped)
    found = hydrogrid.cost_distance(dem, **options | {"walk_friction": cover}, cluster_size=8)
    assert_array_equal(found.corridor.read()[::-1], study.run(**options).corridor)


def test_classes_are_those_of_a_scaled_or_a_float32_raster(tmp_path):
    scaled = write(tmp_path / "s.tif", np.array([[11, 23]], np.uint8), scale=0.1)
    narrow = write(tmp_path / "n.tif", np.array([[1.1, 2.3]], np.float32))
    for raster in (scaled, narrow):
        found = hydrogrid.cost_distance(raster, source=(500005, 4999995), table={2.3: 4, 1.1: 2})
        assert found.distance.read().tolist() == [[0, 30]]


def test_the_command_keeps_attributes_and_draws_the_corridor(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write("dem.tif", np.zeros((5, 9), np.float32))
    write("cover.tif", np.full((5, 9), 7, np.uint8))
    (tmp_path / "t.csv").write_text("class;friction\n7;2,5\n")
    (tmp_path / "d.csv").write_text("id,cost,x,y\n007,low,500085,4999995\n1e3,,500045,4999995\n")
    line = "cost dem.tif --walk --friction cover.tif --table t.csv --source 500005,4999995 -o o.tif"
    assert run(f"{line} --destinations d.csv --path p.gpkg --corridor c.tif".split()) == 0
    about, _, _, columns = pyogrio.raw.read("p.gpkg")
    assert list(about["fields"]) == ["destination", "source", "cost", "length_m", "id", "cost_2"]
    assert [columns[4].tolist(), columns[5].tolist()] == [["007", "1e3"], ["low", None]]
    assert_allclose(columns[2], np.array([80, 40]) * 2.5 * 0.6 * np.exp(0.175))
    assert "The cheapest route costs 71.47." in capsys.readouterr().out
    assert np.argwhere(read("c.tif") == 0).tolist() == [[0, col] for col in range(5)]
    figure = hydrogrid.Raster("c.tif").plot().figure
    words = {text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))}
    assert {"Cheapest route", "Extra time (s)"} <= words


@pytest.mark.parametrize(("table", "resumed"), [("7,2", True), ("7,3", False)])
def test_a_corridor_resumes_unless_its_table_changed(tmp_path, monkeypatch, table, resumed):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.chdir(tmp_path)
    write("cover.tif", np.full(SHAPE, 7, np.uint8))
    (tmp_path / "t.csv").write_text("7,2")
    trip = {"source": (500005, 4999995), "to": (500205, 4999895), "table": "t.csv"}
    options = {"corridor": "c.tif", "scratch": "work", "cluster_size": 4, **trip}
    with monkeypatch.context() as patch, pytest.raises(hydrogrid.DiskFullError):
        patch.setattr("hydrogrid.hydrology.cost.corridor._extra", full)
        hydrogrid.cost_distance("cover.tif", "d.tif", **options)
    (tmp_path / "t.csv").write_text(table)
    found = hydrogrid.cost_distance("cover.tif", "d.tif", **options)
    assert bool(found.stats.get("resumed")) == resumed
    expected = hydrogrid.cost_distance("cover.tif", corridor=True, **trip)
    assert_array_equal(found.corridor, expected.corridor)


END = {"to": (3.5, 0.5), "corridor": "c.tif"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"toward": True}, "needs --walk"),
        ({"walk_friction": np.ones((1, 4))}, "needs --walk"),
        ({"walk": True, "table": {1: 1}}, "Give that raster too"),
        ({"walk": True, "walk_friction": -np.ones((1, 4))}, "negative friction.*nodata tag"),
        ({"walk": True, "walk_friction": np.array([[np.nan, 1, 1, 1]])}, "on a barrier"),
        ({"table": {1: 1, 3: 1}, "max_cost": 0, "cluster_size": 4}, "lacks the classes 2, 4 of"),
        ({"table": {1: 1, 2: None, 3: 1, 4: 1}, **END}, "cannot be reached"),
        ({"table": {1: 1, 2: 1, 3: 1, 4: None}, **END}, "Destination .* on a barrier"),
        ({"max_cost": 2, **END}, "Raise --max-cost"),
        ({"method": "hierarchy", **END}, "distances only"),
        ({"destinations": (1.5, 0.5), **END}, "either as --to"),
        ({"destinations": (1.5, 0.5)}, "go together"),
        ({"corridor": "c.tif"}, "Give --to X,Y or --destinations"),
    ],
)
def test_plain_errors(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(hydrogrid.HydrogridError, match=message):
        hydrogrid.cost_distance(np.array([[1, 2, 3, 4]]), "d.tif", source=(0.5, 0.5), **options)
    assert not list(tmp_path.iterdir())
