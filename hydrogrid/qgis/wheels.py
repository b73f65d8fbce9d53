"""The wheels that the plugin's archive carries, from which it sets up hydrogrid.

hydrogrid is pure Python, so its wheel is the running package with a description. That needs no
build tool and no network, and works from a clone as from an installed package.
"""

import base64
import hashlib
import importlib.metadata
import io
import sysconfig
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import tomllib

from hydrogrid.errors import InputError
from hydrogrid.version import __version__

PACKAGE = Path(__file__).parent.parent
_WHEEL = b"Wheel-Version: 1.0\nGenerator: hydrogrid\nRoot-Is-Purelib: true\nTag: py3-none-any\n"


def wheels() -> dict[str, bytes]:
    """Return hydrogrid's wheel by its file name, and pip's if this Python came with one.

    That is for a QGIS whose Python has no pip, as is usual on Debian and Ubuntu.
    """
    folders = [
        sysconfig.get_config_var("WHEEL_PKG_DIR"),
        Path(sysconfig.get_path("stdlib"), "ensurepip", "_bundled"),
    ]
    pips = [path for folder in folders if folder for path in Path(folder).glob("pip-*.whl")]
    own = {f"hydrogrid-{__version__}-py3-none-any.whl": _own_wheel()}
    return own | {path.name: path.read_bytes() for path in pips[:1]}


def zipped(files: Mapping[str, bytes]) -> bytes:
    """Return a ZIP archive that depends only on the files' names and contents."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)
            entry.create_system, entry.external_attr = 3, 0o100644 << 16  # as on Unix
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def _own_wheel() -> bytes:
    files = {}
    for path in sorted(PACKAGE.rglob("*")):
        parts = path.relative_to(PACKAGE).parts
        if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in parts):
            files["/".join(("hydrogrid", *parts))] = path.read_bytes()
    about = f"hydrogrid-{__version__}.dist-info"
    description = _description_in_clone() or _installed_description()
    files |= {f"{about}/{name}": content for name, content in description.items()}
    files[f"{about}/WHEEL"] = _WHEEL
    record = [f"{name},sha256={_digest(data)},{len(data)}\n" for name, data in files.items()]
    files[f"{about}/RECORD"] = "".join([*record, f"{about}/RECORD,,\n"]).encode()
    return zipped(files)


def _digest(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode().rstrip("=")


def _description_in_clone() -> dict[str, bytes]:
    """Return the files of a .dist-info folder from pyproject.toml. Outside a clone there are none.

    What an editable install recorded may be out of date.
    """
    settings = PACKAGE.parent / "pyproject.toml"
    project = tomllib.loads(settings.read_text("utf-8")) if settings.is_file() else {}
    project = project.get("project", {})
    if project.get("name") != "hydrogrid":
        return {}
    scripts = [f"{name} = {function}" for name, function in project["scripts"].items()]
    return {
        "METADATA": "".join(f"{key}: {value}\n" for key, value in _fields(project)).encode(),
        "entry_points.txt": "\n".join(["[console_scripts]", *scripts, ""]).encode(),
        "licenses/LICENSE": (PACKAGE.parent / "LICENSE").read_bytes(),
    }


def _fields(project: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yield the fields of METADATA that an installer reads."""
    yield from (("Metadata-Version", "2.1"), ("Name", "hydrogrid"), ("Version", __version__))
    yield from (("Summary", project["description"]), ("License", project["license"]))
    yield "Requires-Python", project["requires-python"]
    yield from (("Requires-Dist", requirement) for requirement in project["dependencies"])
    for extra, requirements in project["optional-dependencies"].items():
        yield "Provides-Extra", extra
        for requirement in requirements:
            package, _, marker = requirement.partition(";")
            condition = f"({marker.strip()}) and " if marker else ""
            yield "Requires-Dist", f"{package.strip()}; {condition}extra == '{extra}'"


def _installed_description() -> dict[str, bytes]:
    """Return the files of the .dist-info folder that lies beside the package."""
    for installed in importlib.metadata.distributions(name="hydrogrid", path=[str(PACKAGE.parent)]):
        names = ("METADATA", "entry_points.txt", "licenses/LICENSE")
        texts = {name: installed.read_text(name) for name in names}
        if texts["METADATA"] and installed.version == __version__:
            return {name: text.encode() for name, text in texts.items() if text}
    raise InputError(
        f"{PACKAGE} is neither in a clone nor installed, so what it depends on is unknown. "
        "Install hydrogrid with pip, and try again."
    )
