"""The cluster queue: the paper's priority queue with one entry for each cluster (section 3.1).

It serves searches whose values only ever improve. Such a search has one fixed point, so the order
of visits changes the work but never the result, and visits can run side by side.

On Dask workers the queue runs in rounds. Consecutive entries lie together, so they are cut into
blocks, and a task runs a queue of its own on one block for a moment. Blocks grow while tasks are
too short to be worth sending, until one holds everything, and shrink while workers are idle.
"""

import heapq
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from functools import partial
from typing import NamedTuple

from hydrogrid.engine.engine import Engine
from hydrogrid.notices import notice
from hydrogrid.store.cache import Cache
from hydrogrid.store.disk import Traffic

Request = tuple[float, int]
"""A key, and the number of what should be visited."""
Visit = Callable[[int], Iterable[Request]]

ENTRY_BYTES = 416
"""For each entry that waits: up to 240 bytes in the table of keys while that grows, and 130 in the
heap, which may hold a quarter as many outdated keys again."""
CHECKPOINT_SECONDS = 2.0
ROUND_SECONDS = 0.5
FIRST_BLOCK = 16

_FEW_KEYS = 64
_THRASHING_VISITS, _FEW_VISITS = 12, 50  # for each entry, and in all. Open ground takes 2 to 5.


def settle(
    engine: Engine,
    phase: str,
    visit: Visit,
    start: Iterable[Request],
    state: Sequence[Cache] = (),
    thrashing: str | None = None,
) -> int:
    """Visit entries, lowest key first, until no visit asks for another. Returns how many it took.

    No entry is visited twice at once, but neighbours may be. `state` is the caches, if there are
    such, that hold all that visits change, each only its own entries. They are flushed now and
    then for a run that may resume, and at the end; and with them visits can run on Dask workers.
    `thrashing` is a notice to give if the same entries are read from disk again and again.
    """
    tally = _Tally(thrashing, engine.scratch.traffic, 8 * engine.grid.side**2)
    with engine.progress.phase(phase, None):
        remote = engine.remote if state else None
        if remote and (parcel := remote.pack(phase, partial(_settle_block, visit, state))):
            with remote.rounds(parcel) as run_round:
                _in_rounds(run_round, remote.threads, start, tally)
            for cache in state:
                cache.empty()
        else:
            _on_threads(engine, visit, _Queue(start, tally), state if engine.plan.disk else ())
            _flush(state)
    return tally.visits


def _flush(state: Sequence[Cache]) -> None:
    for cache in state:
        cache.flush()


def _on_threads(engine: Engine, visit: Visit, queue: "_Queue", saved: Sequence[Cache]) -> None:
    with ThreadPoolExecutor(engine.plan.workers) as pool:
        try:
            workers = [pool.submit(queue.serve, visit) for _ in range(engine.plan.workers)]
            pause = CHECKPOINT_SECONDS
            while not (done := wait(workers, pause, FIRST_EXCEPTION).done):
                start = time.perf_counter()
                _flush(saved)
                pause = max(CHECKPOINT_SECONDS, 30 * (time.perf_counter() - start))
            for worker in done:
                worker.result()
        finally:
            queue.stop()


class _Tally:
    """Counts visits. Many are cheap while the entries, of `entry_bytes` each, stay in memory."""

    def __init__(
        self, thrashing: str | None = None, traffic: Traffic | None = None, entry_bytes: int = 0
    ) -> None:
        self.visits, self._thrashing = 0, thrashing
        self.visited: set[int] = set()
        self._traffic, self._entry_bytes = traffic or Traffic(), entry_bytes
        self._read_before = self._traffic.read

    def add(self, visits: int, visited: Iterable[int]) -> None:
        self.visits += visits
        if self._thrashing is not None:
            self.visited.update(visited)
            reads = (self._traffic.read - self._read_before) / self._entry_bytes
            if min(self.visits, reads) > max(_THRASHING_VISITS * len(self.visited), _FEW_VISITS):
                notice(self._thrashing)
                self._thrashing = None


class _Block(NamedTuple):
    """A run of entries that one remote worker settles alone, for at most so many seconds."""

    entries: range
    requests: list[Request]
    seconds: float


