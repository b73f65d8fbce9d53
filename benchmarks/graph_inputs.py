"""Random graphs for each graph function, written to a .npy file band by band, and the calls."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np

from hydrogrid import graph
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP

_BAND = 256


@numba.njit
def longest_path(row: int, col: int, incoming: np.ndarray, mask: int) -> float:
    return 1.0 + incoming.max()


def _centre(g: graph.GridGraph) -> tuple[int, int]:
    return g.shape[0] // 2, g.shape[1] // 2


CALLS: dict[str, tuple[str, Callable[..., Any]]] = {
    **{
        method: ("weights", lambda g, m=method, **o: graph.shortest_paths(g, _centre(g), m, **o))
        for method in ("queue", "separator", "hierarchy")
    },
    "breadth_first": ("dense", lambda g, **o: graph.breadth_first(g, _centre(g), **o)),
    **{
        f"breadth_first, {method}": (
            "dense",
            lambda g, m=method, **o: graph.breadth_first(g, _centre(g), m, **o),
        )
        for method in ("separator", "hierarchy")
    },
    **{
        method: ("weights", lambda g, m=method, **o: graph.minimum_spanning_tree(g, m, **o))
        for method in ("aware", "oblivious")
    },
    "topological_sort": ("acyclic", lambda g, **o: graph.topological_sort(g, **o)),
    "time_forward": ("acyclic", lambda g, **o: graph.time_forward(g, longest_path, **o)),
    "euler_tour": ("tree", lambda g, **o: graph.euler_tour(g, _centre(g), **o)),
    "connected_components": ("sparse", lambda g, **o: graph.connected_components(g, **o)),
    "components_in_order": ("sparse", lambda g, **o: graph.components_in_order(g, **o)),
}
"""By name: the kind of graph, and the call."""
SEARCHES = list(CALLS)[:6]


def open_graph(path: Path, cluster_size: int | None = None) -> graph.GridGraph:
    values = np.load(path, "r")
    make = graph.GridGraph.from_weights if values.ndim == 3 else graph.GridGraph.from_edges
    return make(values, cluster_size)


def graph_file(folder: Path, kind: str, size: int) -> Path:
    """Made on first use.

    weights: float64, one edge in ten missing. dense: the same as bits. sparse: one edge in eight
    present, which gives components of every size. acyclic: every edge downhill on random heights.
    tree: the minimum spanning tree of the weights.
    """
    path = folder / f"{kind}-{size}.npy"
    if not path.exists():
        weighted, partial = kind == "weights", path.with_suffix(".partial")
        shape, dtype = ((8, size, size), "<f8") if weighted else ((size, size), "|u1")
        with partial.open("wb") as file:
            header = {"descr": dtype, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            for band in _bands(folder, kind, size):
                file.write(np.ascontiguousarray(band))
        partial.replace(path)
    return path


def _bands(folder: Path, kind: str, size: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(size)
    spans = [range(size)[row : row + _BAND] for row in range(0, size, _BAND)]
    if kind == "tree":
        weights = open_graph(graph_file(folder, "weights", size))
        tree = graph.minimum_spanning_tree(weights, quiet=True)
        yield from (tree[rows.start : rows.stop] for rows in spans)
    elif kind == "acyclic":
        heights = rng.integers(0, 2**16, (size + 2, size + 2), np.uint16)
        for rows in spans:
            around = [
                heights[
                    rows.start + 1 + down : rows.stop + 1 + down, 1 + across : size + 1 + across
                ]
                for down, across in zip(ROW_STEP, COL_STEP, strict=True)
            ]
            yield edge_bits(np.array(around) < heights[rows.start + 1 : rows.stop + 1, 1:-1])
    elif kind == "weights":
        for rows in 8 * spans:
            weights = rng.random((len(rows), size))
            yield np.where(weights > 0.9, np.inf, weights)
    else:
        share = {"dense": 0.9, "sparse": 0.125}[kind]
        for rows in spans:
            yield edge_bits(rng.random((8, len(rows), size), np.float32) < share)


def edge_bits(edges: np.ndarray) -> np.ndarray:
    return np.packbits(edges, axis=0, bitorder="little")[0]
