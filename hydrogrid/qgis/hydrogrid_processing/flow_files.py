"""`flow` writes a folder, and Processing names each file: the way from one to the other."""

from __future__ import annotations

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from .process import Failure

RESULTS = ("FILLED", "DIRECTION", "ACCUMULATION")
_SIDECARS = (".aux.xml", ".ovr", ".msk")


class FlowFiles:
    """The folder that `flow` writes, and the paths where Processing wants its three rasters.

    Without a flow folder of the user's, a hidden one lies beside the accumulation: on the same
    disk, and where a cancelled run finds its work again.
    """

    def __init__(self, paths: dict[str, str], temporary_folder: str, sync: bool = False) -> None:
        self._sync = sync
        self._targets = {name: Path(os.path.realpath(paths[name])) for name in RESULTS}
        self._temporary = Path(os.path.realpath(temporary_folder))
        self._kept, last = "FOLDER" in paths, self._targets["ACCUMULATION"]
        hidden = last.with_name(f".{last.name[:200]}.flow")
        self.folder = Path(os.path.realpath(paths.get("FOLDER", hidden)))

    def check(self, inputs: list[str], overwrite: bool) -> None:
        """Refuse the paths that hydrogrid would refuse as outputs, since it never sees them."""
        for name, path in self._targets.items():
            others = [
                other
                for key in RESULTS
                if key != name
                for other in (self._targets[key], self._written(key))
            ]
            if path.suffix.lower() not in (".tif", ".tiff"):
                raise Failure(f"{path} would be a GeoTIFF. Give a name that ends in .tif.")
            if path in others:
                raise Failure(f"{path} is given for two outputs. Give each its own file.")
            if path.exists():
                if not path.is_file():
                    raise Failure(f"{path} is a folder or a device. Give a file name.")
                if any(os.path.exists(other) and path.samefile(other) for other in inputs):
                    raise Failure(f"{path} is also an input. Choose another output.")
                if not overwrite:
                    raise Failure(f"{path} exists already. Choose to replace existing outputs.")

    def deliver(self) -> None:
        """Put the three rasters, with their sidecar files, where Processing wants them."""
        for name, target in self._targets.items():
            written = self._written(name)
            if written == target:
                continue
            try:
                target.parent.mkdir(parents=True, exist_ok=True)
                for suffix in _SIDECARS:
                    with suppress(FileNotFoundError):
                        os.remove(f"{target}{suffix}")
                    if os.path.exists(f"{written}{suffix}"):
                        self._place(Path(f"{written}{suffix}"), Path(f"{target}{suffix}"))
                self._place(written, target)
                for folder in target.parents if self._sync and os.name != "nt" else ():
                    with suppress(OSError):  # some file systems cannot sync a folder
                        _sync(folder, os.O_RDONLY)
            except OSError as error:
                raise Failure(
                    f"{target} cannot be written: {error.strerror}. The result is {written}."
                ) from None
        for leftover in () if self._kept else self.folder.glob("unburned.tif*"):
            with suppress(OSError):  # only a flow folder has a use for it
                leftover.unlink()

    def tidy(self) -> None:
        """Remove the hidden folder, unless it holds work that a later run can resume."""
        if not self._kept:
            with suppress(OSError):
                self.folder.rmdir()

    def _written(self, name: str) -> Path:
        return self.folder / f"{name.lower()}.tif"

    def _place(self, written: Path, target: Path) -> None:
        """Rename a file to its target, or link it to a temporary one, or else copy it."""
        with suppress(OSError):
            if not self._kept:
                return os.replace(written, target)
            if self._temporary in target.parents:
                return os.link(written, target)
        partial = target.with_name(f".{target.name[:200]}.copy")
        try:
            shutil.copyfile(written, partial)
            if self._sync:  # hydrogrid has synced the files that are only renamed or linked
                _sync(partial, os.O_RDWR)
            os.replace(partial, target)
        finally:
            with suppress(OSError):
                partial.unlink()
        if not self._kept:
            written.unlink()


def _sync(path: Path, flags: int) -> None:
    """Wait until a file or folder is on the disk itself. The plugin cannot import hydrogrid's."""
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
        if sys.platform == "darwin":  # where fsync leaves the data in the drive's cache
            import fcntl

            with suppress(OSError):
                fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    finally:
        os.close(descriptor)
