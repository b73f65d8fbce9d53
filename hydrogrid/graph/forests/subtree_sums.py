"""For every cell of a forest, the sum over its subtree, or the greatest value in it.

Going up, a boundary cell's summary is what reaches it without passing another boundary cell. Going
down, the boundary's totals are known, and enter the interior just below their cells.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel, unsigned
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.forests.cluster_sums import CutCluster, Greatest, joined
from hydrogrid.graph.forests.forest import Forest, Links, junction_forest
from hydrogrid.graph.skeleton.contraction import by_quadrant, solve_boundaries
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


class _Problem(NamedTuple):
    directions: Layer
    amounts: Layer | None
    dtype: np.dtype
    greatest: Greatest


class BoundarySums(NamedTuple):
    """The summary of a cluster or a quadrant."""

    inflows: Array
    """For each boundary cell, the sum that reaches it without passing another."""
    links: Links


Known = Callable[[int], BoundarySums]
"""Gives the summary of a cluster, which another pass has found."""


class _Record(NamedTuple):
    forest: Forest
    inflows: Array
    """For each node of the junction, as its quadrant gave it."""


def subtree_sums(
    engine: Engine,
    phase: str,
    directions: Layer,
    amounts: Layer | None,
    dtype: DTypeLike,
    known: Known | None = None,
) -> Layer:
    """Return each cell's sum over all that drains through it, itself included.

    Without `amounts`, each cell counts 1. Invalid cells get 0, or NaN if the sums are floats. Both
    layers are read twice, or once if the summaries are `known`. Raises `CycleError` if the
    directions form a loop.
    """
    return _solve(
        engine, phase, _Problem(directions, amounts, np.dtype(dtype), greatest=None), known
    )


def subtree_maxima(engine: Engine, phase: str, directions: Layer, values: Layer) -> Layer:
    """Return the greatest of the values that drain through each cell, its own included, as float64.

    No value may be NaN. The rest is as in `subtree_sums`.
    """
    return _solve(engine, phase, _Problem(directions, values, np.dtype(np.float64), greatest=True))


def boundary_totals(
    engine: Engine, phase: str, summaries: Shelf, greatest: Greatest = None
) -> Shelf:
    """Return each cluster's boundary cells' sums, from a shelf of flat `BoundarySums`."""
    merge, expand = partial(_merge, greatest), partial(_expand, greatest)
    return solve_boundaries(engine, f"{phase} between clusters", summaries, merge, expand)


def _solve(engine: Engine, phase: str, problem: _Problem, known: Known | None = None) -> Layer:
    task = partial(_recall, known, problem.dtype) if known else partial(_summarise, problem)
    summaries = engine.map(phase, task)
    totals = boundary_totals(engine, phase, summaries, problem.greatest)
    blank = np.array(np.nan if problem.dtype.kind == "f" else 0, problem.dtype).flat[0]
    return DerivedLayer(engine.grid, problem.dtype, blank, partial(_finish, problem, blank, totals))


def _sums(problem: _Problem, forest: CutCluster, cluster: int, inflows: Array | None) -> Array:
    """Return the sums in a cut cluster, where the boundary cells pass on these `inflows`, if any.

    A last place holds what no cell receives.
    """
    if problem.amounts is None:
        return forest.counts(problem.dtype, inflows)
    amounts = problem.amounts.read(cluster)
    sums = np.empty(amounts.size + 1, problem.dtype)
    sums[:-1], sums[-1] = amounts.ravel(), 0
    if inflows is not None:
        (np.maximum if problem.greatest else np.add).at(sums, forest.cut, inflows)
    forest.pass_down(sums, problem.greatest)
    return sums


def _summarise(problem: _Problem, cluster: int) -> Arrays:
    codes = problem.directions.read(cluster)
    forest = CutCluster(problem.directions.grid, cluster, codes)
    sums = _sums(problem, forest, cluster, None)
    return flat(BoundarySums(inflows=sums[forest.kept], links=forest.links()))


def _recall(known: Known, dtype: np.dtype, cluster: int) -> Arrays:
    inflows, links = known(cluster)
    return flat(BoundarySums(inflows.astype(dtype), links))


def _merge(
    greatest: Greatest, junction: Junction, quadrants: list[Arrays]
) -> tuple[BoundarySums, _Record]:
    summaries = [named(BoundarySums, quadrant) for quadrant in quadrants]
    forest = junction_forest(junction, [summary.links for summary in summaries])
    own = [summary.inflows for summary in summaries]
    inflows = np.concatenate([*own, np.zeros(1, own[0].dtype)])
    _pass_down(forest.order, forest.receivers, passed := inflows.copy(), greatest)
    return BoundarySums(passed[forest.kept], forest.links()), _Record(forest, inflows)


def _expand(
    greatest: Greatest, junction: Junction, record: Arrays, parent: Arrays | None
) -> list[Arrays]:
    forest, inflows = named(_Record, record)
    sums, totals = inflows.copy(), only(parent) if parent else inflows[:0]
    (np.maximum if greatest else np.add).at(sums, forest.cut, totals)
    _pass_down(forest.order, forest.receivers, sums, greatest)
    sums[forest.kept] = totals
    return by_quadrant(junction, sums)


def _finish(problem: _Problem, blank: np.generic, totals: Shelf, cluster: int) -> Array:
    codes, known = problem.directions.read(cluster), only(totals[cluster])
    forest = CutCluster(problem.directions.grid, cluster, codes)
    sums = _sums(problem, forest, cluster, known)
    sums[forest.kept] = known
    sums = sums[:-1].reshape(codes.shape)
    if codes.max() == INVALID:
        sums[codes == INVALID] = blank
    return sums


@kernel
def _pass_down(order: Array, receivers: Array, sums: Array, greatest: Greatest) -> None:
    for node in order:
        receiver = unsigned(receivers[unsigned(node)])
        sums[receiver] = joined(sums[receiver], sums[unsigned(node)], greatest)
