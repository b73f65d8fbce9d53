"""Counting in the paper's model, where a disk moves whole blocks and nothing else caches them."""

from functools import lru_cache

import numpy as np

from hydrogrid.store.grid import Box

BLOCK = 4096
"""The bytes in a block: the paper's B."""


def blocks_touched(offset: int, length: int) -> int:
    """Return how many blocks hold part of a stretch of a file.

    >>> blocks_touched(0, 4096), blocks_touched(4095, 2), blocks_touched(7, 0)
    (1, 2, 0)
    """
    return (offset + length - 1) // BLOCK - offset // BLOCK + 1 if length else 0


def blocks_under(box: Box, strides: tuple[int, ...], itemsize: int) -> int:
    """Return how many blocks hold part of a box of an array, whose first cell starts a block."""
    down, across = map(abs, strides)
    start = (box.row * down + box.col * across) % BLOCK
    (step, cells), (stride, runs) = sorted([(across, box.width), (down, box.height)])
    if step >= BLOCK:
        return cells * runs
    return _blocks_of_runs(start, (cells - 1) * step + itemsize, stride, runs)


@lru_cache(maxsize=128)
def _blocks_of_runs(start: int, length: int, stride: int, runs: int) -> int:
    """Return how many blocks hold part of some evenly spaced stretches of one length."""
    if stride - length < BLOCK:  # no block fits between two of them
        return blocks_touched(start, (runs - 1) * stride + length)
    starts = start + stride * np.arange(runs)
    return int(((starts + length - 1) // BLOCK - starts // BLOCK).sum()) + runs
