"""Accumulation where cells share their water, by time-forward processing.

That takes the clusters' boundary cells in an order in which water only moves forward. On a filled
surface the order needs no topological sort: water only goes to lower cells, or across a flat to one
of lower rank, or from a flat to a cell that is not flat.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import USUAL_SIDES, Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.margins import with_margins
from hydrogrid.graph.acyclic import forward, reachability
from hydrogrid.graph.acyclic.forward import Terms, label_forward
from hydrogrid.graph.acyclic.reachability import boundary_rounds
from hydrogrid.hydrology.routing.flats import Flats
from hydrogrid.hydrology.routing.shares import Shares, by_angle, by_slope
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import Layer

Sharing = Callable[[int], Shares]

_SIDES = Needs(sides=(*USUAL_SIDES, 1024, 2048, 4096))  # large ones have fewer boundary cells

DINF_NEEDS = forward.DINF_NEEDS + _SIDES + Needs(layers=2, unreserved=46)
"""Chunks hold the cells that another cluster reaches. 6 bytes a cell are reserved for those, which
is enough on rough terrain. On a tilted plane all are reached, and take up to 52."""
ANGLE_NEEDS = forward.DINF_NEEDS + reachability.NEEDS + Needs(unreserved=48)
"""For angles that come without their surface, and so are sorted topologically first."""
MFD_NEEDS = forward.MFD_NEEDS + _SIDES + Needs(layers=4, unreserved=76)
"""Water spreads over four edges a cell, so chunks get 28 bytes, and on the plane take up to 104."""


def accumulate_dinf(
    engine: Engine,
    angles: Layer,
    lengths: Lengths,
    amounts: Layer | None,
    surface: tuple[Layer, Flats] | None = None,
) -> Layer:
    """Return what drains through each cell by D-infinity, in float64.

    `surface` is the filled heights and their routing, if the angles were derived from those. Other
    angles are sorted topologically, and raise `CycleError` if they form a loop.
    """
    sharing = partial(by_angle, angles, surface[1].directions if surface else None, lengths)
    if surface is None:
        keys = boundary_rounds(engine, partial(_outbound, sharing))
    else:
        keys = partial(_downhill, *surface)
    return label_forward(engine, partial(_terms, sharing, amounts), keys)


def accumulate_mfd(
    engine: Engine,
    filled: Layer,
    routed: Flats,
    lengths: Lengths,
    amounts: Layer | None,
    exponent: float,
) -> Layer:
    """Return what drains through each cell, where lower neighbours get shares by slope^exponent."""
    heights = with_margins(engine, filled, 2)
    sharing = partial(by_slope, heights, routed.directions, lengths, exponent)
    terms, keys = partial(_terms, sharing, amounts), partial(_downhill, filled, routed)
    return label_forward(engine, terms, keys)


def _outbound(sharing: Sharing, cluster: int) -> Array:
    return sharing(cluster).outbound


def _terms(sharing: Sharing, amounts: Layer | None, cluster: int) -> Terms:
    """Return a cluster's edges and shares, with what each cell adds itself: NaN if it is
    invalid."""
    invalid, outbound, firsts, shares = sharing(cluster)
    own = np.ones(outbound.shape)
    if amounts is not None:
        own[1:-1, 1:-1] = amounts.read(cluster)
    if invalid.any():
        own[invalid] = np.nan
    return Terms(outbound, own.ravel(), firsts, shares)


def _downhill(filled: Layer, routed: Flats, cluster: int) -> Array:
    """Return two sort keys for each boundary cell, which together rise along every flow path."""
    bits = (0.0 - filled.boundary(cluster).astype(np.float64)).view(np.int64)
    depths = np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)  # ordered as the floats are
    return np.column_stack([depths, -routed.boundary_ranks(cluster)])
