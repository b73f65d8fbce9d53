"""Running a run's tasks on the workers of a Dask scheduler, over a shared scratch folder.

Tasks go out in batches, and only a few batches for each thread are with the scheduler at a time,
however large the raster. A batch takes effect when its records are adopted here, so Dask may run it
again when a worker dies.
"""

import hashlib
import io
import pickle
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

from hydrogrid.compiled.digests import package_digest
from hydrogrid.engine import machine
from hydrogrid.engine.budget import Plan
from hydrogrid.engine.remote.batches import Batch, Outcome, results_in
from hydrogrid.engine.remote.parcels import Packer, Parcel
from hydrogrid.errors import OptionError, SchedulerError
from hydrogrid.notices import status
from hydrogrid.options import Settings
from hydrogrid.store.records import Record
from hydrogrid.store.shelf import Scratch
from hydrogrid.version import __version__

CONNECT_SECONDS = 4.0
WORKER_SECONDS = 30.0
"""How long a scheduler may be without any worker."""

_BATCH_CELLS, _BATCH_TASKS = 2**26, 4096  # at most: some seconds of work
_WINDOW = 3  # batches for each thread

_Change = tuple[Record, Record]  # what was stored, and what it replaced


class Remote:
    """A connection to a Dask scheduler, for one run."""

    def __init__(self, scheduler: Any) -> None:
        """`scheduler` is an address, or a `distributed.Client`, which is then left open."""
        try:
            import distributed
        except ImportError as error:
            raise OptionError(
                "--scheduler needs Dask. "
                "Install hydrogrid's extra `dask`, or: pip install distributed"
            ) from error
        self._borrowed = isinstance(scheduler, distributed.Client)
        self._client = scheduler if self._borrowed else _connect(distributed.Client, scheduler)
        self._killed = distributed.KilledWorker
        self._run, self._turns = secrets.token_hex(8), count(1)
        self._entry = _entry(f"{__version__} ({package_digest()})")
        self.threads = 1
        """Of all workers together, when last counted."""

    def fitted(self, settings: Settings) -> Settings:
        """Return the settings with their defaults: all of a worker's threads, half the least
        memory."""
        with self._plain_errors():
            threads = self._await_workers()
            workers = self._client.sync(self._client.scheduler.identity)["workers"].values()
        limits = [worker["memory_limit"] for worker in workers if worker["memory_limit"]]
        return replace(
            settings,
            memory=settings.memory or min([machine.available_memory(), *limits]) // 2,
            workers=settings.workers or max(threads.values()),
        )

    def begin(self, plan: Plan, scratch: Scratch) -> None:
        """Try every worker, so that one that cannot take part is found before any work."""
        self._plan, self._scratch, self._packer = plan, scratch, Packer(plan, scratch)
        parcel = self._packer.pack(int)
        with self._posted(parcel, plan.workers) as batch:
            with self._plain_errors():
                trials = [
                    self._submit(batch, workers=[worker], allow_other_workers=True)
                    for worker in self._await_workers()
                ]
            for trial in trials:
                self._outcome(trial)

    def pack(self, phase: str, task: Callable[[Any], Any]) -> Parcel | None:
        """Return the task as a parcel, or None, with a word to the user, if it cannot be sent."""
        try:
            return self._packer.pack(task)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            status(f'The step "{phase}" runs here, as it cannot be sent to the workers: {error}.')
            return None

    def each(
        self, parcel: Parcel, numbers: Sequence[int], at_once: int
    ) -> Generator[Any, None, None]:
        """Yield each number's result in order. A worker runs at most `at_once` side by side."""
        with self._plain_errors():
            self._await_workers()
        most = min(_BATCH_CELLS // self._plan.grid.side**2, _BATCH_TASKS)
        size = max(1, min(most, len(numbers) // (2 * _WINDOW * self.threads)))
        with self._posted(parcel, at_once) as batch:
            parts = (numbers[start : start + size] for start in range(0, len(numbers), size))
            yield from self._results(parcel, (batch._replace(items=part) for part in parts))

    @contextmanager
    def rounds(self, parcel: Parcel) -> Iterator[Callable[[Sequence[Any]], list[Any]]]:
        """Yield a function from items to their results, for a task that stores the same entries
        again and again.

        The room of what one call replaced is used again by later ones.
        """
        outdated: list[tuple[int, Record]] = []

        def run_round(items: Sequence[Any]) -> list[Any]:
            for shelf in parcel.shelves.values():
                shelf.share()
            changes: list[_Change] = []
            batches = (batch._replace(items=[item], outdated=outdated) for item in items)
            results = list(self._results(parcel, batches, changes))
            told, turn = {new[3] for new, _ in changes}, next(self._turns)
            outdated[:] = [(then, old) for then, old in outdated if old[3] not in told]
            outdated.extend((turn, old) for _, old in changes if old[3])
            return results

        with self._posted(parcel, self._plan.workers) as batch:
            yield run_round

    def close(self) -> None:
        if not self._borrowed:
            with suppress(OSError):
                self._client.close(timeout=1)

    @contextmanager
    def _posted(self, parcel: Parcel, at_once: int) -> Iterator[Batch]:
        """Yield a batch without items, for as long as the task lies in scratch."""
        for shelf in parcel.shelves.values():
            shelf.share()
        path = self._scratch.folder() / f"task-{secrets.token_hex(8)}"
        try:
            path.write_bytes(parcel.data)
            digest = hashlib.sha256(parcel.data).digest()
            yield Batch(self._run, self._plan, path, digest, parcel.files, at_once)
        finally:
            path.unlink(missing_ok=True)

    def _results(
        self, parcel: Parcel, batches: Iterable[Batch], changes: list[_Change] | None = None
    ) -> Generator[Any, None, None]:
        """Send batches a few at a time, and yield their results.

        Dask drops those that are let go.
        """
        running: deque[tuple[Any, int]] = deque()
        try:
            for batch in batches:
                with self._plain_errors():
                    running.append((self._submit(batch), len(batch.items)))
                while len(running) >= _WINDOW * self.threads:
                    yield from self._adopt(parcel, changes, *running.popleft())
            while running:
                yield from self._adopt(parcel, changes, *running.popleft())
        finally:
            running.clear()

    def _submit(self, batch: Batch, **placement: Any) -> Any:
        return self._client.submit(self._entry, pickle.dumps(batch), pure=False, **placement)

    def _adopt(
        self, parcel: Parcel, changes: list[_Change] | None, future: Any, items: int
    ) -> Iterator[Any]:
        """Wait for a batch, make what it stored part of the shelves, and yield its results."""
        results, records, read, written, blocks = self._outcome(future)
        self._scratch.traffic.add(read, written, blocks)
        for name, stored in records.items():
            for number, record in stored.items():
                replaced = parcel.shelves[name].adopt(number, record)
                if changes is not None:
                    changes.append((record, replaced))
        if not isinstance(results, Path):
            yield from results_in(io.BytesIO(results), items)
            return
        with results.open("rb") as stream:
            yield from results_in(stream, items)
            self._scratch.traffic.add(read=stream.tell())
        results.unlink()

    def _outcome(self, future: Any) -> Outcome:
        with self._plain_errors():
            while (answer := _answer(future)) is None:
                self._await_workers()
        future.release()
        if isinstance(answer, str):
            raise SchedulerError(answer)
        outcome: Outcome | Exception = pickle.loads(answer)
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def _await_workers(self) -> dict[str, int]:
        """Return each worker's threads, by address."""
        start, said = time.monotonic(), False
        while not (threads := self._client.nthreads()):
            if time.monotonic() - start > WORKER_SECONDS:
                raise SchedulerError(
                    "The Dask scheduler has no workers. Start some with `dask worker ADDRESS`, "
                    "and run the same command again."
                )
            if not said:
                status("Waiting for a worker to join the Dask scheduler.")
                said = True
            time.sleep(0.1)
        self.threads = sum(threads.values())
        return dict(threads)

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except self._killed as error:
            raise SchedulerError(
                "Dask workers died again and again on the same task. See their logs: if they ran "
                "out of memory, give a --memory below their --memory-limit."
            ) from error
        except Exception as error:
            gone = isinstance(error, CancelledError | OSError)
            if not gone and self._client.status == "running":
                raise
            raise SchedulerError(
                "The connection to the Dask scheduler was lost. "
                "Start it again, and run the same command to resume."
            ) from error


def _answer(future: Any) -> bytes | str | None:
    """Return a batch's answer, or None if it is not done after a while."""
    try:
        return future.result(timeout=5)  # type: ignore[no-any-return]
    except TimeoutError:
        return None


def _connect(client: Callable[..., Any], address: Any) -> Any:
    """Return a client. It connects on a thread, as Dask waits for ever on a silent port."""
    if not isinstance(address, str) or not address.strip():
        raise OptionError(f"A scheduler's address is like tcp://host:8786, not {address!r}.")
    made: Future[Any] = Future()

    def attempt() -> None:
        try:
            made.set_result(client(address, timeout=CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            made.set_exception(error)

    threading.Thread(target=attempt, daemon=True).start()
    try:
        return made.result(CONNECT_SECONDS + 1)
    except Exception as error:
        made.add_done_callback(lambda late: late.exception() or late.result().close())
        raise SchedulerError(
            f"No Dask scheduler answers at {address}. Check the address, which is like "
            "tcp://host:8786, and that `dask scheduler` runs there."
        ) from error


def _entry(version: str) -> Callable[[bytes], bytes | str]:
    """Return what Dask calls.

    A nested function travels as code, so the scheduler needs no hydrogrid, and a worker with none,
    or another, can still answer. It must use none of this module's names.
    """

    def hydrogrid(message: bytes) -> bytes | str:
        import socket

        try:
            from hydrogrid.compiled.digests import package_digest
            from hydrogrid.version import __version__

            if (found := f"{__version__} ({package_digest()})") == version:
                from hydrogrid.engine.remote.batches import run_batch

                return run_batch(message)
            fault = f"has hydrogrid {found}"
        except ImportError as error:
            fault = f"cannot import what it needs ({error})"
        return (
            f"The Dask worker on {socket.gethostname()} {fault}. "
            f"Install hydrogrid {version} there, as it is here, and restart the worker."
        )

    return hydrogrid
