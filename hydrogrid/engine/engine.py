"""The engine runs tasks over clusters.

A task is a pure function of a number, usually a cluster's: it reads layers and shelves that earlier
steps finished, may write its own cluster of new layers, and returns a small summary. It is a
module-level function with its arguments bound by `functools.partial`.
That one rule is what lets tasks run on any thread or any Dask worker, and be skipped on resuming.
"""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing
from functools import partial
from typing import Any, Protocol, TypeVar
from weakref import WeakSet

import numpy as np
from numpy.typing import DTypeLike

from hydrogrid.arrays import Arrays
from hydrogrid.engine.budget import Plan
from hydrogrid.engine.progress import Progress
from hydrogrid.engine.threads import in_order
from hydrogrid.store.layer import Layer, StoredLayer
from hydrogrid.store.shelf import Scratch, Shelf

Result = TypeVar("Result")

_BATCH_CELLS = 2**15  # tiny clusters go to a thread several at a time


class RemoteWorkers(Protocol):
    """Workers in other processes. `remote.scheduler.Remote` is those of a Dask scheduler."""

    threads: int

    def begin(self, plan: Plan, scratch: Scratch) -> None: ...

    def pack(self, phase: str, task: Callable[[Any], Any]) -> Any:
        """Return the task as a parcel for the other methods, or None if it cannot be sent."""

    def each(self, parcel: Any, numbers: Sequence[int], at_once: int) -> Generator[Any, None, None]:
        """Yield the task's result for each number, in order."""

    def rounds(self, parcel: Any) -> AbstractContextManager[Callable[[Sequence[Any]], list[Any]]]:
        """Give a function from items to results, for a task that is run again and again."""


class Engine:
    """What an algorithm works with: it makes layers, and runs tasks where the plan says."""

    def __init__(
        self, plan: Plan, scratch: Scratch, progress: Progress, remote: RemoteWorkers | None = None
    ) -> None:
        self.plan, self.grid, self.scratch, self.progress = plan, plan.grid, scratch, progress
        self.remote = remote
        if remote is not None:
            remote.begin(plan, scratch)
        self._running: WeakSet[Generator[Any, None, None]] = WeakSet()
        self._chores = ThreadPoolExecutor(1, "hydrogrid")
        # glibc gives large arrays fresh pages, which costs as much as a kernel does, until it has
        # seen one of this size freed. Then it reuses them.
        np.empty(min(plan.working // plan.workers, 30 * 2**20), np.uint8)

    def layer(self, name: str, dtype: DTypeLike, blank: Any) -> StoredLayer:
        """Return a new layer for tasks to write."""
        return StoredLayer(self.scratch, name, self.grid, dtype, blank)

    def each(
        self,
        phase: str,
        task: Callable[[int], Result],
        numbers: Sequence[int] | None = None,
        task_bytes: int | None = None,
        here: bool = False,
    ) -> Generator[Result, None, None]:
        """Yield the task's result for each number (default: every cluster), in order.

        Give `task_bytes` for tasks that are not the size of a cluster's: no more run at once than
        fit in the plan's working memory. A task that looks into large arrays of this process
        runs `here`, and never on a scheduler's workers.
        """
        numbers = range(self.grid.count) if numbers is None else numbers
        results = self._each(phase, task, numbers, task_bytes, here)
        self._running.add(results)
        return results

    def map(
        self,
        phase: str,
        task: Callable[[int], Arrays | None],
        count: int | None = None,
        writes: Sequence[StoredLayer | Shelf] = (),
        task_bytes: int | None = None,
    ) -> Shelf:
        """Run a task for each number below `count` (default: every cluster); shelve the results.

        `writes` names where the task itself stores an entry of its number. On resuming, a task is
        skipped if those entries and its result are whole.
        """
        results = self.scratch.shelf(phase)
        numbers = self.unfinished(
            self.grid.count if count is None else count,
            lambda number: all(number in kept for kept in (results, *writes)),
        )
        for _ in self.each(phase, partial(_shelve, task, results), numbers, task_bytes):
            pass
        return results

    def unfinished(self, count: int, finished: Callable[[int], bool]) -> Sequence[int]:
        """Return the numbers below `count`, less those that an earlier attempt finished."""
        if not self.scratch.resuming:
            return range(count)
        return [number for number in range(count) if not finished(number)]

    def store(self, phase: str, layer: Layer) -> StoredLayer:
        """Compute a layer once and keep it."""
        if isinstance(layer, StoredLayer):
            return layer
        stored = self.layer(f"{phase} cells", layer.dtype, layer.blank)
        self.map(phase, partial(_copy, layer, stored), writes=[stored])
        return stored

    def retire(self, layer: Layer) -> None:
        """Give up the room of a layer that no later step reads. Its file is emptied meanwhile."""
        if (file := layer.retire()) is not None:
            emptied = self._chores.submit(file.empty)
            if self.plan.workers == 1:
                wait([emptied])

    def close(self) -> None:
        """Stop whatever still runs, so that nothing writes to scratch afterwards."""
        for results in list(self._running):
            results.close()
        self._chores.shutdown()
        self.progress.close()

    def _each(
        self,
        phase: str,
        task: Callable[[int], Result],
        numbers: Sequence[int],
        task_bytes: int | None,
        here: bool,
    ) -> Generator[Result, None, None]:
        with (
            self.progress.phase(phase, len(numbers)) as advance,
            closing(self._results(phase, task, numbers, task_bytes, here)) as results,
        ):
            for result in results:
                yield result
                advance(1)

    def _results(
        self,
        phase: str,
        task: Callable[[int], Result],
        numbers: Sequence[int],
        task_bytes: int | None,
        here: bool,
    ) -> Generator[Result, None, None]:
        workers, batch = self.plan.workers, _BATCH_CELLS // self.grid.side**2
        if task_bytes is not None:
            workers = max(1, min(workers, self.plan.working // max(task_bytes, 1)))
            batch = 2**19 // max(task_bytes, 1)
        remote = None if here else self.remote
        if remote and len(numbers) and (parcel := remote.pack(phase, task)):
            return remote.each(parcel, numbers, workers)
        batch = max(1, min(batch, 64, len(numbers) // (4 * self.plan.workers)))
        return in_order(task, numbers, min(workers, len(numbers)), batch)


def _shelve(task: Callable[[int], Arrays | None], results: Shelf, number: int) -> None:
    results[number] = task(number) or ()


def _copy(layer: Layer, stored: StoredLayer, cluster: int) -> None:
    stored.write(cluster, layer.read(cluster))
