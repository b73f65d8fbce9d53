"""Finding out whether a write failed for lack of room.

GDAL and SQLite often report only what followed from it, such as "no such table" or "disk I/O
error". So the system is asked again, by a write of our own.
"""

import errno
import os
import sys
import tempfile
from pathlib import Path

from hydrogrid.errors import DiskFullError

FULL = {errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", errno.ENOSPC)}
_CHUNK = 2**20


def lack_of_room(folder: Path, size: int, growth: int) -> int | None:
    """Return the error number, if a file of `size` bytes in `folder` cannot grow by that much."""
    if over_size_limit(size + growth):
        return errno.EFBIG
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.seek(size)
            for _ in range(growth // _CHUNK + 1):
                probe.write(bytes(_CHUNK))
    except OSError as error:
        return error.errno if error.errno in FULL else None
    return None


def over_size_limit(size: int) -> bool:
    """Return whether this process is forbidden to write that far into a file."""
    if sys.platform == "win32":
        return False
    import resource

    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return limit != resource.RLIM_INFINITY and size > limit


def no_room(name: str, number: int) -> DiskFullError:
    """Return the error to raise for an output, given one of the error numbers in `FULL`."""
    cause, fix = "the disk is full", "Make room"
    if number == errno.EFBIG:
        cause, fix = "the file size limit is reached", "Raise the limit or use another disk"
    return DiskFullError(
        f"Cannot write {name}: {cause} ({os.strerror(number)}). {fix}, and run the same command "
        "again."
    )
