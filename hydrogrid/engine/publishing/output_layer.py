"""An output that is one layer of a GeoPackage.

It is staged as a GeoPackage of its own. That becomes the file if there is none. Otherwise the
layer is copied into the file in one transaction, so that programs which have it open see the old
state or the new one, and all else in it stays.
"""

import errno
import hashlib
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hydrogrid.engine.publishing.open_files import rename
from hydrogrid.engine.publishing.output_file import RUN_TAG, BlockedError, InputFile, Output
from hydrogrid.errors import OptionError, OutputError
from hydrogrid.notices import notice
from hydrogrid.options import PathLike
from hydrogrid.vector.geopackage.contents import (
    Entry,
    find,
    is_geopackage,
    is_reserved,
    layer_bytes,
)
from hydrogrid.vector.geopackage.database import JOURNAL_SUFFIXES, Database, opened
from hydrogrid.vector.geopackage.layers import copy_layer
from hydrogrid.vector.writing.disk_room import lack_of_room, no_room, over_size_limit
from hydrogrid.vector.writing.layer_names import usable_name
from hydrogrid.version import __version__

_NAMING = "HYDROGRID_LAYER"
"""A mark that says "named" if `--layer` chose the name, and else "default"."""
_UNMARKED_COLUMNS = {
    "streams": {"id", "downstream_id", "strahler", "shreve", "length_m", "area_km2"},
    "basins": {"id", "area_km2", "cells", "touches_edge"},
    "watershed": {"area_km2", "cells", "touches_edge", "total_area_km2", "outlet_x", "outlet_y"},
    "lakes": {"id", "level", "area_m2", "volume_m3", "max_depth", "spill_x", "spill_y"},
    "paths": {"id", "source", "cost", "length_m"},
}
"""The layers of versions of hydrogrid that named them for the result, and left no marks."""
_CACHE_KIB = 16384  # a smaller layer touches the file only while it commits


