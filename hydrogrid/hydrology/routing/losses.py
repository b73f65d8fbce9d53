"""What cells take out of the water that passes through them.

A cell passes on max(0, (inflow + its own) * (1 - loss) - retention). All of that but the floor at 0
is linear. So the loss is multiplied into the shares that lead to a cell, its own amount takes the
rest, and the accumulator has only the floor to add.
"""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.hydrology.routing.shares import Shares
from hydrogrid.store.layer import Layer
from hydrogrid.store.neighbours import offsets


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
            _scale_by_receiver(shares, kept, offsets(own.shape[1]))
        if self.retention != 0:
            inner -= _values(self.retention, cluster)


def _values(given: Layer | float, cluster: int) -> Array | float:
    return np.fmax(given.read(cluster), 0) if isinstance(given, Layer) else given


@kernel
def _scale_by_receiver(shares: Shares, factors: Array, steps: Array) -> None:
    """Multiply the share on each edge into the cluster by the factor of the cell that it enters."""
    (height, width), outbound, fractions = factors.shape, shares.outbound.ravel(), shares.shares
    each = fractions.size // factors.size
    for row in range(1, height - 1):
        for col in range(1, width - 1):
            cell, factor = row * width + col, factors[row, col]
            for k in range(8):
                enters = outbound[unsigned(cell + steps[k])] >> (k ^ 4) & 1
                fractions[unsigned(each * cell + shares.offsets[k])] *= select(enters, factor, 1.0)
