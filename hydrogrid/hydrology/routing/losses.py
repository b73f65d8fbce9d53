"""What cells take out of the water that passes through them.

A cell passes on max(0, (inflow + its own) * (1 - loss) - retention). All of that but the floor at 0
is linear. So the loss is multiplied into the shares that lead to a cell, its own amount takes the
rest, and the accumulator has only the floor to add.
"""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.graph.acyclic.dag import FIRST_BIT
from hydrogrid.hydrology.routing.shares import Shares
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import COL_STEP, ROW_STEP


class Losses(NamedTuple):
    """Each is one number for all cells, or a layer in which NaN counts as 0."""

    loss: Layer | float
    """The fraction of its water that a cell loses."""
    retention: Layer | float
    """The amount that it then holds back."""

    def fold_into(self, shares: Shares, own: Array, cluster: int) -> None:
        """Change a cluster's shares and own amounts, which have a halo, to what is left of them."""
        inner = own[1:-1, 1:-1]
        if self.loss != 0:
            kept = np.ones(own.shape)
            kept[1:-1, 1:-1] -= np.minimum(_values(self.loss, cluster), 1)  # means are rounded
            own *= kept
            _scale_by_receiver(shares, kept)
        if self.retention != 0:
            inner -= _values(self.retention, cluster)


def _values(given: Layer | float, cluster: int) -> Array | float:
    return np.fmax(given.read(cluster), 0) if isinstance(given, Layer) else given


@kernel
def _scale_by_receiver(shares: Shares, factors: Array) -> None:
    """Multiply the share on each edge by the factor of the cell that the edge leads to."""
    (height, width), fractions = factors.shape, shares.shares
    for row in range(height):
        outbound, firsts = shares.outbound[row], shares.firsts[row * width :]
        for col in range(width):
            bits, edge = np.int64(outbound[col]), np.int64(firsts[col])
            while bits:
                k, bits = FIRST_BIT[unsigned(bits)], bits & (bits - 1)
                down, across = row + ROW_STEP[k], col + COL_STEP[k]
                if 0 <= down < height and 0 <= across < width:
                    fractions[unsigned(edge)] *= factors[unsigned(down), unsigned(across)]
                edge += 1
