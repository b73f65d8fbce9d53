import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from rasterio.crs import CRS
from scipy import ndimage

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.run import Run
from hydrogrid.errors import BudgetError
from hydrogrid.hydrology.outlines import polygons as module
from hydrogrid.hydrology.outlines.rings import level_sides
from hydrogrid.options import Settings
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.lengths import Lengths

NORTH_UP = Affine(10, 0, 500, 0, -20, 900)


def shapes_of(batch):
    kind = shapely.GeometryType.MULTIPOLYGON
    return shapely.from_ragged_array(kind, batch.geometries.xy, batch.geometries.starts)


def traced(labels, side, transform=NORTH_UP, crs="EPSG:32633", valid=None, memory=None):
    """Labels, geometries, cells, areas and touches_edge; and the number of batches."""
    where = Georeference(labels.shape, transform, CRS.from_user_input(crs))
    needs = Needs(layers=5) + module.NEEDS
    with Run(labels.shape, needs, Settings(cluster_size=side, memory=memory)) as run:
        grid, layers = run.engine.grid, []
        for cells in (labels.astype(np.uint32), np.ones_like(labels) if valid is None else valid):
            layers.append(run.engine.layer("given", cells.dtype, 0))
            for cluster in range(grid.count):
                layers[-1].write(cluster, cells[grid.box(cluster).slices])
        batches = [
            (batch.labels, shapes_of(batch), batch.cells, batch.area, batch.touches_edge)
            for batch in module.polygons(run.engine, layers[0], Lengths(where), layers[1])
        ]
    return [np.concatenate(column) for column in zip(*batches, strict=True)], len(batches)


def squares(mask):
    rows, cols = np.nonzero(mask)
    x, y = 500 + 10 * cols, 900 - 20 * rows
    return shapely.union_all(shapely.box(x, y - 20, x + 10, y))


def patchwork(seed):
    rng = np.random.default_rng(seed)
    shape, kinds = rng.integers(1, 30, 2), rng.integers(2, 5)
    if seed % 4 == 0:  # islands in holes in islands, with gaps
        row, col = np.indices(shape)
        rings = np.minimum.reduce([row, col, row[::-1], col[:, ::-1]]) % 2
        return np.where(rng.random(shape) < 0.05, rings, 1 - rings)
    return np.where(rng.random(shape) < rng.uniform(0, 0.6), 1, rng.integers(0, kinds, shape))


@pytest.mark.parametrize("seed", range(40))
def test_polygons_are_the_valid_union_of_their_cells_at_any_cluster_size(seed):
    cells = patchwork(seed)
    cells[0, 0] = 7
    (labels, shapes, counts, areas, _), _ = traced(cells, 4)
    assert labels.tolist() == sorted(set(cells.ravel()) - {0})
    for label, shape, count, area in zip(labels, shapes, counts, areas, strict=True):
        assert shape.is_valid, shapely.is_valid_reason(shape)
        assert shape.equals(squares(cells == label))
        assert len(shape.geoms) == ndimage.label(cells == label)[1]
        assert all(part.exterior.is_ccw for part in shape.geoms)
        assert not any(hole.is_ccw for part in shape.geoms for hole in part.interiors)
        assert count == (cells == label).sum() and area == 200 * count
    for side in (8, 32):
        assert shapely.equals_exact(traced(cells, side)[0][1], shapes).all()


def test_many_labels_come_in_ascending_batches(monkeypatch):
    monkeypatch.setattr(module, "_LARGEST_BATCH", 100)
    cells = np.random.default_rng(0).permutation(900).reshape(30, 30) * 1000
    (labels, shapes, *_), batches = traced(cells, 8)
    assert batches > 30 and labels.tolist() == list(range(1000, 900_000, 1000))
    assert all(shape.equals(squares(cells == n)) for n, shape in zip(labels, shapes, strict=True))


@pytest.mark.parametrize(
    "transform",
    [NORTH_UP @ Affine.rotation(31), Affine(3, 1, 0, 1, 3, 0), Affine(2, 0, 5, 0, 2, 7)],
)
def test_polygons_lie_on_rotated_mirrored_and_south_up_grids(transform):
    cells = patchwork(5)
    (labels, shapes, _, areas, _), _ = traced(cells, 4, transform)
    row, col = np.indices(cells.shape) + 0.5
    x, y = transform @ (col, row[::-1] if transform.b == 0 else row)
    for label, shape, area in zip(labels, shapes, areas, strict=True):
        assert shape.is_valid and shape.geoms[0].exterior.is_ccw
        assert area == pytest.approx(shape.area)
        np.testing.assert_array_equal(shapely.contains_xy(shape, x, y), cells == label)


def test_areas_in_degrees_are_geodesic():
    (_, shapes, _, areas, _), _ = traced(patchwork(5), 8, Affine(0.01, 0, 8, 0, -0.01, 61), 4326)
    ellipsoid = pyproj.Geod(ellps="WGS84")
    expected = [ellipsoid.geometry_area_perimeter(s.segmentize(0.011))[0] for s in shapes]
    np.testing.assert_allclose(areas, expected, rtol=1e-6)


def test_a_label_touches_the_edge_at_the_rim_or_beside_a_void():
    cells = np.zeros((12, 12), int)
    cells[0, 5], cells[3, 3], cells[8, 8] = 1, 2, 3
    valid = np.ones((12, 12), np.uint8)
    valid[4, 4] = 0
    assert traced(cells, 4, valid=valid)[0][4].tolist() == [True, True, False]


def test_a_polygon_beyond_the_budget_is_refused():
    chessboard = np.indices((600, 600)).sum(axis=0) % 2
    with pytest.raises(BudgetError, match=r"corners does not fit in memory\. Add .* to --memory"):
        traced(chessboard, 128, memory=80 * 2**20)


def test_labels_too_far_apart_to_share_a_number_with_their_corners_are_sorted_too():
    corners = np.array([5, 1, 0, 4]) + (2**40 << 3)
    for high in (9, 2**31):
        sides = level_sides(np.array([high, 2, high, 2], np.uint32), corners << 3, 2**45)
        assert sides.labels.tolist() == [2, 2, high, high]
        assert sides.cols.tolist() == corners[[1, 3, 2, 0]].tolist()
