"""Block transfers for each cell, by every graph function, as the graph doubles four times.

    python -m benchmarks.graph_blocks [--chart PNG] [--json FILE] [--only NAME ...]
    python -m benchmarks.graph_blocks --sides     # the searches at their worst, by cluster size

It prints a table for random graphs, and one for the worst of the hard graphs below. These are
counts, so they are the same on any machine. Every run has one worker, its layers on disk, and the
least memory that it accepts, with a fixed 16 KiB for caches and 256 KiB for batches. As in the
paper, the input is taken to lie in Z-order, and a search on the boundary graph keeps no page from
one step to the next. A third table shows what it saves if it does keep them, as it normally would.
"""

import argparse
import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from matplotlib.figure import Figure

from benchmarks.graph_inputs import CALLS, SEARCHES, edge_bits, graph_file
from hydrogrid import graph
from hydrogrid.engine import budget
from hydrogrid.graph.paths import nested_queues, single_queue
from hydrogrid.graph.paths.boundary_graph import BoundaryGraph
from hydrogrid.options import Settings
from hydrogrid.raster.formats.array_source import ArraySource
from hydrogrid.store.blocks import blocks_touched
from hydrogrid.store.grid import Box

SIDE, CACHE, BATCHES = 32, 2**14, 2**18
SIDES = (32, 64, 128)
EAST, SOUTH, WEST, NORTH = 0, 2, 4, 6

Shape = tuple[int, int]
Row = dict[str, Any]
Maker = Callable[[Shape, int], np.ndarray]
"""From the shape of a graph and the side of its clusters to a mask of its edges."""


class InZOrder(ArraySource):
    """An array that is charged as if each cluster's cells lay together."""

    def blocks(self, box: Box) -> int:
        return blocks_touched(0, box.height * box.width * self.band.dtype.itemsize)


def lanes(shape: Shape, side: int) -> np.ndarray:
    """Every row is a path to the east."""
    edges = np.zeros((8, *shape), bool)
    edges[EAST] = True
    return edges


def snake(shape: Shape, side: int) -> np.ndarray:
    """One path through all cells, row after row, which enters each cluster once for every row."""
    edges = np.zeros((8, *shape), bool)
    edges[EAST, ::2, :-1] = edges[WEST, 1::2, 1:] = True
    edges[SOUTH, :-1:2, -1] = edges[SOUTH, 1:-1:2, 0] = True
    return edges


def downhill(shape: Shape, side: int) -> np.ndarray:
    """Four edges from every cell, which is the most without a cycle."""
    edges = np.zeros((8, *shape), bool)
    edges[:4] = True
    return edges


