"""Accumulation where cells share their water or lose some of it, by time-forward processing.

That takes the clusters' boundary cells in an order in which water only moves forward. On a filled
surface the order needs no topological sort: water only goes to lower cells, or across a flat to one
of lower rank, or from a flat to a cell that is not flat. Along D8 directions, the count of
cells upstream only grows.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import LARGE_CLUSTERS, Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.margins import with_margins
from hydrogrid.graph.acyclic import forward, reachability
from hydrogrid.graph.acyclic.forward import Terms, label_forward
from hydrogrid.graph.acyclic.reachability import boundary_rounds
from hydrogrid.hydrology.routing import accumulation
from hydrogrid.hydrology.routing.flats import Flats
from hydrogrid.hydrology.routing.losses import Losses
from hydrogrid.hydrology.routing.shares import Shares, by_angle, by_direction, by_slope
from hydrogrid.raster.lengths import Lengths
from hydrogrid.store.layer import Layer

Sharing = Callable[[int], Shares]

DINF_NEEDS = forward.DINF_NEEDS + LARGE_CLUSTERS + Needs(layers=2, unreserved=46)
"""Chunks hold the cells that another cluster reaches. 4 bytes a cell are reserved for those, which
is enough on rough terrain. On a tilted plane all are reached, and take up to 50."""
ANGLE_NEEDS = forward.DINF_NEEDS + reachability.NEEDS + Needs(unreserved=48)
"""For angles that come without their surface, and so are sorted topologically first."""
MFD_NEEDS = forward.MFD_NEEDS + LARGE_CLUSTERS + Needs(layers=4, unreserved=76)
"""Water spreads over four edges a cell, so chunks get 20 bytes, and on the plane take about 80."""
D8_NEEDS = DINF_NEEDS + accumulation.NEEDS
"""With one edge a cell, chunks are smaller than those of D-infinity. The cells are counted before
those are written."""


def accumulate_d8(
    engine: Engine, directions: Layer, amounts: Layer | None, losses: Losses
) -> Layer:
    """Return what each cell passes on along stored D8 directions, after its losses, in float64.

    Raises `CycleError` if the directions form a loop.
    """
    keys = partial(_by_count, accumulation.accumulate(engine, directions))
    return _accumulate(engine, partial(by_direction, directions), keys, amounts, losses)


def accumulate_dinf(
    engine: Engine,
    angles: Layer,
    lengths: Lengths,
    amounts: Layer | None,
    surface: tuple[Layer, Flats] | None = None,
    losses: Losses | None = None,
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
    return _accumulate(engine, sharing, keys, amounts, losses)


def accumulate_mfd(
    engine: Engine,
    filled: Layer,
    routed: Flats,
    lengths: Lengths,
    amounts: Layer | None,
    exponent: float,
    losses: Losses | None = None,
) -> Layer:
    """Return what drains through each cell, where lower neighbours get shares by slope^exponent."""
    heights = with_margins(engine, filled, 2)
    sharing = partial(by_slope, heights, routed.directions, lengths, exponent)
    return _accumulate(engine, sharing, partial(_downhill, filled, routed), amounts, losses)


def _accumulate(
    engine: Engine,
    sharing: Sharing,
    keys: Callable[[int], Array],
    amounts: Layer | None,
    losses: Losses | None,
) -> Layer:
    terms = partial(_terms, sharing, amounts, losses)
    return label_forward(engine, terms, keys, floor=None if losses is None else 0.0)


def _outbound(sharing: Sharing, cluster: int) -> Array:
    return sharing(cluster).outbound


def _terms(sharing: Sharing, amounts: Layer | None, losses: Losses | None, cluster: int) -> Terms:
    """Return a cluster's edges and shares, with what each cell adds itself: NaN if it is
    invalid."""
    invalid, outbound, shares, offsets = shared = sharing(cluster)
    own = np.ones(outbound.shape)
    if amounts is not None:
        own[1:-1, 1:-1] = amounts.read(cluster)
    if losses is not None:
        losses.fold_into(shared, own, cluster)
    if invalid.any():
        own[invalid] = np.nan
    return Terms(outbound, own.ravel(), shares, offsets)


def _by_count(counts: Layer, cluster: int) -> Array:
    """Return a sort key for each boundary cell: how many cells drain through it."""
    return np.nan_to_num(counts.boundary(cluster)).astype(np.int64)[:, None]


def _downhill(filled: Layer, routed: Flats, cluster: int) -> Array:
    """Return two sort keys for each boundary cell, which together rise along every flow path."""
    bits = (0.0 - filled.boundary(cluster).astype(np.float64)).view(np.int64)
    depths = np.where(bits < 0, bits ^ np.iinfo(np.int64).max, bits)  # ordered as the floats are
    return np.column_stack([depths, -routed.boundary_ranks(cluster)])
