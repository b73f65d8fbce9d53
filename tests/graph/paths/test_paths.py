import gc
import sys

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal

from hydrogrid import BudgetError, InputError, OptionError
from hydrogrid.graph import GridGraph, shortest_paths
from hydrogrid.graph.paths.hierarchy import queue_levels
from hydrogrid.store.grid import Grid
from tests.grid_graphs import edge_bits, random_weights, scipy_distances

every_method = pytest.mark.parametrize("method", ["queue", "separator", "hierarchy"])


@every_method
@pytest.mark.parametrize("side", [4, 8, 16, 32, 64, None])
def test_distances_equal_scipys(method, side):
    weights = random_weights((70, 81), side or 0)
    expected = scipy_distances(weights, (41, 33))
    assert 0.5 < np.isfinite(expected).mean() < 1
    found = shortest_paths(GridGraph.from_weights(weights, side), (41, 33), method)
    assert_allclose(np.asarray(found), expected, rtol=0 if method == "queue" else 1e-12)


@every_method
@pytest.mark.parametrize("shape", [(1, 1), (1, 37), (37, 1), (3, 4), (5, 9), (6, 1100)])
def test_thin_and_tiny_grids(method, shape):
    weights, source = random_weights(shape, 1, missing=0.05), (shape[0] // 2, shape[1] // 2)
    found = shortest_paths(GridGraph.from_weights(weights, 4), source, method)
    assert_allclose(found, scipy_distances(weights, source), rtol=1e-12)


@every_method
def test_edge_bits_on_disk_count_hops(method, tmp_path):
    weights = random_weights((45, 50), 2)
    graph = GridGraph.from_edges(edge_bits(weights), 8)
    found = shortest_paths(graph, (20, 20), method, scratch=tmp_path)
    assert_array_equal(found, scipy_distances(weights, (20, 20), unweighted=True))
    assert found.stats["bytes_written"] > (8 if method == "queue" else 128) * 45 * 50
    if sys.platform == "win32":  # which may list the files of a result for as long as it lives
        del found
        gc.collect()
    assert not list(tmp_path.iterdir())


def test_levels_follow_the_papers_series():
    assert queue_levels(Grid(1100, 1100, 4)) == [(3, 4), (8, 16), (9, 0)]
    assert queue_levels(Grid(1024, 1024, 4)) == [(3, 4), (8, 0)]
    assert queue_levels(Grid(2**20, 2**20, 2**12)) == [(3, 4), (8, 0)]


def test_memmaps_rasters_and_masked_arrays_are_graphs(tmp_path):
    weights = random_weights((30, 40), 3)
    np.save(tmp_path / "w.npy", weights)
    profile = {"width": 40, "height": 30, "count": 8, "dtype": "float64", "nodata": -1}
    transform = rasterio.transform.from_origin(0, 30, 1, 1)
    tagged = np.where(np.isinf(weights), -1, weights)
    with rasterio.open(tmp_path / "w.tif", "w", transform=transform, **profile) as raster:
        raster.write(tagged)
    mapped = np.load(tmp_path / "w.npy", mmap_mode="r")
    for given in (mapped, tmp_path / "w.tif", np.ma.masked_less(tagged, 0)):
        found = shortest_paths(GridGraph.from_weights(given, 8), (15, 15))
        assert_array_equal(found, scipy_distances(weights, (15, 15)))


def test_distances_are_read_piece_by_piece():
    found = shortest_paths(GridGraph.from_weights(random_weights((30, 21), 4), 8), (15, 15))
    whole, rebuilt = np.asarray(found), np.full(found.shape, np.nan)
    for where, values in found.pieces():
        rebuilt[where] = values
    assert_array_equal(rebuilt, whole)
    for key in (np.s_[3:20, 7:], np.s_[-1], np.s_[9, 9], np.s_[::-3, 1::4], np.s_[5:5]):
        assert_array_equal(found[key], whole[key], strict=True)


def test_mistakes_get_plain_errors():
    weights = np.ones((8, 9, 9))
    graph = GridGraph.from_weights(weights)
    with pytest.raises(InputError, match="shape"):
        GridGraph.from_weights(weights[:4])
    with pytest.raises(InputError, match="uint8"):
        GridGraph.from_edges(weights[0])
    with pytest.raises(OptionError, match="outside"):
        shortest_paths(graph, (9, 0))
    with pytest.raises(OptionError, match="Unknown method"):
        shortest_paths(graph, (0, 0), "fast")
    with pytest.raises(BudgetError, match="at least"):
        shortest_paths(graph, (0, 0), "separator", memory="1M")
    weights[6, 0] = -1  # off the grid, so ignored
    assert shortest_paths(graph, (0, 0))[8, 8] == 8
    weights[2, 3, 4] = -1
    with pytest.raises(InputError, match="row 3, column 4"):
        shortest_paths(graph, (0, 0))


@every_method
def test_a_million_cells_where_hierarchy_has_three_levels_of_queues(method):
    weights = random_weights((1100, 1100), 5)
    g = GridGraph.from_weights(weights, 4 if method == "hierarchy" else 16)
    found = shortest_paths(g, (500, 600), method, workers=1)
    assert_allclose(found, scipy_distances(weights, (500, 600)), rtol=1e-12)
