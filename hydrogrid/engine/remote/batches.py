"""A batch of tasks, as it runs on a Dask worker.

The task comes through a file in scratch, and so do results of any size. What passes through the
scheduler is their names, the numbers to run, and where the entries that were stored now lie.
"""

import hashlib
import io
import os
import pickle
import secrets
import socket
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from rasterio.env import set_gdal_config

from hydrogrid.engine.budget import Plan
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.progress import Progress
from hydrogrid.engine.remote.parcels import unpack
from hydrogrid.errors import HydrogridError, SchedulerError
from hydrogrid.store.logs import Log, WorkerScratch
from hydrogrid.store.records import Record

_LARGEST_MESSAGE = 2**16


class Batch(NamedTuple):
    """One task and the items to run it on, as they are sent to a worker."""

    run: str
    plan: Plan
    task: Path
    """A file in scratch. It is removed when the results are no longer wanted."""
    digest: bytes
    """Of that file, so that nothing else is ever unpickled."""
    files: dict[str, int]
    """As in `Parcel`."""
    at_once: int
    """How many of these tasks fit the budget."""
    items: Sequence[Any] = ()
    outdated: Sequence[tuple[int, Record]] = ()
    """For `Log.reuse`."""


class Outcome(NamedTuple):
    """What a worker sends back: results, where it stored entries, and its `Traffic`."""

    results: bytes | Path
    """One pickle after another, or a file of them."""
    records: dict[str, dict[int, Record]]
    read: int
    written: int
    blocks: int


def run_batch(message: bytes) -> bytes:
    """Run a pickled `Batch`, and return its `Outcome`, or an error for the user, pickled too."""
    try:
        return pickle.dumps(_run(pickle.loads(message)))
    except (HydrogridError, OSError) as error:
        return pickle.dumps(error)


def results_in(stream: BinaryIO, count: int) -> Iterator[Any]:
    return (pickle.load(stream) for _ in range(count))


class _Share:
    """What the threads of one worker share during a run."""

    def __init__(self, folder: Path) -> None:
        self.log = Log(folder)
        self.seen: set[str] = set()
        self.slots: dict[int, threading.Semaphore] = {}


@lru_cache(maxsize=16)
def _share(run: str, folder: Path) -> _Share:
    return _Share(folder)


_sharing = threading.Lock()


def _run(batch: Batch) -> Outcome:
    data, folder = _task_data(batch), batch.task.parent
    with _sharing:
        share = _share(batch.run, folder)
        slots = share.slots.setdefault(batch.at_once, threading.Semaphore(batch.at_once))
    for path in batch.files.keys() - share.seen:
        if not os.path.isfile(path) or os.path.getsize(path) != batch.files[path]:
            raise SchedulerError(
                f"The Dask worker on {socket.gethostname()} cannot see {path}. "
                "Put the inputs where every worker finds them under the same path."
            )
        share.seen.add(path)
    share.log.reuse(batch.outdated)
    set_gdal_config("GDAL_CACHEMAX", batch.plan.block_cache)
    with slots, closing(WorkerScratch(folder, share.log)) as scratch:
        task = unpack(data, Engine(replace(batch.plan, workers=1), scratch, Progress(quiet=True)))
        results = _gather(map(task, _while_wanted(batch)), folder)
        if isinstance(results, Path):
            scratch.traffic.add(written=results.stat().st_size)
        moved = scratch.traffic
        return Outcome(results, scratch.records(), moved.read, moved.written, moved.blocks)


def _task_data(batch: Batch) -> bytes:
    try:
        data = batch.task.read_bytes()
    except OSError:
        data = b""
    if hashlib.sha256(data).digest() != batch.digest or not os.access(batch.task.parent, os.W_OK):
        raise SchedulerError(
            f"The Dask worker on {socket.gethostname()} cannot use the scratch folder "
            f"{batch.task.parent}. Give a --scratch that every worker can write under that path."
        )
    return data


def _while_wanted(batch: Batch) -> Iterator[Any]:
    for item in batch.items:
        batch.task.stat()
        yield item


class _ResultPickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        return (memoryview, (item.tobytes(),)) if isinstance(item, memoryview) else NotImplemented


def _gather(results: Iterable[Any], folder: Path) -> bytes | Path:
    message, path = io.BytesIO(), folder / f"results-{secrets.token_hex(8)}"
    stream: BinaryIO = message
    with ExitStack() as stack:
        for result in results:
            _ResultPickler(stream, pickle.HIGHEST_PROTOCOL).dump(result)
            if stream is message and message.tell() > _LARGEST_MESSAGE:
                stream = stack.enter_context(path.open("xb"))
                stream.write(message.getbuffer())
    return message.getvalue() if stream is message else path
