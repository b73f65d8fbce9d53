"""Processes that compile kernels into the cache, since numba compiles one at a time in a process.

The kernels wait in the order in which they will be needed. This process takes them from the front,
as it calls them, and the others from the back. If no process can be started, or one dies, this one
does more itself.
"""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from hydrogrid.compiled.cache_folders import can_cache
from hydrogrid.engine import machine

_PROCESS_BYTES = 400 * 2**20
_KERNELS_FOR_A_PROCESS = 4  # to start one takes as long as to compile three
_MOST_SECONDS_FOR_A_KERNEL = 120
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[1:]; from hydrogrid.compiled.serving import serve; serve()"
)


class Compilers:
    """The waiting signatures, and up to `most` processes that take them.

    `on_change` is called, from any thread, when `done`, `total` or `busy` may have changed.
    """

    def __init__(self, most: int, on_change: Callable[[], None]) -> None:
        self.done = 0
        self._most, self._on_change = most, on_change
        self._waiting: list[str] = []
        self._here: list[str] = []
        self._elsewhere: set[str] = set()
        self._processes: list[subprocess.Popen[bytes]] = []
        self._threads: list[threading.Thread] = []
        self._changed = threading.Condition()
        self._closed = False

    @property
    def busy(self) -> int:
        """How many signatures are being compiled."""
        return len(self._elsewhere.union(self._here))

    @property
    def total(self) -> int:
        """How many signatures are done, being compiled or waiting."""
        return self.done + self.busy + len(self._waiting)

    def expect(self, signatures: Iterable[str]) -> None:
        """Let these wait in place of any others, and start as many processes as will pay."""
        with self._changed:
            self._waiting = [line for line in signatures if line not in self._elsewhere]
            wanted = min(self._most, len(self._waiting) // _KERNELS_FOR_A_PROCESS)
            if wanted > len(self._processes) and not self._closed and _can_start():
                room = machine.available_memory() // _PROCESS_BYTES - 1  # this one compiles too
                with suppress(OSError, RuntimeError):
                    for _ in range(min(wanted - len(self._processes), room)):
                        self._start()
            self._changed.notify_all()

    def meanwhile(self, signature: str) -> Iterator[str]:
        """Yield others for this process to compile, for as long as another compiles this one.

        None is yielded from within a kernel that is being compiled, since it might call that one.
        """
        while True:
            with self._changed:
                if self._here or signature not in self._elsewhere or not self._waiting:
                    return
                self.begin(other := self._waiting[0])
            try:
                yield other
            finally:
                self.end(other)

    def begin(self, signature: str) -> None:
        """Take a signature for this process. If another is compiling it, wait for that one."""
        with self._changed:
            if signature in self._waiting:
                self._waiting.remove(signature)
            self._here.append(signature)
            self._on_change()
            self._changed.wait_for(
                lambda: signature not in self._elsewhere, _MOST_SECONDS_FOR_A_KERNEL
            )

    def end(self, signature: str) -> None:
        """Count a signature that this process took as done."""
        with self._changed:
            self._here.remove(signature)
            self.done += 1
            self._on_change()

    def is_waiting(self, signature: str) -> bool:
        """Return whether a signature waits, or is being compiled by another process."""
        with self._changed:
            return signature in self._waiting or signature in self._elsewhere

    def close(self) -> None:
        """End the processes. What they have finished is in the cache."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        for process in self._processes:
            process.kill()
        for thread in self._threads:
            thread.join(_MOST_SECONDS_FOR_A_KERNEL)

    def _start(self) -> None:
        process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._processes.append(process)
        thread = threading.Thread(target=self._feed, args=(process,), daemon=True)
        thread.start()
        self._threads.append(thread)

    def _feed(self, process: "subprocess.Popen[bytes]") -> None:
        """Give a process a waiting signature each time that it asks for one."""
        assert process.stdin is not None and process.stdout is not None
        with suppress(OSError), process:
            asked = process.stdout.readline()
            while asked and (signature := self._next()):
                try:
                    process.stdin.write(f"{signature}\n".encode())
                    process.stdin.flush()
                    asked = process.stdout.readline()
                finally:
                    self._release(signature)

    def _next(self) -> str | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed)
            if self._closed:
                return None
            signature = self._waiting.pop()
            self._elsewhere.add(signature)
            return signature

    def _release(self, signature: str) -> None:
        with self._changed:
            self._elsewhere.remove(signature)
            self.done += signature not in self._here  # `end` counts one that this process awaits
            self._changed.notify_all()
            self._on_change()


def spare_cores(workers: int | None) -> int:
    """Return how many processes may compile beside this one, for a run with so many workers."""
    cores = machine.cores()
    limit = os.environ.get("HYDROGRID_COMPILERS", "")
    return min(cores - 1, (workers or cores) - 1, int(limit) if limit.isdecimal() else cores)


def _can_start() -> bool:
    """Return whether another process could help. In QGIS, `sys.executable` is no Python."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    return is_python and not getattr(sys, "frozen", False) and can_cache()
