"""The scratch folder of a run.

Its name follows from the outputs, so the same command finds it again. It holds the fingerprint of
the work inside: another fingerprint starts afresh.
"""

import os
import shutil
import tempfile
import threading
import weakref
from contextlib import suppress
from pathlib import Path

from hydrogrid.engine.publishing.locks import Claim
from hydrogrid.engine.publishing.open_files import OPEN_FILES_STAY, rename
from hydrogrid.engine.publishing.outputs import Outputs, make_folders, remove_if_empty
from hydrogrid.engine.threads import in_order
from hydrogrid.errors import OutputError
from hydrogrid.options import PathLike
from hydrogrid.store.disk import DiskFile, bytes_taken, files_open_in
from hydrogrid.store.shelf import freed_bytes

_LARGE_FILE = 2**25
_FINGERPRINT = "fingerprint"


class Workspace:
    """The folder is locked while a run uses it, and made only if something is written."""

    def __init__(self, scratch: PathLike | None, outputs: Outputs) -> None:
        """Choose the folder.

        By default it lies beside the outputs: the system's temporary folder may be memory.
        """
        first = next(iter(outputs.by_name.values()), None)
        self._claim: Claim | None = None
        self._made: list[Path] = []
        self._lock = threading.Lock()
        self._fingerprint = ""
        self._name: str | None = None
        self.parent = Path(scratch).absolute() if scratch else Path(tempfile.gettempdir())
        self._beside = self.parent if scratch or first is None else first.path.parent
        """A folder on the same disk that outlasts the run."""
        if first is not None:
            self.parent = self.parent if scratch else first.folder
            self._name = f"hydrogrid-{first.key}"

    def exists(self) -> bool:
        return self._name is not None and (self.parent / self._name).is_dir()

    def begin(self, fingerprint: str | None) -> bool:
        """Return whether an earlier attempt left work with this fingerprint.

        Any other is removed.
        """
        self._fingerprint = fingerprint or ""
        if not self.exists():
            return False
        self._claim = self._take()
        marker = self._claim.folder / _FINGERPRINT
        if fingerprint and marker.is_file() and marker.read_bytes() == fingerprint.encode():
            return True
        self._start_afresh(self._claim)
        return False

    def folder(self) -> Path:
        """Return the folder. It is made when first asked for, so small runs never touch it."""
        with self._lock:
            if self._claim is None:
                self._claim = self._take()
                self._start_afresh(self._claim)
            return self._claim.folder

    def written(self) -> int:
        """Return the bytes that need not be written again.

        Those are what is on disk, where files have holes for the clusters that are missing, and
        what retired layers took.
        """
        files = self._claim.contents() if self._claim else []
        return sum(map(bytes_taken, files)) + freed_bytes(files)

    def shred(self, workers: int) -> None:
        """Empty its files side by side, once nothing needs them. Each gigabyte takes a while."""
        with suppress(OSError):
            files = (
                [path for path in self._claim.contents() if path.is_file()] if self._claim else []
            )
            large = sorted((-size, f) for f in files if (size := f.stat().st_size) > _LARGE_FILE)
            list(in_order(lambda pair: os.truncate(pair[1], 0), large, workers))

    def release(self, keep: bool, holds_results: bool) -> None:
        """Unlock the folder, and remove it unless it is to be kept.

        If it `holds_results`, its files stay open, and so readable.
        """
        if self._claim is not None:
            files = files_open_in(self._claim.folder)
            if not holds_results:
                _close(files)
            elif OPEN_FILES_STAY:
                self._remove_open_files(self._claim, files)
            self._claim.release(keep)
            if not keep and self._claim.folder.exists() and not OPEN_FILES_STAY:  # as on NFS
                weakref.finalize(self, shutil.rmtree, self._claim.folder, ignore_errors=True)
        remove_if_empty(self._made)

    def _remove_open_files(self, claim: Claim, files: list[DiskFile]) -> None:
        """Free the files' names for the next run, which must never write into our results.

        Some of Windows's file systems list a removed file until it is closed. So the files first
        move to a folder that no run looks for, and that goes with the last result at the latest.
        """
        with suppress(OSError):
            aside = Path(tempfile.mkdtemp(prefix=".hydrogrid-", dir=self._beside))
            weakref.finalize(self, _clear_away, aside, files, list(self._made))
            for path in claim.contents():
                rename(path, aside / path.name)
            shutil.rmtree(aside, ignore_errors=True)

    def _take(self) -> Claim:
        try:
            self._made += make_folders(self.parent)
            if self._name is None:
                return Claim(Path(tempfile.mkdtemp(prefix="hydrogrid-", dir=self.parent)))
            return Claim(self.parent / self._name)
        except OSError as error:
            raise OutputError(
                f"The scratch folder {self.parent} cannot be used: {error.strerror}. "
                "Give another with --scratch."
            ) from error

    def _start_afresh(self, claim: Claim) -> None:
        (claim.folder / _FINGERPRINT).unlink(missing_ok=True)
        claim.empty()
        (claim.folder / _FINGERPRINT).write_text(self._fingerprint)


def _close(files: list[DiskFile]) -> None:
    for file in files:
        with suppress(OSError):  # a network file system may report a full disk only now
            file.close()


def _clear_away(folder: Path, files: list[DiskFile], made: list[Path]) -> None:
    """Remove a folder whose `files` may still be open, and the folders that were `made` for it."""
    _close(files)
    if folder.exists():
        shutil.rmtree(folder, ignore_errors=True)
        remove_if_empty(made)
