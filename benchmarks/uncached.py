"""Keep files out of the system's cache, so that a run meets the disk itself. It needs Linux.

python -m benchmarks.uncached run INPUT COMMAND...   keep dropping what the command holds open
python -m benchmarks.uncached write FILE MIB         write a new file, and wait for the disk
python -m benchmarks.uncached read FILE              read a file that is not in the cache
"""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

SECONDS_BETWEEN_DROPS = 0.05
MIB = 2**20


def drop(path: str | Path) -> None:
    """Write a file's pages to the disk, and have the system forget them."""
    with open(path, "rb") as file:
        os.fdatasync(file)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def run(given: str, *command: str) -> None:
    drop(given)
    process = subprocess.Popen(command)
    while process.returncode is None:
        with suppress(OSError):  # the process has ended
            for opened in Path(f"/proc/{process.pid}/fd").iterdir():
                with suppress(OSError):  # it has closed this file
                    if opened.is_file():
                        drop(opened)
        with suppress(subprocess.TimeoutExpired):
            process.wait(SECONDS_BETWEEN_DROPS)
    os.sync()
    sys.exit(process.returncode)


def write(path: str, mebibytes: str) -> None:
    piece = os.urandom(MIB)
    with open(path, "wb", buffering=0) as file:
        for _ in range(int(mebibytes)):
            file.write(piece)
        os.fsync(file)


def read(path: str) -> None:
    drop(path)
    piece = bytearray(MIB)
    with open(path, "rb", buffering=0) as file:
        while file.readinto(piece):
            pass


if __name__ == "__main__":
    if len(sys.argv) < 3 or sys.argv[1] not in ("run", "write", "read"):
        sys.exit(__doc__)
    globals()[sys.argv[1]](*sys.argv[2:])
