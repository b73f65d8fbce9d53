"""The libraries that read and write vector files, and file names that reach them unharmed.

pyogrio takes every name for a URI: it cuts one at `!` or `;`, and opens a folder that ends in .zip
as an archive. It has no switch for that, so such a path is reached through a plainly named link.
"""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from hydrogrid.errors import OptionError

LAYER = "|layername="
"""Between a file's name and one of its layers or sheets, as QGIS writes it."""

_SYNTAX = re.compile("[!;?{}\t\r\n\ud800-\udfff]|^//")
"""What pyogrio or GDAL's archive reader would parse, and bytes that are not UTF-8."""

_hidden: set[str] = set()


def name_with_layer(given: str | os.PathLike[str]) -> str:
    """Return a file's name as the user gave it. An earlier result adds the layer that it is."""
    layer = getattr(given, "layer", None)
    return os.fspath(given) + (f"{LAYER}{layer}" if isinstance(layer, str) else "")


def do_without_data_frames() -> None:
    """For the command, which never meets a data frame: load pyogrio without what it needs for them.

    Where they are installed, they take a third of a second and 60 MB.
    """
    _hidden.update(("geopandas", "pandas", "pyarrow"))


def vector_library(name: str) -> Any:
    """Return pyogrio, shapely or openpyxl, which are slow to import and so are loaded late."""
    hidden = _hidden - sys.modules.keys() if name == "pyogrio" and name not in sys.modules else ()
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        return import_module(name)
    except ImportError as error:
        files = "Workbooks" if name == "openpyxl" else "Vector files"
        raise OptionError(
            f"{files} need {name}, which comes with hydrogrid but cannot be loaded ({error}). "
            f"Repair it with: pip install --force-reinstall {name}"
        ) from None
    finally:
        for module in hidden:
            del sys.modules[module]


@contextmanager
def gdal_path(path: str | os.PathLike[str]) -> Iterator[str]:
    """Yield a name under which pyogrio reads, changes or creates this local file or folder.

    The name holds only within the block. Its stem may differ from the file's, so name the layer
    when writing.
    """
    real = Path(path).absolute()
    folder_named_zip = real.suffix == ".zip" and real.is_dir()
    if os.name == "nt" or not (folder_named_zip or _SYNTAX.search(str(real))):
        yield str(real)  # pyogrio leaves a path alone that starts with a drive
        return
    with tempfile.TemporaryDirectory(prefix="hydrogrid-") as links:
        if folder_named_zip or _SYNTAX.search(real.name):
            yield from _under_a_plain_name(real, Path(links))
        else:
            Path(links, "folder").symlink_to(real.parent)
            yield str(Path(links, "folder", real.name))


def _under_a_plain_name(real: Path, links: Path) -> Iterator[str]:
    """Link a file and its sidecars under a plain stem, and move a new file to its true name."""
    stem = real.name if real.is_dir() and real.suffix.lower() != ".gdb" else real.stem
    plain, existed = _SYNTAX.sub("_", stem).removesuffix(".zip"), real.exists()
    for file in real.parent.iterdir() if real.parent.is_dir() else ():
        if file == real or file.stem == stem:
            (links / (plain + file.name[len(stem) :])).symlink_to(file)
    alias = links / (plain + real.name[len(stem) :])
    yield str(alias)
    if not existed or not alias.is_symlink():
        for made in [file for file in links.iterdir() if not file.is_symlink()]:
            shutil.move(made, real.with_name(stem + made.name[len(plain) :]))
