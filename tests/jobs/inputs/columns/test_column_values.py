"""Every column and line against a walk over each catchment's cells."""

from functools import cached_property

import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from affine import Affine
from rasterio.crs import CRS

import hydrogrid
from hydrogrid.hydrology.outlines import polygons
from hydrogrid.hydrology.products.columns import paths, totals
from hydrogrid.jobs.inputs.columns import table
from hydrogrid.jobs.inputs.columns.columns import Columns, Outlets
from hydrogrid.jobs.inputs.drainage import Drainage
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.options import Settings
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import DerivedLayer
from tests import textbook, textbook_columns, textbook_rivers
from tests.rasters import UTM, hills, write
from tests.terrains import TERRAINS

PLACES = {
    "metres": UTM,
    "steps of 3, 4 and 5": UTM | {"transform": Affine(3, 0, 500000, 0, -4, 5000000)},
    "across 180": {"crs": "EPSG:4326", "transform": Affine(0.25, 0, 178, 0, -0.2, 71)},
    "feet": {"crs": "EPSG:2264", "transform": Affine(30, 0, 2e6, 0, -20, 7e5)},
}
US_FOOT = 1200 / 3937


class Site:
    """A terrain with rain and soil on it, and what a textbook makes of them."""

    def __init__(self, folder, z, place, seed=0, metres=1.0):
        self.folder, self.z, self.place, self.metres = folder, z.astype(float), place, metres
        self.rng = rng = np.random.default_rng(seed)
        self.rain = np.where(rng.random(z.shape) < 0.2, np.nan, rng.normal(5, 9, z.shape))
        self.soil = rng.choice([-1, 0, 3, 12, np.nan], z.shape).astype(np.float32)
        self.soil[0, 0], self.rain[0, 0] = 3, 1
        where = Georeference(z.shape, place["transform"], CRS.from_string(place["crs"]))
        self.spacing = Lengths(where).rows(0, len(z))
        self.filled = textbook.fill(self.z)

    @cached_property
    def codes(self):
        return textbook.directions(self.filled, self.spacing.dx, self.spacing.dy)

    @cached_property
    def receivers(self):
        return textbook.receivers(self.codes)

    @cached_property
    def degrees(self):
        tangents = textbook_rivers.tangents(self.filled * self.metres, *self.spacing[:2])
        return np.degrees(np.arctan(tangents))

    def file(self, name, south_up=False):
        values, place = getattr(self, name), self.place
        if south_up:
            flipped = place["transform"] * Affine(1, 0, 0, 0, -1, len(values))
            values, place = values[::-1], place | {"transform": flipped}
        return write(self.folder / f"{name}.tif", values, **place)

    def options(self, south_up=False):
        return {
            "describe": True,
            "summarize": {"rain": self.file("rain", south_up)},
            "classes": {"soil": self.file("soil")},
            "longest_path": self.folder / "paths.gpkg",
        }

    def catchments(self, marks, whole=False):
        """{label: its cells}, for the first label downstream or for every one."""
        found = {label: set() for label in marks.values()}
        for start in self.receivers:
            cell = start
            while cell is not None:
                if cell in marks:
                    found[marks[cell]].add(start)
                cell = self.receivers[cell] if whole or cell not in marks else None
        return found

    def basins(self):
        ends = map(tuple, np.argwhere(self.codes == 0).tolist())
        return self.catchments({cell: number for number, cell in enumerate(ends, 1)})

    def expected(self, cells):
        """The columns of a catchment, and the points of its path."""
        area, heights = self.spacing.area, self.filled * self.metres
        path, along = textbook_columns.longest_path(cells, self.receivers, self.spacing)

        def of(values):
            return textbook_columns.statistics(cells, values, area)

        rows, cols = np.indices(self.z.shape) + 0.5
        x, y = self.place["transform"] @ (cols, rows)
        row = dict(zip(("z_min", "z_mean", "z_max"), of(heights), strict=False))
        row |= {"slope_mean": of(self.degrees)[1], "centroid_x": of(x)[1], "centroid_y": of(y)[1]}
        row["path_m"] = along[-1]
        row["path_slope"] = textbook_columns.path_slope(path, along, heights)
        row |= zip(("rain_min", "rain_mean", "rain_max", "rain_cover"), of(self.rain), strict=True)
        for value in np.unique(self.soil[~np.isnan(self.soil)]):
            row[f"soil_{value:g}"] = of(self.soil == value)[1]
        return row, [(x[cell], y[cell]) for cell in path]

    def check(self, columns, catchments):
        """Compare columns, and the file of lines, with {number: cells}."""
        lines, about = features(self.folder / "paths.gpkg")
        assert list(about["id"]) == list(columns["id"]) == sorted(catchments)
        rows, points = zip(*(self.expected(catchments[n]) for n in about["id"]), strict=True)
        assert list(columns)[-len(rows[0]) :] == list(rows[0])
        for name in rows[0]:
            np.testing.assert_allclose(
                columns[name],
                [row[name] for row in rows],
                rtol={"slope_mean": 2e-7, "centroid_x": 1e-13, "centroid_y": 1e-13}.get(name, 1e-9),
                atol=1e-12,
                err_msg=name,
            )
        np.testing.assert_array_equal(about["path_m"], columns["path_m"])
        assert shapely.is_valid(lines).all()
        for line, path in zip(lines, points, strict=True):
            np.testing.assert_allclose(line.coords, path * (1 + (len(path) == 1)), 1e-12)


