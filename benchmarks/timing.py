"""Wall time and peak resident memory of a whole process.

A child's peak includes what its parent held at the fork. So the modules that the driver imports use
only the standard library, and all work on rasters happens in other processes.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

MAXRSS_UNIT = 1 if sys.platform == "darwin" else 1024
BLOCK_BYTES = 512


class RunFailed(Exception):
    """A command ended with an error, or ran out of time."""


class Run(NamedTuple):
    seconds: float
    peak_memory: int
    disk_read: int
    """Bytes that came from the disk itself, and not from the system's cache."""
    disk_written: int


def measure(
    command: Sequence[str], log: Path, env: Mapping[str, str], timeout: float | None = None
) -> Run:
    """Run any command, with `env` added to the environment and its output sent to `log`."""
    with log.open("wb") as file:
        start = time.perf_counter()
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=file,
                env={**os.environ, **env},
                process_group=0,
            )
        except OSError as error:
            raise RunFailed(str(error)) from error
    alarm = threading.Timer(timeout or threading.TIMEOUT_MAX, _kill, [process.pid])
    alarm.start()
    try:
        _, status, usage = os.wait4(process.pid, 0)
    except BaseException:
        _kill(process.pid)
        raise
    finally:
        alarm.cancel()
    seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode and timeout and seconds >= timeout:
        raise RunFailed(f"stopped after {timeout:g} s")
    if process.returncode:
        last_lines = log.read_text(errors="replace").strip().splitlines()[-2:]
        raise RunFailed(" ".join([f"exit status {process.returncode}.", *last_lines]))
    read, written = usage.ru_inblock * BLOCK_BYTES, usage.ru_oublock * BLOCK_BYTES
    return Run(seconds, usage.ru_maxrss * MAXRSS_UNIT, read, written)


def _kill(group: int) -> None:
    with suppress(ProcessLookupError):
        os.killpg(group, signal.SIGKILL)
