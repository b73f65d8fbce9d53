"""Running hydrogrid, or a Python, as a child process, clear of QGIS's own libraries."""

from __future__ import annotations

import os
import queue
import re
import subprocess
import threading
from pathlib import Path
from typing import IO, Callable, Iterator, Mapping, NamedTuple

PROGRESS = re.compile(r"progress (\d+) (.*)")
"""A line by which hydrogrid tells the percentage and name of a phase."""
HOW_TO_SET_UP = 'Run "Set up hydrogrid" (hydrogrid:setup) in the Processing toolbox'

_QGIS_VARIABLES = re.compile(
    r"PYTHON(HOME|PATH|STARTUP|EXECUTABLE|NOUSERSITE|USERBASE)$|__PYVENV_LAUNCHER__$"
    r"|PROJ_|GDAL_(?!HTTP_)|OGR_|GEOTIFF_CSV$|LD_LIBRARY_PATH$|LD_PRELOAD$|DYLD_|QT_"
)
HOW_TO_FIX = (
    "Run `hydrogrid qgis install` where hydrogrid is installed, or give the path of the hydrogrid "
    "command under Settings > Options > Processing > Providers > hydrogrid."
)
_POLL_SECONDS = 0.1
_GRACE_SECONDS = 2


class Failure(Exception):
    """Why an algorithm cannot go on, in words for the user."""


class Program(NamedTuple):
    words: list[str]
    environment: dict[str, str]


def program(words: list[str], variables: Mapping[str, str] | None = None) -> Program:
    """Return a program that runs with these variables, and without those of QGIS."""
    return Program(words, {**clean_environment(os.environ), **(variables or {})})


def clean_environment(inherited: Mapping[str, str]) -> dict[str, str]:
    """Return the variables, less those that would load QGIS's Python, GDAL or PROJ."""
    kept = {name: value for name, value in inherited.items() if not _QGIS_VARIABLES.match(name)}
    if "OSGEO4W_ROOT" in kept:  # Windows looks for libraries along the PATH
        root = Path(os.path.realpath(kept["OSGEO4W_ROOT"]))
        kept["PATH"] = os.pathsep.join(
            folder
            for folder in kept.get("PATH", "").split(os.pathsep)
            if root not in Path(os.path.realpath(folder), "file").parents
        )
    # The safe path keeps a folder called hydrogrid in QGIS's working folder from being imported.
    kept.update(HYDROGRID_PROGRESS="lines", PYTHONIOENCODING="utf-8", PYTHONSAFEPATH="1")
    return kept


def run(
    program: Program,
    arguments: list[str],
    on_message: Callable[[str], None],
    is_cancelled: Callable[[], bool],
    on_output: Callable[[str], None] | None = None,
) -> str | None:
    """Run a command, and return its stdout, or None if it is cancelled.

    Each line of stderr goes to `on_message` as it comes, and each of stdout to `on_output`.
    """
    if is_cancelled():
        return None
    try:
        child = subprocess.Popen(
            program.words + arguments,
            env=program.environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise Failure(f"{program.words[0]} cannot be run: {error.strerror}. {HOW_TO_FIX}") from None
    printed: list[str] = []
    complaint: list[str] = []
    last = ""
    try:
        for stream, line in _lines(child):
            if is_cancelled():
                return None
            if stream is child.stdout:
                printed.append(line)
                if on_output:
                    on_output(line)
            elif line and (complaint or line.startswith("Error: ")):
                complaint.append(line)
            elif line:
                on_message(line)
                last = line
    finally:
        _end(child)
    if child.returncode:
        words = "\n".join(complaint)[len("Error: ") :] or _cause(child.returncode, last)
        if re.match("No such (option|command)", words):
            words += f" {program.words[0]} has another version of hydrogrid than the plugin's."
        raise Failure(words)
    return "\n".join(printed)


def _lines(child: subprocess.Popen[str]) -> Iterator[tuple[IO[str] | None, str]]:
    """Yield each line with its stream until the child ends, and an empty one while it is silent.

    Threads do the reading, because Windows cannot poll a pipe.
    """
    lines: queue.Queue[tuple[IO[str], str | None]] = queue.Queue()

    def read(stream: IO[str]) -> None:
        with stream:
            for line in stream:
                lines.put((stream, line.rstrip()))
        lines.put((stream, None))

    streams = {child.stdout, child.stderr}
    for pipe in streams:
        threading.Thread(target=read, args=(pipe,), daemon=True).start()
    while streams or child.poll() is None:
        try:
            stream, line = lines.get(timeout=_POLL_SECONDS if streams else _POLL_SECONDS / 10)
        except queue.Empty:
            yield None, ""
            continue
        if line is None:
            streams.remove(stream)
        else:
            yield stream, line


def _end(child: subprocess.Popen[str]) -> None:
    """Ask the child to end, so that it can tidy up, and kill it if it does not hear."""
    child.terminate()
    try:
        child.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()


def _cause(exit_status: int, last_line: str) -> str:
    """Return words for the user on a run that failed without an error message."""
    if last_line.endswith("No module named hydrogrid"):
        return f"{last_line}. {HOW_TO_FIX}"
    if exit_status == -9:
        return "hydrogrid was killed, perhaps for lack of memory. Give it a smaller memory budget."
    detail = "" if last_line.startswith("progress ") else last_line
    return f"hydrogrid stopped with exit status {exit_status}. {detail}".strip()
