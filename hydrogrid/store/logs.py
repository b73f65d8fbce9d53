"""Scratch as a worker process sees it.

No file ever has two writers. A worker reads the shelves, but appends what it stores to a log of its
own, and reports the records. Only the process that owns the run adopts them into the shelves'
indexes. So a task that is cut off, or runs twice, leaves no more than bytes that nothing points at.
"""

import secrets
import threading
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hydrogrid.store.disk import DiskFile
from hydrogrid.store.records import LOGS, Record
from hydrogrid.store.shelf import Scratch, Shelf, log_path


class Log:
    """The room in one process's file. Its threads share it."""

    def __init__(self, folder: Path) -> None:
        self.number = 0
        while not self.number:
            with suppress(FileExistsError):
                number = 1 + secrets.randbelow(LOGS - 1)
                log_path(folder, number).touch(exist_ok=False)
                self.number = number
        self._end = self._turn = 0
        self._holes: defaultdict[int, list[int]] = defaultdict(list)  # offsets, by length
        self._lock = threading.Lock()

    def reserve(self, length: int) -> int:
        """Return the offset of room for that many bytes: a hole of that length, else the end."""
        with self._lock:
            if holes := self._holes.get(length):
                return holes.pop()
            self._end += length
            return self._end - length

    def reuse(self, outdated: Iterable[tuple[int, Record]]) -> None:
        """Write over entries that nobody reads any more. Each comes with the turn that replaced
        it, and those of a turn that was heard of before are left out."""
        with self._lock:
            heard = self._turn
            for turn, (offset, length, _, log) in outdated:
                if turn > heard and log == self.number:
                    self._holes[length].append(offset)
                    self._turn = max(self._turn, turn)


class WorkerScratch(Scratch):
    """For one batch of tasks. Files are opened afresh, so it sees all that was shared before."""

    def __init__(self, folder: Path, log: Log) -> None:
        super().__init__(lambda: folder, 0)
        self.own = log
        self._logs[log.number] = DiskFile(log_path(folder, log.number), traffic=self.traffic)
        self._shared: list[_WorkerShelf] = []

    def shelf(self, name: str, slot: int | None = None) -> Shelf:
        """Return a shelf that a task makes for itself, and that nobody else will see."""
        return _WorkerShelf(self, name)

    def shared(self, name: str) -> Shelf:
        """Return the owner's shelf of this name."""
        self._shared.append(shelf := _WorkerShelf(self, name))
        shelf._open()
        return shelf

    def records(self) -> dict[str, dict[int, Record]]:
        """Return what was stored on shared shelves, by name and number."""
        return {shelf.name: shelf.records for shelf in self._shared if shelf.records}

    def close(self) -> None:
        self._shared.clear()
        for file in self._logs.values():
            file.close()


class _WorkerShelf(Shelf):
    """A shelf that reads the owner's files, and writes to this worker's log."""

    _MODE = "r"

    def __init__(self, scratch: WorkerScratch, name: str) -> None:
        super().__init__(scratch, name, None)
        self._log = scratch.own
        self.records: dict[int, Record] = {}

    def _place(self, number: int, length: int) -> tuple[DiskFile, int, int]:
        offset, old_length, *_ = self.records.get(number, (0, 0))
        if length != old_length:
            offset = self._log.reserve(length)
        return self.scratch.log(self._log.number), offset, self._log.number

    def _note(self, number: int, record: Record) -> None:
        self.records[number] = record

    def _record(self, number: int) -> Record:
        return self.records.get(number) or super()._record(number)
