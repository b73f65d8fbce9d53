"""Waiting until files, and the names that folders give them, are on the disk itself."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path

_CANNOT_SYNC_FOLDERS = (errno.EINVAL, errno.ENOTSUP, errno.EACCES, errno.EBADF, errno.EROFS)


def sync_file(path: Path) -> None:
    _sync(path, os.O_RDWR if sys.platform == "win32" else os.O_RDONLY)


def sync_folder(folder: Path) -> None:
    """Make the renames in a folder last. Windows and some network file systems have no way to."""
    if sys.platform != "win32":
        try:
            _sync(folder, os.O_RDONLY)
        except OSError as error:
            if error.errno not in _CANNOT_SYNC_FOLDERS:
                raise


def sync_folder_and_parents(folder: Path) -> None:
    """Wait until a folder's names are on disk, and those of the folders above it.

    Any folder above it on the same disk may be new, made by this attempt or an earlier one.
    """
    for path in (folder, *folder.parents):
        sync_folder(path)
        if os.path.ismount(path):
            return


def _sync(path: Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        if sys.platform == "darwin":  # where fsync leaves the data in the drive's cache
            import fcntl

            with suppress(OSError):  # not every file system offers it
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
                return
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
