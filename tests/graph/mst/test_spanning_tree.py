import numpy as np
import psutil
import pytest
import rasterio
from numpy.testing import assert_array_equal

from hydrogrid import HydrogridError
from hydrogrid.graph import GridGraph, minimum_spanning_tree
from hydrogrid.raster.formats.mapped_pages import unmapped
from hydrogrid.store.disk import DiskFile
from tests.grid_graphs import edge_bits, random_weights
from tests.undirected_graphs import edge_list, scipy_labels, scipy_tree_weights, unit_weights

METHODS = pytest.mark.parametrize("method", ["aware", "oblivious"])


def assert_minimum_forest(tree, weights):
    bits = np.asarray(tree)
    assert bits.dtype == np.uint8
    chosen = edge_list(np.where(np.isfinite(unit_weights(bits)), weights, np.inf))[2]
    assert np.bitwise_count(bits).sum() == 2 * len(edge_list(unit_weights(bits))[0])
    assert np.bitwise_count(bits).sum() == 2 * len(chosen)
    assert_array_equal(np.sort(chosen), scipy_tree_weights(weights))
    assert_array_equal(scipy_labels(unit_weights(bits)), scipy_labels(weights))


@METHODS
@pytest.mark.parametrize("side", [4, 8, 16, 32, 64])
@pytest.mark.parametrize("levels", [1, 3, 10**9])
@pytest.mark.parametrize("missing", [0, 0.6, 0.86])
def test_a_forest_weighs_what_scipys_does(method, side, levels, missing):
    shape = (2 * side + 19, 3 * side + 14)
    weights = np.ceil(random_weights(shape, side, missing) * levels)
    tree = minimum_spanning_tree(GridGraph.from_weights(weights, side), method)
    assert_minimum_forest(tree, weights)


@METHODS
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 2), (5, 33), (16, 16)])
@pytest.mark.parametrize("side", [4, None])
def test_thin_and_tiny_graphs(method, shape, side):
    weights = random_weights(shape, 1, missing=0.3)
    tree = minimum_spanning_tree(GridGraph.from_weights(weights, side), method)
    assert_minimum_forest(tree, weights)


@METHODS
def test_distinct_weights_give_one_tree_for_every_cluster_size(method, tmp_path):
    g = GridGraph.from_weights(np.random.default_rng(0).random((8, 50, 61)))
    on_disk = minimum_spanning_tree(g, method, cluster_size=8, scratch=tmp_path)
    assert_array_equal(on_disk, minimum_spanning_tree(g))


@METHODS
def test_nan_is_no_edge_and_minus_zero_is_zero(method):
    weights = random_weights((30, 31), 2)
    weights[np.isinf(weights)], weights[weights == 0] = np.nan, -0.0
    assert_minimum_forest(
        minimum_spanning_tree(GridGraph.from_weights(weights, 8), method), weights
    )


@METHODS
def test_edge_bits_weigh_one(method):
    bits = edge_bits(random_weights((40, 45), 3, missing=0.8))
    tree = minimum_spanning_tree(GridGraph.from_edges(bits, 8), method)
    assert_minimum_forest(tree, unit_weights(bits))


@METHODS
def test_a_negative_weight_is_refused_and_leaves_no_scratch(method, tmp_path):
    weights = np.ones((8, 20, 20))
    weights[2, 13, 14] = -1
    with pytest.raises(HydrogridError, match="row 13, column 14 weighs -1"):
        minimum_spanning_tree(GridGraph.from_weights(weights, 4), method, scratch=tmp_path)
    assert not list(tmp_path.iterdir())


def test_an_unknown_method_lists_the_others():
    with pytest.raises(HydrogridError, match="oblivious"):
        minimum_spanning_tree(GridGraph.from_weights(np.ones((8, 2, 2))), "prim")


def test_the_oblivious_method_touches_only_the_tops_of_its_stacks(monkeypatch):
    tops, read, write = {"connections": 0, "expansions": 0}, DiskFile.read, DiskFile.write
    pushes = []

    def push(file, offset, pieces):
        assert offset == tops[file.path.name]
        tops[file.path.name] += sum(map(len, pieces))
        pushes.append(file.path.name)
        write(file, offset, pieces)

    def pop(file, offset, length):
        assert offset + length == tops[file.path.name]
        tops[file.path.name] = offset
        return read(file, offset, length)

    monkeypatch.setattr(DiskFile, "write", push)
    monkeypatch.setattr(DiskFile, "read", pop)
    minimum_spanning_tree(GridGraph.from_weights(random_weights((32, 32), 0), 4), "oblivious")
    assert pushes.count("expansions") == 64 + 16 + 4 + 1
    assert tops == {"connections": 0, "expansions": 0}


@METHODS
def test_io_volume_is_low_and_level(method, tmp_path):
    graphs = [GridGraph.from_weights(random_weights((n, n), n, 0.1), 32) for n in (128, 512)]
    small, large = (
        minimum_spanning_tree(g, method, scratch=tmp_path).stats["relative_io_volume"]
        for g in graphs
    )
    assert 1 < small < large < min(1.25 * small, 1.5)


@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
def test_a_memmap_and_a_raster_give_the_arrays_tree(tmp_path):
    weights = random_weights((40, 300), 4).astype(np.float32)
    np.save(tmp_path / "w.npy", weights)
    with rasterio.open(tmp_path / "w.tif", "w", "GTiff", 300, 40, 8, dtype="float32") as raster:
        raster.write(weights)
    expected = minimum_spanning_tree(GridGraph.from_weights(weights, 16))
    for w in (np.load(tmp_path / "w.npy", "r"), tmp_path / "w.tif"):
        assert_array_equal(minimum_spanning_tree(GridGraph.from_weights(w, 16)), expected)


@pytest.mark.parametrize("mode", ["r+", "c"])
def test_reading_a_memmap_keeps_unsaved_changes(mode, tmp_path):
    np.save(tmp_path / "w.npy", np.zeros((40, 3000)))
    mapped = np.load(tmp_path / "w.npy", mode)
    mapped[:] = values = np.random.default_rng(0).random(mapped.shape)
    assert_array_equal(unmapped(mapped[3:30, 5:90]), values[3:30, 5:90])
    assert_array_equal(unmapped(mapped.T[::-1]), values.T[::-1])
    assert_array_equal(mapped, values)


@pytest.mark.skipif(not psutil.LINUX, reason="other systems release pages when they see fit")
def test_a_memmaps_pages_do_not_stay_resident(tmp_path):
    np.save(tmp_path / "w.npy", np.ones((8, 512, 512)))
    mapped = np.load(tmp_path / "w.npy", "r")
    minimum_spanning_tree(GridGraph.from_weights(mapped))
    maps = psutil.Process().memory_maps()
    assert [region.rss for region in maps if region.path == str(tmp_path / "w.npy")] == [0]
