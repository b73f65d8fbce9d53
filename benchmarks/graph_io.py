"""I/O volume, memory and speed of the graph functions, on random graphs.

    python -m benchmarks.graph_io [volume] [memory] [speed] [spill] [--only NAME ...]

volume: relative I/O volume with every layer on disk, as the graph grows 16 times.
memory: how much a fresh process grows during one call on a large memmap, kernels included.
speed:  the spanning tree beside scipy's, the median of three. scipy's matrix is built beforehand.
spill:  `separator` and `hierarchy` with clusters of 16 in 64M, checked against `queue`.

Times are those of the call alone. CPU time is that of all threads.
"""

import argparse
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.graph_inputs import CALLS, SEARCHES, graph_file, open_graph
from hydrogrid import graph
from hydrogrid.engine.machine import peak_memory, resident_memory
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP


def volume(given: argparse.Namespace) -> None:
    sizes = given.size, 4 * given.size
    _head("function", *(f"{figure}, {size}" for size in sizes for figure in ("time", "I/O volume")))
    for name in given.only or CALLS:
        kind, call = CALLS[name]
        figures = []
        for size in (4 * given.cluster_size, *sizes):  # the first loads kernels
            g = open_graph(graph_file(given.work, kind, size), given.cluster_size)
            with tempfile.TemporaryDirectory(dir=given.work) as scratch:
                stats = call(g, memory="256M", scratch=scratch, quiet=True).stats
            figures += [f"{stats['seconds']:.2f} s", f"{stats['relative_io_volume']:.2f}"]
        _row(f"`{name}`", *figures[2:])


def memory(given: argparse.Namespace) -> None:
    _head("function", "time", "CPU time", "growth", "I/O volume", "cluster size")
    for name in given.only or [name for name in CALLS if name not in SEARCHES]:
        for size in (1024, given.large):  # the first compiles kernels
            path = graph_file(given.work, CALLS[name][0], size)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                figures = process.submit(_growth, name, path, given.memory).result()
        _row(f"`{name}`", *figures)


def spill(given: argparse.Namespace) -> None:
    _head("function", "time", "CPU time", "growth", "I/O volume", "cluster size")
    for name in given.only or ("separator", "hierarchy"):
        for size in (256, given.spill_size):  # the first compiles kernels
            path = graph_file(given.work, CALLS[name][0], size)
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                figures = process.submit(_growth, name, path, "64M", 16, "queue").result()
        _row(f"`{name}`", *figures)


def speed(given: argparse.Namespace) -> None:
    from scipy.sparse.csgraph import minimum_spanning_tree

    weights = np.load(graph_file(given.work, "weights", given.speed_size))
    g = graph.GridGraph.from_weights(weights)
    calls = {"scipy": partial(minimum_spanning_tree, _matrix(weights))}
    for method in ("aware", "oblivious"):
        calls[f"`{method}`"] = partial(_tree_array, g, method)
        _tree_array(g, method)  # loads kernels
    runs = [[_timed(call) for call in calls.values()] for _ in range(3)]
    _head("spanning tree", "time", "CPU time", "share of scipy's time")
    for number, name in enumerate(calls):
        wall, cpu = (statistics.median(run[number][part] for run in runs) for part in (0, 1))
        share = wall / statistics.median(run[0][0] for run in runs)
        _row(name, f"{wall:.2f} s", f"{cpu:.2f} s", f"{share:.2f}")


def _growth(
    name: str, path: Path, budget: str, cluster_size: int | None = None, peer: str | None = None
) -> list[str]:
    """Return the figures of one call. Its result must agree with that of the call `peer`."""
    g, before, cpu = open_graph(path, cluster_size), resident_memory(), time.process_time()
    result = CALLS[name][1](g, memory=budget, quiet=True)
    stats = result.stats
    figures = [
        f"{stats['seconds']:.1f} s",
        f"{time.process_time() - cpu:.1f} s",
        f"{(peak_memory() - before) / 2**20:.0f} MiB",
        f"{stats['relative_io_volume']:.2f}",
        str(stats["cluster_size"]),
    ]
    if peer:
        np.testing.assert_allclose(result, CALLS[peer][1](open_graph(path), quiet=True), rtol=1e-12)
    return figures


def _tree_array(g: graph.GridGraph, method: str) -> np.ndarray:
    return np.asarray(graph.minimum_spanning_tree(g, method, quiet=True))


def _matrix(weights: np.ndarray) -> Any:
    """Each edge once, with the lighter of its weights."""
    from scipy.sparse import coo_array

    cells = np.arange(weights[0].size, dtype=np.int32).reshape(weights[0].shape)
    (rows, cols), parts = cells.shape, []
    for k, down, across in zip(range(4), ROW_STEP, COL_STEP, strict=False):
        left, right = max(-across, 0), cols - max(across, 0)
        here, there = np.s_[: rows - down, left:right], np.s_[down:, left + across : right + across]
        lighter = np.minimum(weights[k][here], weights[k + 4][there])
        parts.append([part[lighter < np.inf] for part in (lighter, cells[here], cells[there])])
    values, tails, heads = map(np.concatenate, zip(*parts, strict=True))
    return coo_array((values, (tails, heads)), shape=(cells.size, cells.size)).tocsr()


def _timed(call: Callable[[], Any]) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    call()
    return time.perf_counter() - wall, time.process_time() - cpu


def _head(*names: str) -> None:
    print()
    _row(*names)
    print("|---" + "|--:" * (len(names) - 1) + "|")


def _row(*cells: str) -> None:
    print("|", " | ".join(cells), "|", flush=True)


def main() -> None:
    suites = {suite.__name__: suite for suite in (volume, memory, speed, spill)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("suites", nargs="*", metavar="SUITE", help="default: all four")
    parser.add_argument("--only", nargs="+", choices=CALLS, help="for all but speed")
    parser.add_argument("--size", type=int, default=256, help="volume: side of the smaller graph")
    parser.add_argument("--cluster-size", type=int, default=32, help="for volume")
    parser.add_argument("--large", type=int, default=8192, help="memory: side of the graph")
    parser.add_argument("--memory", default="512M", help="memory: the budget")
    parser.add_argument("--speed-size", type=int, default=2048, help="speed: side of the graph")
    parser.add_argument("--spill-size", type=int, default=4096, help="spill: side of the graph")
    parser.add_argument("--work", type=Path, default=Path("build/benchmarks"), help="for graphs")
    given = parser.parse_args()
    if unknown := set(given.suites) - set(suites):
        parser.error(f"no suite {', '.join(unknown)}: choose from {', '.join(suites)}")
    given.work.mkdir(parents=True, exist_ok=True)
    for name in given.suites or suites:
        suites[name](given)


if __name__ == "__main__":
    main()
