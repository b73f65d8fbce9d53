"""Running tasks on threads. Kernels release the GIL, so threads use every core.

The caller's thread is one of the workers: it takes a task whenever the next result is not ready.
A thread that only waited and woke for each result would keep pushing the others off their cores.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_order(
    task: Callable[[Item], Result], items: Iterable[Item], workers: int, batch: int = 1
) -> Generator[Result, None, None]:
    """Yield each item's result, in order, computed only a little ahead of whoever consumes them."""
    if workers <= 1:
        yield from map(task, items)
        return
    waiting = iter(items)
    running: deque[_Batch[Result]] = deque()
    pool = ThreadPoolExecutor(workers - 1, "hydrogrid")
    try:
        while some := list(islice(waiting, batch)):
            running.append(_Batch(pool, map(task, some)))
            if len(running) > 2 * workers:
                yield from _oldest(running)
        while running:
            yield from _oldest(running)
    finally:
        pool.shutdown(cancel_futures=True)


class _Batch(Generic[Result]):
    """Some tasks that wait for a thread of the pool, or for the caller's."""

    def __init__(self, pool: ThreadPoolExecutor, results: Iterator[Result]) -> None:
        self._results = results
        self.future: Future[list[Result]] = pool.submit(list, results)

    def run_here(self) -> None:
        """Run it on this thread, unless another has begun it.

        An error waits for its turn, so the one that is raised does not depend on timing.
        """
        if self.future.cancel():
            self.future = Future()
            try:
                self.future.set_result(list(self._results))
            except Exception as error:
                self.future.set_exception(error)


def _oldest(running: deque[_Batch[Result]]) -> list[Result]:
    """Return the results of the oldest batch. While it is not done, run later ones here."""
    for batch in running:
        if running[0].future.done():
            break
        batch.run_here()
    return running.popleft().future.result()
