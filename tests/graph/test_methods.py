"""Each named method, by what it reads and stores that the others do not.

All methods give the same answers, so no test of results could tell one from an alias of another.
"""

import numpy as np
import pytest

from hydrogrid.graph import GridGraph, breadth_first, minimum_spanning_tree, shortest_paths
from hydrogrid.graph.skeleton.paged import PagedArray
from hydrogrid.store.boundary import enclosed
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.shelf import Scratch
from tests.grid_graphs import random_weights, scipy_distances

SIDE, ACROSS, SOURCE = 4, 24, (41, 50)
"""Clusters of 4, and so 3 x 3 of the larger clusters of 32 that `hierarchy` gives a queue each."""


def nodes_fetched(method, monkeypatch, tmp_path):
    """Return the true distance of each node whose record a search reads from the boundary graph's
    file, and the node, in order. It reads one to make that node final."""
    weights = random_weights((SIDE * ACROSS, SIDE * ACROSS), 7, missing=0.1)
    nodes, read = [], DiskFile.read

    def noting(file, offset, length):
        if file.path.name == "boundary-graph":
            nodes.append(offset // length)
        return read(file, offset, length)

    monkeypatch.setattr(DiskFile, "read", noting)
    shortest_paths(GridGraph.from_weights(weights, SIDE), SOURCE, method, scratch=tmp_path)
    nodes = np.array(nodes, np.int64)
    cells = enclosed(SIDE, SIDE).cells
    clusters, places = np.divmod(nodes, len(cells))
    rows = clusters // ACROSS * SIDE + cells[places] // SIDE
    cols = clusters % ACROSS * SIDE + cells[places] % SIDE
    return scipy_distances(weights, SOURCE)[rows, cols], nodes


def test_separator_makes_each_boundary_cell_final_once_and_nearest_first(monkeypatch, tmp_path):
    distances, nodes = nodes_fetched("separator", monkeypatch, tmp_path)
    assert len(set(nodes)) == len(nodes) > 0.95 * 12 * ACROSS**2
    assert np.diff(distances).min() > -1e-9


def test_hierarchy_works_on_in_one_large_cluster_and_so_does_some_cells_again(
    monkeypatch, tmp_path
):
    distances, nodes = nodes_fetched("hierarchy", monkeypatch, tmp_path)
    assert len(nodes) > len(set(nodes)) > 0.95 * 12 * ACROSS**2
    assert np.diff(distances).min() < -1e-3
    down, across = np.divmod(nodes // 12, ACROSS)
    moves = np.count_nonzero(np.diff(down // 8) | np.diff(across // 8))
    assert moves < len(nodes) / 3  # a visit takes four entries from its cluster's queue


@pytest.mark.parametrize("method", ["queue", "separator", "hierarchy"])
def test_only_the_queue_leaves_clusters_out_of_reach_unread(method):
    weights = np.ones((8, 64, 64))
    weights[:, 5, :6] = weights[:, :6, 5] = np.inf  # no path gets out of the first cluster
    found = shortest_paths(GridGraph.from_weights(weights, 8), (1, 1), method)
    passes = found.stats["bytes_read"] / weights.nbytes
    assert passes < 0.05 if method == "queue" else 2 <= passes < 2.05


@pytest.mark.parametrize("method", ["queue", "separator", "hierarchy"])
def test_only_the_queue_stores_no_boundary_graph(method, tmp_path):
    g = GridGraph.from_weights(np.ones((8, 64, 64)), 16)
    stored = shortest_paths(g, (1, 1), method, scratch=tmp_path).stats["bytes_written"] / 64**2
    assert stored < 32 if method == "queue" else stored > 60 * 68 * 8 / 16**2


@pytest.mark.parametrize("method", [None, "queue", "separator", "hierarchy"])
def test_breadth_first_counts_hops_by_the_method_that_is_named(method, monkeypatch, tmp_path):
    names, shelf, paged = set(), Scratch.shelf, PagedArray.__init__

    def noting(make):
        return lambda *given, **more: names.update(given[1:3]) or make(*given, **more)

    monkeypatch.setattr(Scratch, "shelf", noting(shelf))
    monkeypatch.setattr(PagedArray, "__init__", noting(paged))
    g = GridGraph.from_edges(np.full((32, 32), 255, np.uint8), 4)
    breadth_first(g, (1, 1), *filter(None, [method]), scratch=tmp_path)
    own = {"queue": "distances so far", "separator": "boundary queue", "hierarchy": "queues"}
    assert names & set(own.values()) == {own[method or "queue"]}


@pytest.mark.parametrize("method", ["aware", "oblivious"])
def test_only_the_aware_tree_stays_in_memory_when_it_fits(method, monkeypatch):
    files, write = set(), DiskFile.write

    def noting(file, offset, pieces):
        files.add(file.path.name)
        write(file, offset, pieces)

    monkeypatch.setattr(DiskFile, "write", noting)
    minimum_spanning_tree(GridGraph.from_weights(random_weights((32, 32), 0), 4), method)
    assert len(files) == (0 if method == "aware" else 2)


@pytest.mark.parametrize("method", ["aware", "oblivious"])
def test_only_the_aware_tree_fits_its_clusters_to_the_budget(method):
    g = GridGraph.from_weights(random_weights((300, 300), 0))
    trees = [minimum_spanning_tree(g, method, memory=memory) for memory in ("36M", "1G")]
    sides = [tree.stats["cluster_size"] for tree in trees]
    assert sides == ([128, 256] if method == "aware" else [128, 128])
