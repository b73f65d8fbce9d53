"""Where machine code is kept between runs.

numba rebuilds a cached function when its own file changes, but not when something that it takes
from another file does. So each module's kernels get a folder that is named after its digest.
The names are short, since Windows by default takes no path of over 260 characters.
"""

import getpass
import hashlib
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from hydrogrid.compiled.digests import (
    PACKAGE,
    files_digest,
    module_digests,
    package_digest,
    read_sources,
)

_WHOLE_PACKAGE = "*"
_LONGEST_ROOT_ON_WINDOWS = 259 - 2 * 17  # a module's folder and a file have 16 characters each


def cache_folder(module: str) -> Path | None:
    """Return the folder for a module's kernels, or None if they cannot be cached."""
    if (root := _cache_root()) is None or module not in (digests := _digests(root)):
        return None
    return root / digests[module]


def can_cache() -> bool:
    """Return whether there is a folder in which kernels can be kept."""
    return _cache_root() is not None


def kept_package_digest() -> str:
    """Return `package_digest()`, without reading the source if the cache has it."""
    return package_digest() if (root := _cache_root()) is None else _digests(root)[_WHOLE_PACKAGE]


@cache
def _digests(root: Path) -> dict[str, str]:
    """Return each module's digest. The result is kept, which shortens the next start."""
    kept = root / f"digests-{files_digest()}.json"
    with suppress(OSError, ValueError):
        return dict(json.loads(kept.read_bytes()))
    digests = module_digests(read_sources(PACKAGE)) | {_WHOLE_PACKAGE: package_digest()}
    with suppress(OSError):  # a file that is cut short is no JSON, and so is written again
        _remove_all_but(root, {kept.name, *digests.values()})
        kept.write_text(json.dumps(digests))
    return digests


def _remove_all_but(root: Path, current: set[str]) -> None:
    for path in root.iterdir():
        if path.name not in current and path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        elif path.name not in current:
            path.unlink(missing_ok=True)


@cache
def _cache_root() -> Path | None:
    return _first_usable()


def _first_usable() -> Path | None:
    """Return the first folder that is ours to write in. Without one, every run compiles."""
    for root in _cache_candidates():
        if sys.platform == "win32" and len(str(root)) > _LONGEST_ROOT_ON_WINDOWS:
            continue
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            if not hasattr(os, "getuid") or root.stat().st_uid == os.getuid():
                return root
        except OSError:
            continue
    return None


def _cache_candidates() -> Iterator[Path]:
    install = "hydrogrid-" + hashlib.sha256(os.fsencode(PACKAGE)).hexdigest()[:8]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, install).absolute()
    yield PACKAGE / "__pycache__" / "kernels"
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    if os.path.isabs(home := home or os.path.expanduser("~/.cache")):
        yield Path(home, install)
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    yield Path(tempfile.gettempdir(), f"{install}-{user}")
