"""The plugin's own hydrogrid: a folder of packages, installed from the wheel that it carries.

It is no virtual environment, since QGIS's Python may lack ensurepip or need PYTHONHOME, which
defeats one. pip installs into a plain folder, and a `sitecustomize` there hides all other packages.
The folder lies outside the plugin's, which QGIS deletes at each upgrade. A record names it once it
works, so an attempt that fails leaves the earlier one as it was.
"""

from __future__ import annotations

import hashlib
import json
import os
import re
import shutil
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Callable

from . import process
from .process import Failure, Program
from .pythons import Python, usable_pythons

WHEELS = Path(__file__).with_name("wheels")
_ABANDONED_SECONDS = 24 * 3600  # a younger folder may be that of another QGIS, still at work
_USUAL_PACKAGES = 30
_FETCHED, _INSTALLED, _CHECKED = 20, 40, 45  # on the progress bar, of which kernels have the rest
_IMPORTS = "import hydrogrid.cli, matplotlib, numba, pyogrio, pyproj, rasterio, shapely"
_SITECUSTOMIZE = '''"""Hides the packages of QGIS's Python from hydrogrid, whose own lie here."""
import site, sys
others = tuple(set(site.getsitepackages()) - {sys.prefix, sys.exec_prefix})
sys.path[:] = [folder for folder in sys.path if not folder.startswith(others)]
'''
_FINAL_CAUSES = {
    r"No space left|not enough space|Disk quota": "The disk is full. Free 1 GB, and try again.",
    r"CERTIFICATE_VERIFY_FAILED|SSLError": (
        "pip does not trust the certificate of the package index. If your network has its own, "
        "name its file in the variable PIP_CERT, under Settings > Options > System."
    ),
    r"ProxyError|NewConnectionError|ConnectTimeout|ReadTimeout|Connection(Reset)?Error": (
        "The libraries could not be downloaded. Check the connection, and try again. Behind a "
        "proxy, set the variable HTTPS_PROXY under Settings > Options > System."
    ),
}
"""What pip's output means for the user, where no other Python would do better."""


class _Cancelled(Exception):
    pass


class _Unsuitable(Failure):
    """A failure that another Python may not have."""


class Environment:
    """What has been set up for the QGIS profile in that folder."""

    def __init__(self, profile: str) -> None:
        self.folder = Path(profile, "hydrogrid")
        if sys.platform == "win32" and os.environ.get("LOCALAPPDATA"):
            # A profile roams, and its path leaves little of Windows's 260 characters.
            name = hashlib.sha256(os.fsencode(self.folder)).hexdigest()[:6]
            self.folder = Path(os.environ["LOCALAPPDATA"], f"hydrogrid-qgis-{name}")
        self._record = self.folder / "environment.json"

    def exists(self) -> bool:
        """Return whether it was ever set up."""
        return bool(self._read())

    def program(self) -> Program | None:
        """Return how to run its hydrogrid. None if that is gone, or is not this plugin's."""
        record = self._read()
        if not record or record["wheel"] != _wheel_digest():
            return None
        packages, home = self.folder / record["packages"], record["variables"].get("PYTHONHOME")
        if not all(map(os.path.exists, filter(None, (record["python"], packages, home)))):
            return None
        variables = {**record["variables"], **_seeing_only(packages)}
        return process.program([record["python"], "-m", "hydrogrid"], variables)

    def new_packages(self) -> Path:
        """Make an empty folder for an attempt."""
        self.folder.mkdir(parents=True, exist_ok=True)
        return Path(tempfile.mkdtemp(prefix="packages-", dir=self.folder))

    def adopt(self, python: Python, packages: Path) -> None:
        """Use these packages from now on, and remove the earlier ones."""
        earlier = self._read().get("packages")
        record = {"python": python.path, "variables": python.variables}
        record.update(packages=packages.name, wheel=_wheel_digest())
        staged = packages / self._record.name
        staged.write_text(json.dumps(record, indent=2), encoding="utf-8")
        os.replace(staged, self._record)
        for other in set(self.folder.glob("packages-*")) - {packages}:
            with suppress(OSError):
                age = time.time() - other.stat().st_mtime
                if other.name == earlier or age > _ABANDONED_SECONDS:
                    shutil.rmtree(other, ignore_errors=True)

    def _read(self) -> dict[str, Any]:
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(self._record.read_text(encoding="utf-8"))
            return {key: record[key] for key in ("python", "variables", "packages", "wheel")}
        return {}


