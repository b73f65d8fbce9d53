"""Folders that one run at a time may use. The system drops a lock when its process dies."""

import errno
import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path

from hydrogrid.engine.publishing.open_files import OPEN_FILES_STAY

_LOCK = "lock"


class Claim:
    """A private folder, made if need be. Raises `BlockingIOError` if another run holds it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        while True:
            folder.mkdir(exist_ok=True)
            if folder.is_symlink():
                raise NotADirectoryError(errno.ENOTDIR, "It is a link", str(folder))
            with suppress(FileNotFoundError):  # its last holder may be removing it just now
                self._file = open(folder / _LOCK, "ab")  # noqa: SIM115
                try:
                    _lock(self._file.fileno())
                    if OPEN_FILES_STAY or os.path.samestat(
                        os.fstat(self._file.fileno()), (folder / _LOCK).stat()
                    ):
                        return
                except OSError:
                    self._file.close()
                    raise
                self._file.close()

    def contents(self) -> list[Path]:
        return sorted(path for path in self.folder.iterdir() if path.name != _LOCK)

    def is_empty(self) -> bool:
        with suppress(OSError):
            return not self.contents()
        return False

    def empty(self) -> None:
        """Remove all that the folder holds but its lock."""
        for path in self.contents():
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path, ignore_errors=True)
            else:
                with suppress(OSError):
                    if sys.platform == "win32":  # where a read-only file cannot be removed
                        path.chmod(stat.S_IWRITE | stat.S_IREAD)
                    path.unlink()

    def release(self, keep: bool = False) -> None:
        """Unlock the folder, and remove it unless it is to be kept."""
        if not keep:
            with suppress(OSError):
                self.empty()
            if OPEN_FILES_STAY:
                self._file.close()
            with suppress(OSError):
                (self.folder / _LOCK).unlink()
                self.folder.rmdir()
        self._file.close()


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except PermissionError as error:
            raise BlockingIOError from error
    else:
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:  # some network file systems have no locks
            if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                raise
