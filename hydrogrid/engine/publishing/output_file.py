"""An output that is a file, written in a hidden folder beside its final name and then renamed."""

import hashlib
import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from rasterio.errors import RasterioError

from hydrogrid.engine import machine
from hydrogrid.engine.publishing.open_files import rename
from hydrogrid.engine.publishing.syncing import sync_file, sync_folder
from hydrogrid.errors import OutputError
from hydrogrid.options import PathLike
from hydrogrid.raster.formats.file_source import file_identity
from hydrogrid.raster.gdal.datasets import open_dataset

RUN_TAG = "HYDROGRID_RUN"
SPOOL = "spool"
"""The name of a writer's own working file, beside the staged one."""
_STEM = "partial"
_RASTER_SIDECARS = (".aux.xml", ".ovr", ".msk")
_SHAPEFILE_SIDECARS = (".shx", ".dbf", ".prj", ".cpg", ".qix", ".sbn", ".sbx")
_BOOT_DRIFT = 2  # seconds by which two processes on Windows may disagree on when it started


class BlockedError(OutputError):
    """Another program stands in the way of publishing. Finished work is kept."""


class InputFile(NamedTuple):
    """A file that the run reads, and that no output may harm."""

    path: str
    layer: str | None
    """The layer of features that is read: empty if it may be any, and None for a raster."""


class Output:
    """`name` is the path as the user gave it. The hidden `folder` also locks it against others."""

    layer: str | None = None
    """The layer's name, if the output is one layer of a file."""

    def __init__(self, path: PathLike, part: str = "") -> None:
        """`part` tells apart the outputs that share one file."""
        self.name, self.path = os.fspath(path), Path(os.path.realpath(path))
        self.folder = self.path.with_name(f".{self.path.name[:200]}{part}.partial")
        self.staged = self.folder / f"{_STEM}{self.path.suffix}"
        """Where to write it. Files of the same stem beside this are published with it."""
        self.key = hashlib.sha256(os.fsencode(f"{self.path}{part}")).hexdigest()[:16]
        """A short name for it, by which a rerun finds files that lie elsewhere."""
        self.published = False
        self.may_replace = False
        self._proof_file = self.folder / "complete"

    def is_complete(self, run: str | None) -> bool:
        """Return whether an earlier attempt at the same run left it ready.

        After a restart of the machine none did: the files may not have been on the disk.
        """
        if self.published:
            return True
        with suppress(OSError, ValueError):
            boot, _, proof = self._proof_file.read_bytes().partition(b" ")
            return abs(int(boot) - machine.boot_time()) <= _BOOT_DRIFT and proof == self._proof(run)
        return False

    def mark_complete(self, run: str | None) -> None:
        if run is not None:
            self._proof_file.write_bytes(b"%d %b" % (machine.boot_time(), self._proof(run)))

    def discard(self) -> None:
        """Remove what was staged, and the hidden folders of a writer that was killed."""
        for path in (self._proof_file, self.folder / SPOOL, *self._staged_files()):
            path.unlink(missing_ok=True)
        for path in self.folder.glob(".hydrogrid-*"):
            shutil.rmtree(path, ignore_errors=True)

    def inspect(self, inputs: Iterable[InputFile], run: str | None) -> None:
        """Look at what is under the final name, and refuse it if it can never be replaced."""
        if os.path.exists(self.path) and not self.path.is_file():
            raise OutputError(f"{self.name} is a folder or a device. Give a file name.")
        if any(self._is_file(file.path) for file in inputs):
            raise OutputError(f"{self.name} is also an input. Choose another output.")

    def exists(self) -> bool:
        """Return whether publishing would replace something."""
        return self.path.exists()

    def displaced(self) -> list[Path]:
        """Return the files that publishing would replace or remove, the named one first."""
        return [path for path in (self.path, *self._sidecars()) if os.path.isfile(path)]

    def refusal(self) -> str:
        """Return the message for an output that exists and may not be replaced."""
        return f"{self.name} exists already. Give --overwrite to replace it."

    def marks(self, run: str | None) -> dict[str, str]:
        """Return the metadata that a writer of features must give it."""
        return {}

    def is_from(self, run: str | None) -> bool:
        """Return whether what is under the final name carries this run's fingerprint."""
        with suppress(RasterioError), open_dataset(self.path) as dataset:
            return run is not None and dataset.tags().get(RUN_TAG) == run
        return False

    def size(self) -> int:
        return (self.path if self.published else self.staged).stat().st_size

    def sync_staged(self) -> None:
        for path in self._staged_files():
            sync_file(path)

    def publish(self, sync: bool = False) -> None:
        """Rename the sidecars and then the file, so that it never lies beside another's."""
        sidecars = [path for path in self._staged_files() if path != self.staged]
        stale = [self.path] if sidecars else []
        self._remove([*stale, *self._sidecars()], sync)
        for path in sidecars:
            rename(path, self.path.with_name(self.path.stem + path.name.removeprefix(_STEM)))
        if sync and sidecars:
            sync_folder(self.path.parent)
        rename(self.staged, self.path)
        self.published = True

    def _sidecars(self) -> list[Path]:
        """Return the names under which files may describe an earlier output."""
        names = [Path(f"{self.path}{suffix}") for suffix in _RASTER_SIDECARS]
        if self.path.suffix.lower() == ".shp":
            names += map(self.path.with_suffix, _SHAPEFILE_SIDECARS)
        return names

    def _remove(self, stale: Iterable[Path], sync: bool) -> None:
        present = [path for path in stale if os.path.lexists(path)]
        for path in present:
            path.unlink(missing_ok=True)
        if sync and present:
            sync_folder(self.path.parent)

    def _is_file(self, path: str) -> bool:
        return os.path.exists(self.path) and os.path.exists(path) and self.path.samefile(path)

    def _staged_files(self) -> list[Path]:
        return sorted(self.folder.glob(f"{_STEM}*"))

    def _proof(self, run: str | None) -> bytes:
        """Return a text that changes once a staged file is touched, moved or linked."""
        files = file_identity(*self._staged_files()), self.staged.stat().st_nlink
        return ascii((run, self.layer, files)).encode()
