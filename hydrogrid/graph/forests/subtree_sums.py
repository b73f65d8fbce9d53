"""For every cell of a forest, the sum over its subtree.

Going up, a boundary cell's summary is what reaches it without passing another boundary cell. Going
down, the boundary's totals are known, and enter the interior just below their cells.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.cluster_sums import CutCluster
from hydrogrid.graph.forests.forest import Forest, Links, junction_forest
from hydrogrid.graph.skeleton.contraction import by_quadrant, contract_and_expand
from hydrogrid.graph.skeleton.entries import flat, named, only
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.store.neighbours import INVALID
from hydrogrid.store.shelf import Shelf

NEEDS = Needs(task=24, layers=0, boundary=120)
"""A cell takes 8 bytes for its sum and 8 for its amount, 4 in the queue, and 1 each for its
direction, its cut direction, its count of donors and a mask. In a merge, a node takes 40 in the
junction, 13 in its quadrant's summary, 24 in the forest and its links, 16 for two sums, and 27 for
the record on its way to the shelf."""


class _Summary(NamedTuple):
    inflows: Array
    """For each boundary cell, the sum that reaches it without passing another."""
    links: Links


class _Record(NamedTuple):
    forest: Forest
    inflows: Array
    """For each node of the junction, as its quadrant gave it."""


def subtree_sums(
    engine: Engine, phase: str, directions: Layer, amounts: Layer | None, dtype: DTypeLike
) -> Layer:
    """Return each cell's sum over all that drains through it, itself included.

    Without `amounts`, each cell counts 1. Invalid cells get 0, or NaN if the sums are floats. Both
    layers are read twice. Raises `CycleError` if the directions form a loop.
    """
    dtype = np.dtype(dtype)
    summaries = engine.map(phase, partial(_summarise, directions, amounts, dtype))
    totals = contract_and_expand(engine, f"{phase} between clusters", summaries, _merge, _expand)
    blank = np.array(np.nan if dtype.kind == "f" else 0, dtype).flat[0]
    finish = partial(_finish, directions, amounts, blank, totals)
    return DerivedLayer(engine.grid, dtype, blank, finish)


def _own_amounts(amounts: Layer | None, dtype: DTypeLike, cluster: int, cells: int) -> Array:
    """Return a new array of each cell's own amount, and a last place for what none receives."""
    sums = np.ones(cells + 1, dtype)
    if amounts is not None:
        sums[:-1] = amounts.read(cluster).ravel()
    return sums


def _summarise(directions: Layer, amounts: Layer | None, dtype: DTypeLike, cluster: int) -> Arrays:
    codes = directions.read(cluster)
    forest = CutCluster(directions.grid, cluster, codes)
    sums = _own_amounts(amounts, dtype, cluster, codes.size)
    forest.pass_down(sums)
    return flat(_Summary(inflows=sums[forest.kept], links=forest.links()))


def _merge(junction: Junction, quadrants: list[Arrays]) -> tuple[_Summary, _Record]:
    summaries = [named(_Summary, quadrant) for quadrant in quadrants]
    forest = junction_forest(junction, [summary.links for summary in summaries])
    own = [summary.inflows for summary in summaries]
    inflows = np.concatenate([*own, np.zeros(1, own[0].dtype)])
    _pass_down(forest.order, forest.receivers, passed := inflows.copy())
    return _Summary(passed[forest.kept], forest.links()), _Record(forest, inflows)


def _expand(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    forest, inflows = named(_Record, record)
    sums, totals = inflows.copy(), only(parent) if parent else inflows[:0]
    np.add.at(sums, forest.cut, totals)
    _pass_down(forest.order, forest.receivers, sums)
    sums[forest.kept] = totals
    return by_quadrant(junction, sums)


def _finish(
    directions: Layer, amounts: Layer | None, blank: np.generic, totals: Shelf, cluster: int
) -> Array:
    codes, known = directions.read(cluster), only(totals[cluster])
    forest = CutCluster(directions.grid, cluster, codes)
    sums = _own_amounts(amounts, blank.dtype, cluster, codes.size)
    np.add.at(sums, forest.cut, known)
    forest.pass_down(sums)
    sums[forest.kept] = known
    sums = sums[:-1].reshape(codes.shape)
    if codes.max() == INVALID:
        sums[codes == INVALID] = blank
    return sums


@kernel
def _pass_down(order: Array, receivers: Array, sums: Array) -> None:
    for node in order:
        sums[unsigned(receivers[unsigned(node)])] += sums[unsigned(node)]
