"""Block transfers for each cell, by every graph function, as the graph doubles four times.

    python -m benchmarks.graph_blocks [--chart PNG] [--json FILE] [--only NAME ...]

It prints a table for random graphs, and one for the worst of the hard graphs below. These are
counts, so they are the same on any machine. Every run has one worker, its layers on disk, and the
least memory that it accepts, with a fixed 16 KiB for caches and 256 KiB for batches. As in the
paper, the input is taken to lie in Z-order.
"""

import argparse
import json
import tempfile
from collections.abc import Callable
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
from hydrogrid.options import Settings
from hydrogrid.raster.formats.array_source import ArraySource
from hydrogrid.store.blocks import blocks_touched
from hydrogrid.store.grid import Box

SIDE, CACHE, BATCHES = 32, 2**14, 2**18
EAST, SOUTH, WEST, NORTH = 0, 2, 4, 6

Shape = tuple[int, int]
Row = dict[str, Any]


class InZOrder(ArraySource):
    """An array that is charged as if each cluster's cells lay together."""

    def blocks(self, box: Box) -> int:
        return blocks_touched(0, box.height * box.width * self.band.dtype.itemsize)


def lanes(shape: Shape) -> np.ndarray:
    """Every row is a path to the east. Like the graphs below, this is a mask of the edges."""
    edges = np.zeros((8, *shape), bool)
    edges[EAST] = True
    return edges


def snake(shape: Shape) -> np.ndarray:
    """One path through all cells, row after row, which enters each cluster once for every row."""
    edges = np.zeros((8, *shape), bool)
    edges[EAST, ::2, :-1] = edges[WEST, 1::2, 1:] = True
    edges[SOUTH, :-1:2, -1] = edges[SOUTH, 1:-1:2, 0] = True
    return edges


def downhill(shape: Shape) -> np.ndarray:
    """Four edges from every cell, which is the most without a cycle."""
    edges = np.zeros((8, *shape), bool)
    edges[:4] = True
    return edges


def snakes(shape: Shape) -> np.ndarray:
    """A snake through every pair of clusters, with roads between the pairs that lead to all.

    A search is then under way in every cluster at once, and keeps crossing between the two.
    """
    pair = np.zeros((8, SIDE, 2 * SIDE), bool)
    pair[:, 1:, 1:] = snake((SIDE - 1, 2 * SIDE - 1))
    pair[[EAST, WEST], 0] = pair[[NORTH, SOUTH], :, 0] = pair[SOUTH, 0, 1] = True
    return np.tile(pair, (1, shape[0] // SIDE, shape[1] // (2 * SIDE)))


def roads(shape: Shape) -> np.ndarray:
    """Every edge. With free roads through all clusters, a search hops among them at random."""
    return np.ones((8, *shape), bool)


def hard_graph(name: str, make: Callable[[Shape], np.ndarray], shape: Shape) -> np.ndarray:
    """Return the input of a call: edge bits, or random weights.

    For a search the roads are free. For a spanning tree the missing edges are there, but heavy.
    """
    edges = make(shape)
    if CALLS[name][0] != "weights":
        return edge_bits(edges)
    weights = np.random.default_rng(0).random(edges.shape)
    if name not in SEARCHES:
        return weights + ~edges
    if make is roads:
        weights[:, SIDE // 2 :: SIDE] = weights[:, :, shape[1] // 2] = 0
    else:
        weights[:, ::SIDE] = weights[:, :, :: 2 * SIDE] = 0
    return np.where(edges, weights, np.inf)


def hard_graphs(name: str) -> list[Callable[[Shape], np.ndarray]]:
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


def transfers(name: str, values: np.ndarray) -> float:
    """Return one call's block transfers for every thousand cells."""
    planes = values if values.ndim == 3 else [values]
    g = graph.GridGraph([InZOrder(plane) for plane in planes], SIDE)
    with mock.patch.object(budget, "plan", partial(_tightest, budget.plan)):
        stats = CALLS[name][1](g, workers=1, quiet=True).stats
    return round(1000 * stats["block_transfers"] / stats["cells"], 1)


def _tightest(
    plan: Callable[..., budget.Plan], shape: Shape, needs: budget.Needs, settings: Settings, _: bool
) -> budget.Plan:
    """Return a plan with the same cache at every size.

    No value of `memory` does that: what the largest graph needs leaves the smallest enough to hold
    all its state.
    """
    least = budget.least_memory(shape, needs, SIDE) - budget.MIB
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


def print_table(shapes: list[Shape], rows: list[Row]) -> None:
    print("\n| function | graph |", " | ".join(f"{r} x {c}" for r, c in shapes), "|")
    print("|---|---" + "|--:" * len(shapes) + "|")
    for row in rows:
        figures = " | ".join(f"{count:.1f}" for count in row["transfers"])
        print(f"| `{row['function']}` | {row['graph']} | {figures} |")


def draw(shapes: list[Shape], tables: dict[str, list[Row]], picture: Path) -> None:
    figure = Figure(figsize=(9.5, 4.6), layout="constrained")
    panels = figure.subplots(1, len(tables), sharey=True)
    for axes, (title, rows) in zip(panels, tables.items(), strict=True):
        for number, row in enumerate(rows):
            name = row["function"]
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
    figure.savefig(picture, dpi=100)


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
    parser.add_argument("--chart", type=Path, help="draw the tables here")
    parser.add_argument("--json", type=Path, help="save the tables here")
    given = parser.parse_args()
    shapes = [(given.size << step // 2, given.size << (step + 1) // 2) for step in range(5)]
    with tempfile.TemporaryDirectory() as folder:
        pairs = [measure(name, shapes, Path(folder)) for name in given.only or CALLS]
    tables = {
        "A random graph": [row for row, _ in pairs],
        "The worst graph": [row for _, row in pairs],
    }
    for rows in tables.values():
        print_table(shapes, rows)
    if given.json:
        given.json.write_text(json.dumps({"shapes": shapes, "tables": tables}) + "\n")
    if given.chart:
        draw(shapes, tables, given.chart)


if __name__ == "__main__":
    main()
