"""Weights keep their sum on another grid, and every source survives."""

import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from rasterio.transform import from_origin, rowcol, xy

import hydrogrid
from hydrogrid.raster.opening import open_source
from hydrogrid.raster.resampling import ResampledSource
from hydrogrid.store.grid import Box, Grid
from tests.rasters import UTM, write

SHAPE = (24, 30)
TO_DEGREES = pyproj.Transformer.from_crs(UTM["crs"], "EPSG:4326", always_xy=True)
INSIDE = {
    "finer": (UTM["crs"], from_origin(500000, 5000000, 10 / 3, 2.5)),
    "coarser": (UTM["crs"], from_origin(500003, 4999996, 23, 17)),
    "south-up": (UTM["crs"], Affine(7, 0, 500100, 0, 7, 4999800)),
    "rotated": (UTM["crs"], Affine(8, 6, 500050, 6, -8, 4999870)),
    "degrees": ("EPSG:4326", from_origin(*TO_DEGREES.transform(500020, 4999980), 2e-4, 1e-4)),
}


def resampled(values, crs, transform, keep, side=64, shape=SHAPE, onto=UTM):
    origin = open_source(values, crs=crs, transform=transform)
    source = ResampledSource(origin, open_source(np.zeros(shape), **onto), keep)
    grid, cells = Grid(*shape, side), np.empty(shape)
    for box in map(grid.box, range(grid.count)):
        cells[box.slices] = source.read(box).values
    return cells


def outlines(shape, transform, crs):
    row, col = np.indices(shape).reshape(2, -1, 1)
    row, col = row + np.array([0, 0, 1, 1]), col + np.array([0, 1, 1, 0])
    a, b, c, d, e, f = transform[:6]
    to_utm = pyproj.Transformer.from_crs(crs, UTM["crs"], always_xy=True)
    x, y = to_utm.transform(a * col + b * row + c, d * col + e * row + f)
    return shapely.polygons(np.stack([x - 500000, y - 5000000], axis=-1))


@pytest.mark.parametrize(("crs", "transform"), INSIDE.values(), ids=INSIDE)
def test_weights_are_shared_by_area_whatever_the_boxes(crs, transform):
    weights = np.random.default_rng(0).normal(3, 2, (9, 11))
    weights[4, 5] = np.nan
    ours = resampled(weights, crs, transform, "sum")
    cells, theirs = outlines(SHAPE, **UTM), outlines(weights.shape, transform, crs)
    shares = shapely.area(shapely.intersection(cells[:, None], theirs)) / shapely.area(theirs)
    np.testing.assert_allclose(ours.ravel(), shares @ np.nan_to_num(weights).ravel(), atol=1e-5)
    assert ours.sum() == pytest.approx(np.nansum(weights), rel=1e-12)
    np.testing.assert_array_equal(resampled(weights, crs, transform, "sum", side=4), ours)


@pytest.mark.parametrize(("crs", "transform"), INSIDE.values(), ids=INSIDE)
def test_every_mark_reaches_the_cell_under_its_centre(crs, transform):
    marks, rows, cols = np.zeros((9, 11)), [0, 4, 8, 8], [0, 6, 1, 10]
    marks[rows, cols] = [1, 2, 3, 4]
    ours = resampled(marks, crs, transform, "marks")
    to_utm = pyproj.Transformer.from_crs(crs, UTM["crs"], always_xy=True)
    at = rowcol(UTM["transform"], *to_utm.transform(*xy(transform, rows, cols)))
    assert ours[tuple(np.array(at, int))].tolist() == [1, 2, 3, 4]
    np.testing.assert_array_equal(resampled(marks, crs, transform, "marks", side=4), ours)


def test_coarse_marks_cover_their_cells_and_no_others():
    marks = np.random.default_rng(1).integers(0, 4, (8, 10))
    ours = resampled(marks, UTM["crs"], from_origin(500000, 5000000, 30, 30), "marks")
    np.testing.assert_array_equal(ours, marks.repeat(3, axis=0).repeat(3, axis=1))


def test_weights_beyond_the_edge_are_left_out():
    ours = resampled(np.full((9, 9), 25), UTM["crs"], from_origin(499975, 5000025, 50, 50), "sum")
    np.testing.assert_allclose(ours, 1)


@pytest.mark.parametrize(("west", "columns"), [(-20, 8), (170, 8), (-180, 72), (2.5, 72)])
def test_longitudes_wrap(west, columns):
    weights = np.random.default_rng(2).random((18, 36))
    onto = {"crs": "EPSG:4326", "transform": from_origin(west, 90, 5, 10)}
    ours = resampled(
        weights, "EPSG:4326", from_origin(0, 90, 10, 10), "sum", 8, (18, columns), onto
    )
    quarters = np.roll(weights.repeat(4, axis=1) / 4, -int(west / 2.5), axis=1)
    np.testing.assert_allclose(ours, quarters.reshape(18, 72, 2).sum(axis=2)[:, :columns])


def test_a_fine_raster_is_read_in_small_pieces():
    origin = open_source(
        np.ones((960, 1200)), crs=UTM["crs"], transform=UTM["transform"] * Affine.scale(1 / 40)
    )
    source, boxes = ResampledSource(origin, open_source(np.zeros(SHAPE), **UTM), "sum"), []
    cells = source.resample(lambda box: boxes.append(box) or origin.read(box), Box(0, 0, *SHAPE))
    assert (cells.values == 1600).all() and max(box.height * box.width for box in boxes) <= 2**16


def test_sources_on_another_grid_need_resample(tmp_path):
    marks = np.zeros((240, 300), "uint8")
    marks[17, 293], marks[200, 4] = 7, 9
    path = write(tmp_path / "s.tif", marks, transform=from_origin(500000, 5000000, 1, 1))
    with pytest.raises(hydrogrid.InputError, match=r"240 rows.*24 rows.*--resample"):
        hydrogrid.cost_distance(np.ones(SHAPE), sources=path, **UTM)
    result = hydrogrid.cost_distance(
        np.ones(SHAPE), sources=path, allocation=True, resample=True, cluster_size=8, **UTM
    )
    at_zero = np.asarray(result) == 0
    assert np.argwhere(at_zero).tolist() == [[1, 29], [20, 0]]
    assert result.allocation.read()[at_zero].tolist() == [7, 9]


def test_a_raster_that_lies_elsewhere_is_refused():
    with pytest.raises(hydrogrid.InputError, match="lies outside"):
        resampled(np.ones((5, 5)), UTM["crs"], from_origin(600000, 5000000, 10, 10), "sum")
