"""Dijkstra's algorithm on the boundary graph, with nested queues: section 3.2's phase two.

Each queue belongs to a canonical cluster and holds smaller ones, so it is a tournament over the
quadtree between the two sizes, and all queues together are one pyramid of keys. Tier t of the
pyramid has the clusters 2^t times as wide as the smallest. A changed key climbs only through its
own queue. What it does to that queue's least key is news, which the next queue up gets when the
visit to the larger cluster ends.

The pyramid is paged. A page holds the three tiers below one cluster, so each of the lowest queues,
with its 64 entries, is one page.
"""

from collections.abc import Iterable, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, kernel
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.queue import Request
from hydrogrid.graph.paths.boundary_graph import PAUSE, BoundaryGraph, settle
from hydrogrid.graph.skeleton.paged import MISSING, PagedArray, Pages, frame_of

_PAGE = 128  # 64 + 16 + 4 keys, padded so that no page lies across two blocks
_TIER, _ITERATIONS, _LEFT, _DOWN, _ACROSS, _INNERMOST = range(6)  # the columns of `visits`


class Level(NamedTuple):
    """The queues of one size of cluster."""

    tier: int
    """Their clusters are 2^tier times as wide as the smallest."""
    iterations: int
    """How many entries one visit takes from a queue. The top queue runs until it is empty."""


def search(
    levels: Sequence[Level], engine: Engine, graph: BoundaryGraph, start: Iterable[Request]
) -> None:
    """Lower the graph's estimates to the distances, from the clusters that have a key."""
    grid, top = graph.grid, levels[-1].tier
    shapes = np.array([(-(-grid.down >> t), -(-grid.across >> t)) for t in range(3, top + 3, 3)])
    firsts = np.cumsum([0, *shapes.prod(axis=1)])
    layout = np.column_stack([firsts[:-1], shapes[:, 1]])
    visits, news = np.zeros((len(levels) + 1, 6), np.int64), np.full((len(levels) + 1, 9), np.nan)
    visits[1:, :_LEFT] = levels
    visits[-1, _LEFT], visits[0, _INNERMOST] = np.iinfo(np.int64).max, len(levels)
    shape, cache = (int(firsts[-1]), _PAGE), engine.plan.spare // 8
    with closing(PagedArray(engine.scratch, "queues", shape, float, cache, np.inf)) as keys:
        for key, cluster in start:
            while _climb(keys.pages, layout, 0, top, *grid.position(cluster), key) == MISSING:
                keys.fetch()
        pages = graph.records.pages, graph.estimates.pages
        while not _advance(keys.pages, layout, visits, news, *pages, grid.across, PAUSE):
            graph.fetch()
            keys.fetch()


@inline
def _quadrants(layout: Array, tier: int, down: int, across: int) -> tuple[Any, Any]:
    """Return the page that holds the four keys of a cluster's quadrants, and where they start.

    `layout` has a row for every three tiers: their first page, and their pages in a row.
    """
    band, shift = (tier - 1) // 3, 2 - (tier - 1) % 3
    page = layout[band, 0] + (down >> shift) * layout[band, 1] + (across >> shift)
    within, above = (1 << shift) - 1, ((1 << 2 * shift) - 1) // 3
    return page, 4 * (above + ((down & within) << shift) + (across & within))


@inline
def _least(frames: Array, frame: int, first: int) -> int:
    """Return which of four quadrants has the least key."""
    best = 0
    for quadrant in range(1, 4):
        best = quadrant if frames[frame, first + quadrant] < frames[frame, first + best] else best
    return best


@kernel
def _climb(
    keys: Pages, layout: Array, tier: int, stop: int, down: int, across: int, key: float
) -> float:
    """Set a cluster's key in the queue of the cluster on tier `stop`, and return the least key of
    that queue. If a page is MISSING, return that: the climb can be made again."""
    for above in range(tier + 1, stop + 1):
        quadrant, down, across = 2 * (down & 1) + (across & 1), down >> 1, across >> 1
        page, first = _quadrants(layout, above, down, across)
        frame = frame_of(keys, page, True)
        if frame == MISSING:
            return MISSING
        keys.frames[frame, first + quadrant] = key
        key = keys.frames[frame, first + _least(keys.frames, frame, first)]
    return key


@inline
def _descend(keys: Pages, layout: Array, visits: Array, level: int) -> float:
    """Return the least key in the queue of a level's visit, or MISSING. The cluster that has it
    becomes that of the visit on the level below."""
    key, down, across = np.inf, visits[level, _DOWN], visits[level, _ACROSS]
    for tier in range(visits[level, _TIER], visits[level - 1, _TIER], -1):
        page, first = _quadrants(layout, tier, down, across)
        frame = frame_of(keys, page, False)
        if frame == MISSING:
            return MISSING
        best = _least(keys.frames, frame, first)
        key, down, across = (
            keys.frames[frame, first + best],
            2 * down + best // 2,
            2 * across + best % 2,
        )
    visits[level - 1, _DOWN], visits[level - 1, _ACROSS] = down, across
    return key


@inline
def _take_news(keys: Pages, layout: Array, visits: Array, news: Array, level: int) -> bool:
    """Put the news of the visit that has ended below a level into that level's queues. Return
    False if a page is missing."""
    tier, stop = visits[level - 1, _TIER], visits[level, _TIER]
    for at in range(9):
        if not np.isnan(news[level - 1, at]):
            down = visits[level - 1, _DOWN] + at // 3 - 1
            across = visits[level - 1, _ACROSS] + at % 3 - 1
            key = _climb(keys, layout, tier, stop, down, across, news[level - 1, at])
            if key == MISSING:
                return False
            down = (down >> stop - tier) - visits[level, _DOWN]
            across = (across >> stop - tier) - visits[level, _ACROSS]
            news[level, 4 + 3 * down + across], news[level - 1, at] = key, np.nan
    return True


@kernel
def _advance(
    keys: Pages,
    layout: Array,
    visits: Array,
    news: Array,
    records: Pages,
    estimates: Pages,
    acrosses: int,
    steps: int,
) -> bool:
    """Take some steps, but stop if a page is missing. Return whether the search is done.

    `visits` has a row for the cluster that is being visited on each level, the smallest first. The
    first row also holds the level of the innermost visit. `news` has the new keys of the 3 x 3
    clusters around each of those, or NaN.
    """
    for _ in range(steps):
        level = visits[0, _INNERMOST]
        if not _take_news(keys, layout, visits, news, level):
            return False
        key = _descend(keys, layout, visits, level) if visits[level, _LEFT] else np.inf
        if key == MISSING:
            return False
        if key == np.inf:
            if level == len(visits) - 1:
                return True
            visits[0, _INNERMOST] += 1
            continue
        if level > 1:
            visits[level - 1, _LEFT] = visits[level - 1, _ITERATIONS]
            visits[0, _INNERMOST] -= 1
        else:
            position = visits[0, _DOWN] * acrosses + visits[0, _ACROSS]
            if not settle(records, estimates, acrosses, position, news[0]):
                return False
        visits[level, _LEFT] -= 1
    return False