class _Progress(NamedTuple):
    """What a worker reports of its block."""

    requests: list[Request]
    """For other blocks, and those of its own that it had no time for."""
    visits: int
    visited: set[int]
    seconds: float


def _in_rounds(
    run_round: Callable[[list[_Block]], list[_Progress]],
    threads: int,
    start: Iterable[Request],
    tally: _Tally,
) -> None:
    """Settle the entries on remote workers, a block to each in every round.

    Blocks grow while rounds are short, and shrink when there are too few to go round.
    """
    keys: dict[int, float] = {}
    _lower(keys, start)
    size = FIRST_BLOCK
    while keys:
        chosen: dict[int, list[Request]] = {}
        for number in sorted(keys, key=keys.__getitem__):
            if number // size in chosen or len(chosen) < 2 * threads:
                chosen.setdefault(number // size, []).append((keys.pop(number), number))
        done = run_round(
            [_Block(range(b * size, (b + 1) * size), r, ROUND_SECONDS) for b, r in chosen.items()]
        )
        for progress in done:
            _lower(keys, progress.requests)
            tally.add(progress.visits, progress.visited)
        longest = max(progress.seconds for progress in done)
        if longest < ROUND_SECONDS / 8:
            size *= 4 if size <= max(keys, default=0) else 1
        elif longest >= ROUND_SECONDS and len({number // size for number in keys}) < threads:
            size = max(size // 4, FIRST_BLOCK) if len(keys) >= 2 * threads else size


def _lower(keys: dict[int, float], requests: Iterable[Request]) -> None:
    for key, number in requests:
        keys[number] = min(key, keys.get(number, key))


def _settle_block(visit: Visit, state: Sequence[Cache], block: _Block) -> _Progress:
    """Visit a block's entries until they are settled or its time is up."""
    queue, visited = _Queue(block.requests, _Tally()), set()
    outside: dict[int, float] = {}
    start = time.perf_counter()

    def visit_within(number: int) -> list[Request]:
        requests = list(visit(number))
        visited.add(number)
        _lower(outside, (request for request in requests if request[1] not in block.entries))
        if time.perf_counter() - start >= block.seconds:
            queue.stop()
        return [request for request in requests if request[1] in block.entries]

    queue.serve(visit_within)
    seconds = time.perf_counter() - start
    _flush(state)
    requests = [(key, number) for number, key in (outside | queue.keys).items()]
    return _Progress(requests, queue.tally.visits, visited, seconds)


class _Queue:
    """The least key that was asked for each entry. Threads take entries from it, lowest first."""

    def __init__(self, start: Iterable[Request], tally: _Tally) -> None:
        self.tally = tally
        self.keys: dict[int, float] = {}
        self._heap: list[Request] = []  # may hold outdated keys, which are skipped
        self._busy: set[int] = set()
        self._changed = threading.Condition()
        self._stopped = False
        self._push(start)

    def serve(self, visit: Visit) -> None:
        number = self._next(None, [])
        while number is not None:
            number = self._next(number, list(visit(number)))

    def stop(self) -> None:
        with self._changed:
            self._stopped = True
            self._changed.notify_all()

    def _next(self, finished: int | None, requests: list[Request]) -> int | None:
        with self._changed:
            if finished is not None:
                self._busy.remove(finished)
                if finished in self.keys:
                    heapq.heappush(self._heap, (self.keys[finished], finished))
            self._push(requests)
            while not self._stopped and (self.keys or self._busy):
                if (number := self._pop()) is not None:
                    if self.keys:
                        self._changed.notify()
                    return number
                self._changed.wait()
            self._changed.notify_all()
            return None

    def _push(self, requests: Iterable[Request]) -> None:
        for key, number in requests:
            if number not in self.keys or key < self.keys[number]:
                self.keys[number] = key
                if number not in self._busy:
                    heapq.heappush(self._heap, (key, number))
        if len(self._heap) > 1.25 * len(self.keys) + _FEW_KEYS:
            self._heap.clear()
            self._heap += ((key, number) for number, key in self.keys.items())
            heapq.heapify(self._heap)

    def _pop(self) -> int | None:
        while self._heap:
            key, number = heapq.heappop(self._heap)
            if number not in self._busy and self.keys.get(number) == key:
                del self.keys[number]
                self._busy.add(number)
                self.tally.add(1, (number,))
                return number
        return None