def features(path):
    about, _, shapes, columns = pyogrio.raw.read(path)
    return shapely.from_wkb(shapes), dict(zip(about["fields"], columns, strict=True))


def basins(site, terrain=None, **options):
    output = site.folder / "basins.gpkg"
    hydrogrid.basins(terrain or site.file("z"), output, **site.options() | options)
    return features(output)[1]


@pytest.mark.parametrize(("number", "name"), list(enumerate(TERRAINS)))
def test_basins_equal_the_textbook(tmp_path, number, name):
    kind = list(PLACES)[number // 2 % len(PLACES)]
    z = TERRAINS[name](np.random.default_rng(number))
    site = Site(tmp_path, z, PLACES[kind], number, US_FOOT if kind == "feet" else 1)
    site.check(basins(site, cluster_size=4 << number % 2), site.basins())


@pytest.mark.parametrize("kind", PLACES)
def test_a_flow_folder_of_a_file_stored_south_to_north_gives_the_same(tmp_path, kind):
    site = Site(tmp_path, hills(37, 29), PLACES[kind], metres=0.3048)
    hydrogrid.flow(site.file("z", south_up=True), tmp_path / "flow", z_unit="ft")
    columns = basins(site, tmp_path / "flow", **site.options(south_up=True), cluster_size=8)
    site.check(columns, site.basins())


@pytest.mark.parametrize(("scale", "offset"), [(0.1, -30), (-0.5, 200)])
def test_heights_are_scaled_and_shifted(tmp_path, scale, offset):
    stored = np.random.default_rng(3).integers(0, 200, (17, 19)).astype(np.int16)
    with rasterio.open(write(tmp_path / "scaled.tif", stored), "r+") as dataset:
        dataset.scales, dataset.offsets = [scale], [offset]
    site = Site(tmp_path, stored * np.sign(scale), UTM)
    catchments = site.basins()  # routed on the whole numbers, whose ties are exact
    site.filled = site.filled * abs(scale) + offset
    site.check(basins(site, tmp_path / "scaled.tif", cluster_size=4), catchments)


@pytest.mark.parametrize("from_folder", [False, True])
def test_bridged_voids_have_area_and_no_height_and_a_burn_is_no_ground(tmp_path, from_folder):
    rows, cols = np.indices((24, 31))
    z = np.abs(rows - 11.0) * 2 + (30 - cols) ** 1.3 + np.random.default_rng(5).random(rows.shape)
    z[9:14, 3:8] = z[10:13, 24:29] = np.nan  # where the path's heights are taken
    site, ditch = Site(tmp_path, z, UTM), (rows == 11) & (cols > 8) & (cols < 22)
    shaping = {"voids": "bridge", "burn": ditch.astype(np.uint8), "burn_depth": 9}
    flow = hydrogrid.flow(site.file("z"), tmp_path / "flow", **shaping)
    site.codes, burned = flow.direction.read(), flow.filled.read(masked=True).filled(np.nan)
    site.filled = np.where(ditch, np.maximum(burned, z), burned)
    assert (site.filled > burned).any()
    given = {"terrain": tmp_path / "flow"} if from_folder else shaping
    catchments = site.basins()
    path, along = textbook_columns.longest_path(
        max(catchments.values(), key=len), site.receivers, site.spacing
    )
    assert np.isnan(z[path[np.searchsorted(along, 0.9 * along[-1])]])
    site.check(basins(site, **given, cluster_size=4), catchments)


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(totals, "_BATCH_BYTES", 900)
    monkeypatch.setattr(paths, "_BATCH", 20)
    monkeypatch.setattr(polygons, "_LARGEST_BATCH", 150)
    monkeypatch.setattr(table, "_VALUES_AT_ONCE", 200)


def test_labels_may_come_in_many_batches(tmp_path, small_batches):
    site = Site(tmp_path, TERRAINS["noise_with_nodata"](np.random.default_rng(2)), UTM)
    assert len(site.basins()) > 30
    site.check(basins(site, cluster_size=8), site.basins())


def of_outlets(site, own, outlets, side):
    """Measure the labels {label: cells} as `watershed` does, and return the columns."""
    cells = np.zeros(site.z.shape, np.uint32)
    for label, members in own.items():
        cells[tuple(np.transpose(list(members)))] = label
    settings = Settings.of({"cluster_size": side})
    columns = Columns.of(**site.options(), vector=True, directions_only=False)
    drainage = Drainage.of(site.file("z"), None, None, settings, heights=True)
    columns = columns.beside(drainage.source, False, ["id"])
    outputs = {"table": site.folder / "table.csv", **columns.outputs}
    with DrainageJob("test", drainage, columns.needs(len(own)), outputs, 0) as job:
        found, grid = columns.start(job, "table"), job.engine.grid
        layer = DerivedLayer(grid, np.uint32, 0, lambda at: cells[grid.box(at).slices].copy())
        found.measure(job.engine.store("labels", layer), outlets)
        found.write_paths()
        job.outputs.by_name["table"].staged.touch()
        return {"id": outlets.numbers, **found.values(outlets.numbers)}


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_gauges_that_nest_and_share_cells(tmp_path, small_batches, seed, whole):
    name = ["few_levels", "flats_with_nodata", "spiral", "nested_lakes"][seed % 4]
    place = PLACES["across 180" if seed % 3 == 0 else "metres"]
    site = Site(tmp_path, TERRAINS[name](np.random.default_rng(seed)), place, seed)
    likely = textbook.accumulate(site.codes)[site.codes != 255].astype(float)
    cells = site.rng.choice(np.argwhere(site.codes != 255), 25, False, likely / likely.sum())
    marks = {cell: label for label, cell in enumerate(map(tuple, cells.tolist()), 1)}
    own = site.catchments(marks)
    label_at = {cell: label for label, members in own.items() for cell in members}
    below = np.array([label_at.get(site.receivers[cell], 0) for cell in marks])
    assert below.any()
    labels = site.rng.permutation([*marks.values(), 3, 3, 7]) if seed > 1 else np.arange(1, 26)
    outlets = Outlets(2 * np.arange(len(labels)) + 5, labels, below if whole else None)
    catchments = site.catchments(marks, whole)
    site.check(
        of_outlets(site, own, outlets, 4 << seed // 4),
        {number: catchments[label] for number, label in zip(*outlets[:2], strict=True)},
    )


@pytest.mark.parametrize("whole", [False, True])
def test_small_catchments_far_apart_from_a_flow_folder(tmp_path, whole):
    site = Site(tmp_path, hills(45, 50), PLACES["across 180"])
    cells = site.rng.permutation(np.argwhere(textbook.accumulate(site.codes) == 14))[:3].tolist()
    cells = [*map(tuple, cells), site.receivers[tuple(cells[0])]]
    points = [site.place["transform"] @ (col + 0.5, row + 0.5) for row, col in cells]
    hydrogrid.flow(site.file("z"), flow := tmp_path / "flow")
    options = site.options() | {"outlet": points, "snap": 0, "whole": whole, "cluster_size": 4}
    columns = features(hydrogrid.watershed(flow, tmp_path / "w.gpkg", **options))[1]
    site.check(columns, site.catchments({cell: n for n, cell in enumerate(cells, 1)}, whole))


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("side", [4, 8])
def test_the_path_of_a_line_ends_at_the_first_of_its_farthest_cells(tmp_path, side, whole):
    rows, cols = np.indices((22, 27))
    rough = np.random.default_rng(side).integers(0, 3, rows.shape) * (rows < 12)
    site = Site(tmp_path, 100 - 3 * cols + rough, UTM)
    marks = {(row, col): label for label, col in enumerate((19, 9), 1) for row in range(22)}
    outlets = Outlets(np.array([1, 2]), np.array([1, 2]), np.array([0, 1]) if whole else None)
    site.check(
        of_outlets(site, site.catchments(marks), outlets, side), site.catchments(marks, whole)
    )


def test_a_centroid_lies_between_the_two_edges_of_a_raster_round_the_globe(tmp_path):
    place = {"crs": "EPSG:4326", "transform": Affine(10, 0, -180, 0, -10, 20)}
    site = Site(tmp_path, np.tile([[4.0], [3], [2], [1]], 36), place)
    marks = {(3, col): 1 for col in (35, 0, 1, 2)} | {(3, col): 2 for col in range(3, 30)}
    outlets = Outlets(np.array([1, 2]), np.array([1, 2]))
    columns = of_outlets(site, site.catchments(marks), outlets, 8)
    np.testing.assert_allclose(columns["centroid_x"], [-170, -15])
    np.testing.assert_allclose(columns["centroid_y"], 0, atol=1e-9)