class LayerOutput(Output):
    """`result` is the job's name for the output, and `layer` the user's, if any."""

    layer: str

    def __init__(self, path: PathLike, result: str, layer: str | None) -> None:
        if layer is not None and is_reserved(layer):
            raise OptionError(
                f"A GeoPackage reserves the name {layer} for a table of its own. "
                "Give another --layer."
            )
        digest = layer and hashlib.sha256(layer.encode().lower()).hexdigest()[:8]
        super().__init__(path, f".{digest}" if digest else "")
        self._named, self._result = layer is not None, result
        self._stem = usable_name(Path(self.name).stem)
        self.layer = layer or (f"layer_{self._stem}" if is_reserved(self._stem) else self._stem)
        self._found: Entry | None = None
        self._foreign = False
        """Whether the name is that of a file that is no GeoPackage."""

    def inspect(self, inputs: Iterable[InputFile], run: str | None) -> None:
        """Also settle the layer's name, which by default depends on what the file holds."""
        super().inspect((), run)
        self._found, self._foreign = None, False
        if self.path.exists():
            with self._plain_errors(), opened(self.path) as db:
                self._foreign = not is_geopackage(db)
                if not self._foreign:
                    self.layer = self.layer if self._named else self._default_name(db)
                    self._found = self._replaceable(db)
            if not self._foreign and not os.access(self.path, os.W_OK):
                raise OutputError(f"{self.name} is read-only. Allow writing, or choose another.")
        for path, layer in inputs:
            if self._is_file(path):
                self._check_beside_input(layer, run)

    def exists(self) -> bool:
        return self._foreign or self._found is not None

    def displaced(self) -> list[Path]:
        """A GeoPackage stays in its place, and so may be open elsewhere."""
        return [self.path] if self._foreign else []

    def refusal(self) -> str:
        if self._foreign:
            return (
                f"{self.name} exists already, and is no GeoPackage. Give --overwrite to replace it."
            )
        return (
            f"The layer {self.layer} exists already in {self.name}. Give --overwrite to replace "
            "it, or another name with --layer."
        )

    def marks(self, run: str | None) -> dict[str, str]:
        marks = {"HYDROGRID_VERSION": __version__, _NAMING: "named" if self._named else "default"}
        return marks | ({RUN_TAG: run} if run else {})

    def is_from(self, run: str | None) -> bool:
        return run is not None and self._found is not None and self._found.marks.get(RUN_TAG) == run

    def size(self) -> int:
        if not self.published:
            return super().size()
        with self._plain_errors(), opened(self.path) as db:
            return layer_bytes(db, self.layer)

    def publish(self, sync: bool = False) -> None:
        if not self._create(sync):
            with self._plain_errors(), opened(self.path) as db:
                joined = is_geopackage(db)
                if joined:
                    self._join(db, sync)
            if not joined:
                self._foreign = True
                if not self.may_replace:
                    raise BlockedError(self.refusal())
                self._remove(self._journals(), sync)
                rename(self.staged, self.path)
        self.published = True
        if not self._named and self.layer != self._stem:
            verb = "replaces the earlier layer" if self._found else "is the layer"
            notice(f"In {self.name}, the result {verb} {self.layer}. --layer gives another name.")

    def _default_name(self, db: Database) -> str:
        """A layer that has been this output under the result's name stays so: a script that reads
        the file's first layer would otherwise go on reading the old one."""
        if (entry := find(db, self._result)) and entry.kind == "features":
            columns = _UNMARKED_COLUMNS.get(entry.name)
            unmarked = not entry.marks and columns and columns <= set(entry.columns)
            if unmarked or entry.marks.get(_NAMING) == "default":
                return entry.name
        entry = find(db, self.layer)
        return f"layer_{self._stem}" if entry and entry.kind != "features" else self.layer

    def _replaceable(self, db: Database) -> Entry | None:
        """Return the layer that has our name, if any. Nothing but features is ever replaced."""
        entry = find(db, self.layer)
        if entry is not None and entry.kind != "features":
            raise OutputError(
                f"{self.name} has the {entry.kind} {entry.name}, which is no layer of features "
                "and is never replaced. Give another name with --layer."
            )
        return entry

    def _check_beside_input(self, read: str | None, run: str | None) -> None:
        """Allow only a layer that the user names, and that is new, or ours and not being read."""
        if not self._named or self._foreign:
            raise OutputError(
                f"{self.name} is also an input. Choose another output, or a new layer in it "
                "with --layer."
            )
        if self._found is None:
            return
        if read == "":
            apart = self.is_from(run)
        else:
            apart = read is None or read.encode().lower() != self.layer.encode().lower()
        if not (apart and self._found.marks):
            raise OutputError(
                f"{self.name} is also an input, so its layer {self._found.name} is not replaced. "
                "Give another name with --layer."
            )

    def _journals(self) -> list[Path]:
        paths = [Path(f"{self.path}{suffix}") for suffix in JOURNAL_SUFFIXES]
        return [path for path in paths if path.exists()]

    def _create(self, sync: bool) -> bool:
        """Make the staged file the output, unless there is one. Return whether it was done."""
        journals = self._journals()  # listed first: those of a file that appears now are alive
        if self.path.exists():
            return False
        self._remove(journals, sync)  # SQLite would play them into the new file
        with suppress(OSError):  # a link, unlike a rename, fails if another run was quicker
            os.link(self.staged, self.path)
        if not self.path.exists():  # some file systems have no links
            rename(self.staged, self.path)
        elif self.path.samefile(self.staged):
            with suppress(PermissionError):  # a program on Windows has opened it already
                self.staged.unlink()
        else:
            return False
        return True

    def _join(self, db: Database, sync: bool) -> None:
        if over_size_limit(self.path.stat().st_size):  # even rolling back would fail
            raise no_room(self.name, errno.EFBIG)
        db.execute(f"PRAGMA synchronous = {'EXTRA' if sync else 'FULL'}")
        db.execute(f"PRAGMA fullfsync = {int(sync)}")
        db.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
        # With a lesser lock, a reader would make SQLite keep the whole layer in memory.
        db.execute("BEGIN EXCLUSIVE")
        if self._replaceable(db) and not self.may_replace:
            raise BlockedError(self.refusal())
        with opened(self.staged) as staged:
            copy_layer(staged, db, self.layer)
        db.execute("COMMIT")

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise self._explained(error) from None

    def _explained(self, error: sqlite3.Error) -> OutputError:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            return BlockedError(
                f"{self.name} is locked by another program. Save the edits or close the file "
                "there, and run the same command again."
            )
        if code == sqlite3.SQLITE_FULL:
            return no_room(self.name, errno.ENOSPC)
        if code == sqlite3.SQLITE_CORRUPT:
            return BlockedError(
                f"{self.name} is damaged ({error}). Move it away, or choose another output."
            )
        if code in (sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN) and self.staged.exists():
            size, growth = self.path.stat().st_size, self.staged.stat().st_size
            if number := lack_of_room(self.folder, size, 2 * growth):
                return no_room(self.name, number)
        return BlockedError(f"Cannot write {self.name}: {error}. It is unchanged.")
