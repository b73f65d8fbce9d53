"""The Pythons on this machine that could run hydrogrid, QGIS's own first.

On Windows and macOS, `sys.executable` is QGIS itself. Its Python lies somewhere near, may not start
without PYTHONHOME, and may be too old. So each candidate is run, and says what it is.
"""

from __future__ import annotations

import glob
import json
import os
import sys
import time
from typing import Callable, Iterator, NamedTuple

from . import process
from .process import Failure, Program

LEAST = (3, 11)
_NEWEST_SOUGHT = 20
_PATIENCE_SECONDS = 60  # a virus scanner can hold up a program's first start
_PROBE = """
import ctypes, importlib.util, json, sqlite3, ssl, sys
has_pip = bool(importlib.util.find_spec("pip"))
print(json.dumps([sys.version_info[:2], sys.maxsize > 2**32, has_pip]))
"""


class Python(NamedTuple):
    """An interpreter that starts, with the variables that it needs for that."""

    path: str
    variables: dict[str, str]
    version: tuple[int, int]
    has_pip: bool

    def program(self, *words: str, **variables: str) -> Program:
        """Return how to run it with these first arguments and further variables."""
        return process.program([self.path, *words], {**self.variables, **variables})

    def __str__(self) -> str:
        return f"Python {self.version[0]}.{self.version[1]} ({self.path})"


def usable_pythons(is_cancelled: Callable[[], bool]) -> Iterator[Python]:
    """Yield each Python of 64 bits that is new enough. It is a failure if there is none."""
    usable: set[str] = set()
    old: list[Python] = []
    for path, variables in candidates():
        python = None if path in usable else _probe(path, variables, is_cancelled)
        if python is not None and python.version < LEAST:
            old.append(python)
        elif python is not None:
            usable.add(path)
            yield python
    if not usable:
        newest = max(old, key=lambda python: python.version, default=None)
        found = f"the newest here is {newest}" if newest else "none was found"
        raise Failure(
            f"hydrogrid needs a 64-bit Python {LEAST[0]}.{LEAST[1]} or later, and {found}. "
            "Install one from python.org, or a newer QGIS, and try again."
        )


def candidates() -> Iterator[tuple[str, dict[str, str]]]:
    """Yield the files that may be a Python, each with variables to try."""
    beside = os.path.dirname(sys.executable or "")
    homes = [{}, {"PYTHONHOME": sys.base_prefix}]
    if "PYTHONHOME" in os.environ:  # without it, Python might find another's library
        homes.reverse()
    own = [beside, os.path.join(beside, "bin")] if beside else []
    own += [sys.base_prefix, os.path.join(sys.base_prefix, "bin")]
    for path in _programs(own, [f"python3.{sys.version_info[1]}", "python3", "python"]):
        yield from ((path, home) for home in homes)
    versions = [f"python3.{minor}" for minor in range(_NEWEST_SOUGHT, LEAST[1] - 1, -1)]
    for path in _programs(_other_folders(), ["python3", "python", *versions]):
        yield path, {}


def _other_folders() -> list[str]:
    """Return the PATH, and where installers put Python. A desktop program's PATH lacks those."""
    folders = process.clean_environment(os.environ).get("PATH", "").split(os.pathsep)
    patterns: list[str] = []
    if sys.platform == "win32":
        for name, below in (("LOCALAPPDATA", ["Programs", "Python"]), ("PROGRAMFILES", [])):
            patterns.append(os.path.join(glob.escape(os.environ.get(name, "")), *below, "Python3*"))
    elif sys.platform == "darwin":
        patterns = ["/Library/Frameworks/Python.framework/Versions/3.*/bin", "/opt/homebrew/bin"]
        folders = [folder for folder in folders if folder != "/usr/bin"]  # it would offer Xcode
        folders.append("/usr/local/bin")
    folders += [folder for pattern in patterns for folder in sorted(glob.glob(pattern))[::-1]]
    return [folder for folder in folders if os.path.isabs(folder)]


def _programs(folders: list[str], names: list[str]) -> list[str]:
    """Return the real paths, since a link such as python3 may later lead to another version."""
    suffix = ".exe" if sys.platform == "win32" else ""
    paths = (os.path.join(folder, name + suffix) for folder in folders for name in names)
    return list(dict.fromkeys(os.path.realpath(path) for path in paths if os.path.isfile(path)))


def _probe(path: str, variables: dict[str, str], is_cancelled: Callable[[], bool]) -> Python | None:
    """Return what a file says that it is, or None unless that is a whole Python of 64 bits."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    try:
        printed = process.run(
            process.program([path], variables),
            ["-c", _PROBE],
            lambda line: None,
            lambda: is_cancelled() or time.monotonic() > deadline,
        )
        (major, minor), is_wide, has_pip = json.loads((printed or "").rpartition("\n")[2])
    except (Failure, ValueError, TypeError):
        return None
    return Python(path, variables, (major, minor), has_pip) if is_wide else None