def snakes(shape: Shape, side: int) -> np.ndarray:
    """A snake through every pair of clusters, with roads between the pairs that lead to all.

    A search is then under way in every cluster at once, and keeps crossing between the two.
    """
    pair = np.zeros((8, side, 2 * side), bool)
    pair[:, 1:, 1:] = snake((side - 1, 2 * side - 1), side)
    pair[[EAST, WEST], 0] = pair[[NORTH, SOUTH], :, 0] = pair[SOUTH, 0, 1] = True
    return np.tile(pair, (1, shape[0] // side, shape[1] // (2 * side)))


def roads(shape: Shape, side: int) -> np.ndarray:
    """Every edge. With free roads through all clusters, a search hops among them at random."""
    return np.ones((8, *shape), bool)


def hard_graph(name: str, make: Maker, shape: Shape, side: int = SIDE) -> np.ndarray:
    """Return the input of a call: edge bits, or random weights.

    For a search the roads are free. For a spanning tree the missing edges are there, but heavy.
    """
    edges = make(shape, side)
    if CALLS[name][0] != "weights":
        return edge_bits(edges)
    weights = np.random.default_rng(0).random(edges.shape)
    if name not in SEARCHES:
        return weights + ~edges
    if make is roads:
        weights[:, side // 2 :: side] = weights[:, :, shape[1] // 2] = 0
    else:
        weights[:, ::side] = weights[:, :, :: 2 * side] = 0
    return np.where(edges, weights, np.inf)


def hard_graphs(name: str) -> list[Maker]:
    """Return those that a call accepts, and that make it work."""
    if name in SEARCHES:
        return [snakes, roads]
    return [snake] if CALLS[name][0] == "tree" else [snake, lanes, downhill]


def random_graph(name: str, folder: Path, largest: Shape, shape: Shape) -> np.ndarray:
    """Return a corner of the random graph that suits a call."""
    if (kind := CALLS[name][0]) == "tree":
        weights = graph.GridGraph.from_weights(random_graph("aware", folder, largest, shape))
        return graph.minimum_spanning_tree(weights, quiet=True).read()
    return np.load(graph_file(folder, kind, max(largest)))[..., : shape[0], : shape[1]]


def transfers(name: str, values: np.ndarray, side: int = SIDE, keep_pages: bool = False) -> float:
    """Return one call's block transfers for every thousand cells."""
    planes = values if values.ndim == 3 else [values]
    g = graph.GridGraph([InZOrder(plane) for plane in planes], side)
    paging = nullcontext() if keep_pages else _forgetting_pages()
    with mock.patch.object(budget, "plan", partial(_tightest, budget.plan)), paging:
        stats = CALLS[name][1](g, workers=1, quiet=True).stats
    return round(1000 * stats["block_transfers"] / stats["cells"], 1)


@contextmanager
def _forgetting_pages() -> Iterator[None]:
    """Make a search on the boundary graph pause after each step, and empty its caches then."""
    fetch = BoundaryGraph.fetch

    def fetch_or_forget(boundary: BoundaryGraph) -> None:
        if not fetch(boundary):
            boundary.records.flush()
            boundary.estimates.flush()

    with (
        mock.patch.object(BoundaryGraph, "fetch", fetch_or_forget),
        mock.patch.object(single_queue, "PAUSE", 1),
        mock.patch.object(nested_queues, "PAUSE", 1),
    ):
        yield


def _tightest(
    plan: Callable[..., budget.Plan], shape: Shape, needs: budget.Needs, settings: Settings, _: bool
) -> budget.Plan:
    """Return a plan with the same cache at every size.

    No value of `memory` does that: what the largest graph needs leaves the smallest enough to hold
    all its state.
    """
    least = budget.least_memory(shape, needs, settings.cluster_size) - budget.MIB
    made = plan(shape, needs, replace(settings, memory=least), True)
    return replace(made, spare=CACHE, working=BATCHES)


def measure(name: str, shapes: list[Shape], folder: Path) -> tuple[Row, Row]:
    """Return a call's rows for the two tables. The worst graph is chosen at the second size."""
    on_random = [transfers(name, random_graph(name, folder, shapes[-1], s)) for s in shapes]
    worst, *others = makes = hard_graphs(name)
    if others:
        worst = max(makes, key=lambda make: transfers(name, hard_graph(name, make, shapes[1])))
    on_worst = [transfers(name, hard_graph(name, worst, shape)) for shape in shapes]
    return (
        {"function": name, "graph": "random", "transfers": on_random},
        {"function": name, "graph": worst.__name__, "transfers": on_worst},
    )


def measure_with_pages(name: str, shapes: list[Shape], folder: Path) -> Row:
    """Return a search's row for the third table."""
    graphs = (random_graph(name, folder, shapes[-1], shape) for shape in shapes)
    counts = [transfers(name, values, keep_pages=True) for values in graphs]
    return {"function": name, "graph": "random", "transfers": counts}


def measure_sides(shape: Shape) -> Iterator[Row]:
    """Yield a row for each method of shortest paths on its worst graph, with a count for each of
    SIDES. With the last of them, a record of the boundary graph fills a block."""
    for name, make in (("queue", snakes), ("separator", roads), ("hierarchy", roads)):
        counts = [transfers(name, hard_graph(name, make, shape, side), side) for side in SIDES]
        yield {"function": name, "graph": make.__name__, "transfers": counts}


def print_table(headings: list[str], rows: list[Row]) -> None:
    print("\n| function | graph |", " | ".join(headings), "|")
    print("|---|---" + "|--:" * len(headings) + "|")
    for row in rows:
        figures = " | ".join(f"{count:.1f}" for count in row["transfers"])
        print(f"| `{row['function']}` | {row['graph']} | {figures} |")


def draw(shapes: list[Shape], tables: dict[str, list[Row]], picture: Path) -> None:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    panels = figure.subplots(1, len(tables), sharey=True)
    for axes, (title, rows) in zip(panels, tables.items(), strict=True):
        for row in rows:
            name, number = row["function"], list(CALLS).index(row["function"])
            style = "--" if name in ("queue", "breadth_first") else "-"
            marker = "x" if "hierarchy" in name else "o" if name in SEARCHES else "s"
            axes.plot(row["transfers"], style, marker=marker, ms=4, c=f"C{number % 10}", label=name)
        axes.set_xticks(
            range(len(shapes)), [f"$2^{{{(r * c).bit_length() - 1}}}$" for r, c in shapes]
        )
        axes.set(title=title, xlabel="cells", yscale="log")
        axes.set_yticks([30, 50, 100, 200, 300, 500, 1000])
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("block transfers for 1000 cells")
    legend = panels[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside right center", frameon=False, title="dashed: by the queue")
    figure.savefig(picture, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", nargs="+", choices=CALLS)
    parser.add_argument(
        "--size",
        type=int,
        default=256,
        choices=[128, 256, 512, 1024, 2048],
        help="side of the smallest graph",
    )
    parser.add_argument("--sides", action="store_true", help="vary the clusters, not the graph")
    parser.add_argument("--chart", type=Path, help="draw the tables here")
    parser.add_argument("--json", type=Path, help="save the tables here")
    given = parser.parse_args()
    shapes = [(given.size << step // 2, given.size << (step + 1) // 2) for step in range(5)]
    if given.sides:
        print_table([f"clusters of {side}" for side in SIDES], list(measure_sides(shapes[-1])))
        return
    names = given.only or CALLS
    with tempfile.TemporaryDirectory() as folder:
        pairs = [measure(name, shapes, Path(folder)) for name in names]
        paged = [name for name in names if name in ("separator", "hierarchy")]
        keeping = [measure_with_pages(name, shapes, Path(folder)) for name in paged]
    tables = {
        "A random graph": [row for row, _ in pairs],
        "The worst graph": [row for _, row in pairs],
        "A random graph, 16 pages kept": keeping,
    }
    for rows in tables.values():
        print_table([f"{r} x {c}" for r, c in shapes], rows)
    if given.json:
        given.json.write_text(json.dumps({"shapes": shapes, "tables": tables}) + "\n")
    if given.chart:
        draw(shapes, tables, given.chart)


if __name__ == "__main__":
    main()
