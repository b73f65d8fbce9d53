"""What makes large writes quicker on ext4, the usual file system of Linux.

Left to itself, ext4 books each page of a write alone, and finds room for them all later. Asking for
the room first saves a third of the write's time. `os.posix_fallocate` will not do: it lengthens the
file, so one that was cut off would seem whole.
"""

import ctypes
import sys
from functools import cache

_EXT4 = 0xEF53
_KEEP_SIZE = 1


def is_on_ext4(descriptor: int) -> bool:
    """Return whether an open file lies on ext4. On others `make_room` has not been measured."""
    facts = (ctypes.c_long * 32)()  # larger than a `struct statfs`, whose first field is the type
    return (
        sys.platform == "linux" and not _system().fstatfs(descriptor, facts) and facts[0] == _EXT4
    )


def make_room(descriptor: int, offset: int, length: int) -> None:
    """Ask for the room that a write will take. If there is none, the write itself reports that."""
    _system().fallocate(descriptor, _KEEP_SIZE, ctypes.c_long(offset), ctypes.c_long(length))


@cache
def _system() -> ctypes.CDLL:
    return ctypes.CDLL(None)
