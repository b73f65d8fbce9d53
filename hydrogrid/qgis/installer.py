"""`qgis install` and `qgis zip`: the Processing plugin, put where QGIS finds it."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from hydrogrid.errors import OptionError, OutputError
from hydrogrid.options import PathLike
from hydrogrid.qgis.wheels import PACKAGE, wheels, zipped
from hydrogrid.version import __version__

PLUGIN = "hydrogrid_processing"
_VERSIONS = ("QGIS3", "QGIS4")
_DATA_VARIABLES = ("PROJ_DATA", "PROJ_LIB", "GDAL_DATA", "GDAL_DRIVER_PATH")


def install_plugin(profile: PathLike | None = None) -> list[Path]:
    """Copy the plugin into a profile, switch it on, and have it run this interpreter.

    By default, into the usual profile of each major version of QGIS that has been started.
    Returns the plugin's folders.
    """
    record = {"python": sys.executable, "environment": _needed_variables()}
    files = _plugin_files() | {"interpreter.json": json.dumps(record, indent=2).encode()}
    folders = []
    for place in default_profiles() if profile is None else [Path(profile).expanduser().absolute()]:
        folders.append(place / "python" / "plugins" / PLUGIN)
        try:
            _replace_folder(folders[-1], files)
            for settings in _settings_files(place):
                _switch_on(settings)
        except OSError as error:
            raise OutputError(
                f"The QGIS profile {place} cannot be written: {error.strerror}. "
                "Give a profile's folder with --profile."
            ) from error
    return folders


def zip_plugin(output: PathLike, *, overwrite: bool = False) -> None:
    """Write the archive for QGIS's "Install from ZIP". It records nothing of this machine.

    It carries this hydrogrid, which the plugin offers to set up where it finds no other.
    """
    from hydrogrid.engine.publishing.outputs import Outputs

    if Path(output).suffix.lower() != ".zip":
        raise OptionError(f"{output} would be a ZIP archive. Give a name that ends in .zip.")
    outputs = Outputs({"archive": output})
    try:
        outputs.claim([], None, overwrite)
        files = _plugin_files() | {f"wheels/{name}": data for name, data in wheels().items()}
        archive = zipped({f"{PLUGIN}/{name}": content for name, content in files.items()})
        outputs.by_name["archive"].staged.write_bytes(archive)
        outputs.publish()
    except OSError as error:
        raise OutputError(f"{output} cannot be written: {error.strerror}.") from error
    finally:
        outputs.release(keep=False)


def default_profiles() -> list[Path]:
    """Return the usual profile of each major version of QGIS that has been started."""
    if custom := os.environ.get("QGIS_CUSTOM_CONFIG_PATH"):
        roots = [Path(custom)]
    else:
        roots = [_data_folder() / "QGIS" / version for version in _VERSIONS]
        roots = [root for root in roots if root.is_dir()] or roots[:1]
    return [root / "profiles" / _usual_profile(root / "profiles") for root in roots]


def _data_folder() -> Path:
    if sys.platform == "win32":
        return Path(os.environ.get("APPDATA") or Path.home() / "AppData" / "Roaming")
    if sys.platform == "darwin":
        return Path.home() / "Library" / "Application Support"
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share")


def _usual_profile(profiles: Path) -> str:
    """Return the name of the profile that QGIS opens.

    From 3.32 that is the last one used, unless its policy says otherwise.
    """
    choices = profiles / "profiles.ini"
    text = choices.read_text("utf-8", "replace") if choices.is_file() else ""
    values = dict(re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE))
    names = [values.get("defaultProfile")]
    if values.get("selectionPolicy") != "1":
        names.insert(0, values.get("lastProfile"))
    return next((name for name in names if name and (profiles / name).is_dir()), "default")


def _plugin_files() -> dict[str, bytes]:
    """Return the content of each of the plugin's files, by its path in the plugin."""
    folder = PACKAGE / "qgis" / PLUGIN
    paths = sorted(path for path in folder.rglob("*") if path.suffix in (".py", ".txt", ".svg"))
    paths.append(folder / "commands.json")
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    files["metadata.txt"] += f"version={__version__}\n".encode()
    return files


def _needed_variables() -> dict[str, str]:
    """Return the environment variables that this installation needs in order to run.

    The plugin clears them of QGIS's values, and sets these instead.
    """
    variables = {
        name: value
        for name in _DATA_VARIABLES
        if sys.prefix not in ("/usr", "/usr/local")
        and Path(value := os.environ.get(name, "")).is_relative_to(sys.prefix)
    }
    where = "import hydrogrid; print(ascii(hydrogrid.__path__[0]))"
    found = subprocess.run([sys.executable, "-E", "-P", "-c", where], capture_output=True)
    if found.stdout.strip() != ascii(str(PACKAGE)).encode():
        inherited = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
        folders = dict.fromkeys([str(PACKAGE.parent), *map(os.path.abspath, inherited)])
        variables["PYTHONPATH"] = os.pathsep.join(folders)
    return variables


def _replace_folder(folder: Path, files: dict[str, bytes]) -> None:
    """Write a folder anew. An earlier version's files go only once the new ones are complete."""
    staged = folder.parent.with_name(f".{PLUGIN}.partial")  # where QGIS does not look for plugins
    shutil.rmtree(staged, ignore_errors=True)
    try:
        for name, content in files.items():
            (staged / name).parent.mkdir(parents=True, exist_ok=True)
            (staged / name).write_bytes(content)
        folder.parent.mkdir(exist_ok=True)
        if folder.is_symlink():
            folder.unlink()
        elif folder.exists():
            shutil.rmtree(folder)
        shutil.move(staged, folder)
    finally:
        shutil.rmtree(staged, ignore_errors=True)


def _settings_files(profile: Path) -> list[Path]:
    folder = profile / ("qgis.org" if sys.platform == "darwin" else "QGIS")
    files = [folder / f"{version}.ini" for version in _VERSIONS]
    return [file for file in files if file.exists()] or [files["QGIS4" in profile.parts]]


def _switch_on(settings: Path) -> None:
    """Enable the plugin. Only one line changes: Qt's dialect of INI would not survive a parser."""
    settings = Path(os.path.realpath(settings))
    text = settings.read_bytes() if settings.exists() else b""
    end = b"\r\n" if b"\r\n" in text else b"\n"
    lines, heading, key = text.splitlines(), b"[PythonPlugins]", f"{PLUGIN}=".encode()
    if heading not in lines:
        lines += [b"", heading] if lines else [heading]
    start = lines.index(heading) + 1
    stop = next((i for i in range(start, len(lines)) if lines[i].startswith(b"[")), len(lines))
    others = [line for line in lines[start:stop] if not line.startswith(key)]
    lines[start:stop] = [key + b"true", *others]
    settings.parent.mkdir(parents=True, exist_ok=True)
    staged = settings.with_name(f".{settings.name}.partial")
    try:
        staged.touch()
        if settings.exists():
            shutil.copymode(settings, staged)  # it may hold passwords
        staged.write_bytes(end.join([*lines, b""]))
        staged.replace(settings)
    finally:
        staged.unlink(missing_ok=True)