def wheel(name: str = "hydrogrid") -> Path | None:
    """Return a wheel that the plugin carries. Only one that came as an archive has any."""
    return next(WHEELS.glob(f"{name}-*.whl"), None)


def _wheel_digest() -> str:
    carried = wheel()
    return hashlib.sha256(carried.read_bytes()).hexdigest() if carried else ""


def _seeing_only(packages: Path) -> dict[str, str]:
    return {"PYTHONPATH": str(packages), "PYTHONNOUSERSITE": "1"}


class SetUp:
    """One attempt to fill an environment. It tells its percentage and step, and each line."""

    def __init__(
        self,
        environment: Environment,
        on_progress: Callable[[float, str], None],
        on_line: Callable[[str], None],
        is_cancelled: Callable[[], bool],
    ) -> None:
        self._environment, self._is_cancelled = environment, is_cancelled
        self._on_progress, self._on_line = on_progress, on_line

    def run(self) -> bool:
        """Install hydrogrid unless that is done, and prepare its kernels. False if cancelled."""
        try:
            if self._environment.program() is None or not self._is_whole():
                self._install_with_any_python()
            self._prepare_kernels()
        except _Cancelled:
            return False
        except OSError as error:
            where = self._environment.folder
            raise Failure(f"{where} cannot be written: {error.strerror}.") from None
        except Failure:
            if self._is_cancelled():
                return False
            raise
        self._on_progress(100, "hydrogrid is ready.")
        return True

    def _is_whole(self) -> bool:
        """Return whether what was installed earlier still starts."""
        self._on_progress(0, "Checking the libraries")
        program = self._environment.program()
        with suppress(Failure):
            if program is not None:
                self._run(program._replace(words=program.words[:1]), ["-c", _IMPORTS])
                return True
        return False

    def _install_with_any_python(self) -> None:
        if wheel() is None:
            raise Failure(
                "This copy of the plugin carries no hydrogrid to set up. Install the archive that "
                "`hydrogrid qgis zip` writes."
            )
        self._on_progress(0, "Looking for Python")
        failures = []
        for python in usable_pythons(self._is_cancelled):
            self._on_line(f"Using {python}.")
            packages = self._environment.new_packages()
            try:
                self._install(python, packages)
                return self._environment.adopt(python, packages)
            except BaseException as error:
                shutil.rmtree(packages, ignore_errors=True)
                if not isinstance(error, _Unsuitable):
                    raise
                self._on_line(str(error))
                failures.append(error)
        raise failures[0]

    def _install(self, python: Python, packages: Path) -> None:
        """Install the wheel and what it needs, and see that they can be imported."""
        lines: list[str] = []
        # pip's temporary folder is on the same disk, and goes with an attempt that is cancelled.
        work = packages / "tmp"
        work.mkdir()
        bar = _PipBar(work, self._on_progress)

        def follow(line: str) -> None:
            lines.append(line)
            self._on_line(line)
            bar.follow(line)

        # Nothing is built from source, which would need compilers.
        flags = ["--only-binary=:all:", "--no-user", "--no-input", "--progress-bar=off"]
        flags += ["--retries=2", "--disable-pip-version-check", "--no-warn-conflicts"]
        variables = {"TMPDIR": str(work), "PIP_REQUIRE_VIRTUALENV": "0", "PYTHONUNBUFFERED": "1"}
        self._on_progress(0, "Fetching the libraries")
        try:
            self._run(
                python.program(*_pip(python), **variables),
                ["install", *flags, f"--target={packages}", f"{wheel()}[vector,plot]"],
                follow,
                bar.look,
            )
        except Failure as failure:
            raise _cause(python, lines) if lines else _Unsuitable(str(failure)) from None
        shutil.rmtree(work, ignore_errors=True)
        (packages / "sitecustomize.py").write_text(_SITECUSTOMIZE, encoding="utf-8")
        self._on_progress(_INSTALLED, "Checking the libraries")
        try:
            self._run(python.program(**_seeing_only(packages)), ["-c", _IMPORTS], follow)
        except Failure:
            raise _Unsuitable(
                f"The libraries were installed, but {python} cannot load them: {lines[-1]} "
                "Install Python from python.org, and try again."
            ) from None

    def _prepare_kernels(self) -> None:
        """Compile every command's kernels."""
        program = self._environment.program()
        step = "Compiling the kernels. If you cancel, each algorithm does so on its first run."
        assert program is not None

        def follow(line: str) -> None:
            progress = process.PROGRESS.fullmatch(line)
            if progress:
                self._on_progress(_CHECKED + (99 - _CHECKED) * int(progress[1]) / 100, step)
            else:
                self._on_line(line)

        self._on_progress(_CHECKED, step)
        try:
            self._run(program, ["compile"], follow)
        except Failure as failure:
            raise Failure(
                f"hydrogrid is installed, but its kernels could not be prepared: {failure}"
            ) from None

    def _run(
        self,
        program: Program,
        words: list[str],
        on_line: Callable[[str], None] | None = None,
        meanwhile: Callable[[], None] = lambda: None,
    ) -> str:
        """Run a step, and return what it printed. `meanwhile` is called several times a second."""

        def is_cancelled() -> bool:
            meanwhile()
            return self._is_cancelled()

        printed = process.run(program, words, on_line or self._on_line, is_cancelled, on_line)
        if printed is None:
            raise _Cancelled
        return printed


