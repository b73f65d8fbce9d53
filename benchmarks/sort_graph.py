"""Sort one acyclic graph with clusters of 16 in 64M, where its boundary has to go to disk.

    python -m benchmarks.sort_graph GRAPH.npy

It fails if the process grows by more than that, or if any edge leads backward.
"""

import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.graph_inputs import open_graph
from hydrogrid import graph
from hydrogrid.engine.machine import peak_memory, resident_memory
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP

MIB = 2**20


def is_sorted(bits: np.ndarray, order: np.ndarray) -> bool:
    """Return whether the order holds every cell once, and before all that it has an edge to."""
    places = np.full(bits.size, -1)
    places[order] = np.arange(len(order))
    places = places.reshape(bits.shape)
    padded, (rows, cols) = np.pad(places, 1, constant_values=bits.size), bits.shape
    for k, (down, across) in enumerate(zip(ROW_STEP, COL_STEP, strict=True)):
        onward = padded[1 + down :, 1 + across :][:rows, :cols]
        if ((bits >> k & 1 > 0) & (onward < places)).any():
            return False
    return len(order) == bits.size and places.min() == 0


def main() -> None:
    path = Path(sys.argv[1])
    g, before, cpu = open_graph(path, 16), resident_memory(), time.process_time()
    order = graph.topological_sort(g, memory="64M", quiet=True)
    growth, seconds = (peak_memory() - before) / MIB, time.process_time() - cpu
    blocks = order.stats["block_transfers"] / order.stats["cells"]
    print(f"{seconds:.0f} s of CPU, {growth:.0f} MiB of growth, {blocks:.3f} blocks a cell")
    if not is_sorted(np.load(path), order.read()):
        sys.exit("The order is wrong.")
    if growth > 64 and "--compiling" not in sys.argv:
        sys.exit(f"The process grew by {growth:.0f} MiB.")


if __name__ == "__main__":
    main()
