import pickle

import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from rasterio.crs import CRS
from scipy import ndimage

from hydrogrid.errors import InputError
from hydrogrid.raster.georeference import Georeference
from hydrogrid.store.grid import Box
from hydrogrid.vector import burning
from hydrogrid.vector.burning import read_shapes

GRID = Georeference((23, 29), Affine.identity(), None)  # x is the column and y the row
WHOLE = Box(0, 0, *GRID.shape)
ROW, COL = np.indices(GRID.shape)
CELLS = shapely.box(COL, ROW, COL + 1, ROW + 1)


def random_shapes(rng, on_lattice):
    def vertices(count):
        xy = rng.uniform(-6, 34, (count, 2))
        xy[0] = rng.uniform(1, 22, 2)
        return np.round(xy * 2) / 2 if on_lattice else xy

    def triangle():
        return shapely.Polygon(vertices(3))

    shapes = [
        shapely.MultiPoint(vertices(4)),
        shapely.LineString(vertices(5)),
        shapely.MultiLineString([vertices(2), vertices(3)]),
        triangle(),
        shapely.Point(vertices(1)[0]).buffer(8).difference(triangle()),
        shapely.GeometryCollection([shapely.MultiPolygon([triangle()]), triangle()]),
    ]
    return [shapes[at] for at in rng.permutation(len(shapes))]


def in_boxes(burn, side):
    cells = np.zeros(GRID.shape, np.uint32)
    for row in range(0, GRID.shape[0], side):
        for col in range(0, GRID.shape[1], side):
            box = Box(row, col, side, side).overlap(WHOLE)
            cells[box.slices] = burn(box)
    return cells


@pytest.mark.parametrize("seed", range(20))
def test_each_cell_gets_the_first_shape_that_shapely_says_it_meets(seed):
    shapes = random_shapes(np.random.default_rng(seed), on_lattice=False)
    expected = np.zeros(GRID.shape, int)
    for number, shape in reversed(list(enumerate(shapes, 1))):
        for part in shapely.get_parts(shape):
            expected[shapely.intersects(CELLS, part)] = number
    np.testing.assert_array_equal(read_shapes(shapes, GRID).burn(WHOLE), expected)


@pytest.mark.parametrize("seed", range(20))
def test_a_polygon_covers_the_cells_that_it_shares_area_with(seed):
    corners = np.random.default_rng(seed).integers(-3, 30, (6, 2))
    polygon = shapely.MultiPoint(corners).convex_hull.difference(shapely.box(9, 8, 14, 12))
    polygon = shapely.set_precision(polygon, 1)
    expected = shapely.area(shapely.intersection(CELLS, polygon)) > 1e-9
    np.testing.assert_array_equal(read_shapes(polygon, GRID).burn(WHOLE), expected)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("method", ["burn", "chain"])
def test_boxes_and_batches_change_nothing(seed, method, monkeypatch):
    given = random_shapes(np.random.default_rng(seed), on_lattice=seed % 2)
    expected = getattr(read_shapes(given, GRID), method)(WHOLE)
    monkeypatch.setattr(burning, "BATCH", 13)
    monkeypatch.setattr(burning, "BUNDLE", 3)
    shapes = pickle.loads(pickle.dumps(read_shapes(given, GRID)))
    for side in (4, 7):
        np.testing.assert_array_equal(in_boxes(getattr(shapes, method), side), expected)


@pytest.mark.parametrize("method", ["burn", "chain"])
def test_the_cells_under_a_line_are_connected_and_touch_it(method):
    rng = np.random.default_rng(1)
    for trial in range(150):
        xy = rng.uniform(0, 23, (rng.integers(2, 5), 2))
        line = shapely.LineString(np.round(xy * 2) / 2 if trial % 2 else xy)
        under = getattr(read_shapes(line, GRID), method)(WHOLE) > 0
        assert ndimage.label(under, np.ones((3, 3)))[1] == 1
        assert shapely.distance(CELLS[under], line).max() < 1e-5


def test_a_chain_is_one_cell_wide():
    chain = read_shapes(shapely.LineString([(0.5, 0.5), (28.5, 17.5)]), GRID).chain(WHOLE)
    assert (chain.sum(axis=0) == 1).all()


def test_a_line_along_cell_edges_takes_the_cells_south_of_it():
    burnt = read_shapes(shapely.LineString([(2, 5), (6, 5)]), GRID).burn(WHOLE)
    assert np.argwhere(burnt).tolist() == [[5, 2], [5, 3], [5, 4], [5, 5]]


def test_points_are_numbered_and_the_first_wins():
    shapes = read_shapes([(1.5, 2.5), "1.2,2.2", (29, 23)], GRID)
    burnt = shapes.burn(WHOLE)
    assert (shapes.count, burnt[2, 1], burnt[-1, -1], np.count_nonzero(burnt)) == (3, 1, 3, 2)
    assert shapes.points.cells == [(2, 1), (2, 1), (22, 28)]


def test_a_polygon_across_greenwich_covers_both_ends_of_a_globe_from_0_to_360():
    globe = Georeference((18, 36), Affine(10, 0, 0, 0, -10, 90), CRS.from_epsg(4326))
    burnt = read_shapes(shapely.box(-10, 70, 10, 80), globe).burn(Box(0, 0, 18, 36))
    assert np.argwhere(burnt).tolist() == [[1, 0], [1, 35]]


def test_a_projected_line_crosses_the_antimeridian_the_short_way():
    fiji = Georeference((1, 10), Affine(1, 0, 175, 0, -1, -16), CRS.from_epsg(4326))
    to_utm = pyproj.Transformer.from_crs(4326, 32760, always_xy=True).transform
    line = shapely.LineString([to_utm(179.5, -16.5), to_utm(-179.5, -16.5)])
    burnt = read_shapes(line, fiji, point_crs=32760).burn(Box(0, 0, 1, 10))
    assert np.flatnonzero(burnt).tolist() == [4, 5]


def test_shapes_off_the_raster_are_reported(caplog):
    on, off = shapely.box(1, 1, 2, 2), shapely.box(50, 50, 60, 60)
    assert read_shapes([off, on], GRID).burn(WHOLE)[1, 1] == 2
    assert "1 of 2" in caplog.text
    with pytest.raises(InputError, match="No feature"):
        read_shapes([off], GRID)
    with pytest.raises(InputError, match="lies outside"):
        read_shapes([on.centroid, off.centroid], GRID)