class _PipBar:
    """Tells how far pip is. It names each package that it fetches, but is silent while it installs
    them, which takes longer. So they are then counted in its temporary folder."""

    def __init__(self, work: Path, on_progress: Callable[[float, str], None]) -> None:
        self._work, self._on_progress = work, on_progress
        self._fetched = self._wanted = 0
        self._installed = -1

    def follow(self, line: str) -> None:
        """Take note of a line that pip printed."""
        name = re.match(r"Collecting ([\w.-]+)", line)
        if name:
            self._fetched += 1
            share = min(self._fetched / _USUAL_PACKAGES, 1)
            self._on_progress(_FETCHED * share, f"Fetching {name[1]}")
        elif line.startswith("Installing collected"):
            self._wanted = line.count(",") + 1

    def look(self) -> None:
        """Move the bar, if pip has come to another package."""
        with suppress(OSError):  # it moves the folders at the end
            found = len(list(self._work.glob("pip-target-*/*/*/*.dist-info")))
            if self._wanted and self._installed < found <= self._wanted:
                self._installed = found
                reached = _FETCHED + (_INSTALLED - _FETCHED) * found / self._wanted
                self._on_progress(reached, "Installing the libraries")


def _pip(python: Python) -> list[str]:
    """Return the words that run pip: that Python's own, or the one in the plugin's wheel of it."""
    if python.has_pip:
        return ["-m", "pip"]
    carried = wheel("pip")
    if carried:
        return [str(carried / "pip")]
    raise _Unsuitable(
        f"{python} has no pip. On Debian and Ubuntu, install the package python3-pip, and in "
        "OSGeo4W's setup likewise. Then try again."
    )


def _cause(python: Python, lines: list[str]) -> Failure:
    """Return why pip failed, in words for the user."""
    text = "\n".join(lines)
    for pattern, words in _FINAL_CAUSES.items():
        if re.search(pattern, text):
            return Failure(words)
    missing = re.search(r"No matching distribution found for ([\w.-]+)", text)
    if missing:
        return _Unsuitable(
            f"The package index has no {missing[1]} for {python}. If that Python is very new, "
            "install the one before it from python.org, and try again."
        )
    errors = [line for line in lines if line.startswith("ERROR: ")] or lines
    return _Unsuitable(f"pip could not install hydrogrid with {python}. It said: {errors[-1]}")
