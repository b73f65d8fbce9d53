"""Replacing files on Windows, where one that any program has open cannot be replaced.

A GIS holds a file for as long as it shows it, and a virus scanner for a moment after it is written.
So the first is an error that names the file, and the second is waited for.
"""

import sys
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

OPEN_FILES_STAY = sys.platform == "win32"
"""Whether a file that is open keeps its name."""

_IN_USE = 32  # Windows's number for a sharing violation
_PATIENCE_SECONDS = 2.0


def is_in_use(error: OSError) -> bool:
    """Return whether an error says that a program has the file open."""
    return getattr(error, "winerror", None) == _IN_USE


def in_use(paths: Iterable[Path]) -> list[Path]:
    """Return those of the files that some program holds so that they cannot be replaced."""
    held, deadline = [], time.monotonic() + _PATIENCE_SECONDS
    for path in paths if OPEN_FILES_STAY else ():
        try:
            _patiently(partial(_check_movable, path), deadline)
        except OSError as error:
            held += [path] * is_in_use(error)
    return held


def rename(path: Path, target: Path) -> None:
    """Give a file another name, in place of any file of that name."""
    _patiently(partial(path.replace, target), time.monotonic() + _PATIENCE_SECONDS)


def _patiently(step: Callable[[], object], deadline: float) -> None:
    while True:
        try:
            step()
            return
        except PermissionError:
            if not OPEN_FILES_STAY or time.monotonic() > deadline:
                raise
        time.sleep(0.05)


def _check_movable(path: Path) -> None:
    if sys.platform == "win32":
        from hydrogrid.store.windows_files import check_movable

        check_movable(path)
