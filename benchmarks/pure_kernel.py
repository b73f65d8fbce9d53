"""Run two copies of a kernel that needs no files and no Python, on so many threads.

    python -m benchmarks.pure_kernel 2

The gain of two threads over one is the most that two workers can gain on this machine. The kernel
sorts a cluster's worth of numbers again and again. It is numpy's, so that nothing is compiled.
"""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np

CELLS, ROUNDS = 1024**2, 40


def sort_repeatedly(seed: int) -> None:
    values = np.random.default_rng(seed).random(CELLS, np.float32)
    cells = np.empty_like(values)
    for _ in range(ROUNDS):
        cells[:] = values
        cells.sort(kind="stable")


if __name__ == "__main__":
    with ThreadPoolExecutor(int(sys.argv[1])) as threads:
        list(threads.map(sort_repeatedly, range(2)))
