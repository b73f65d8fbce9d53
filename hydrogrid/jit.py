"""How kernels are compiled and cached.

numba rebuilds a cached function when its own file changes, but not when something that it takes
from another file does. So each module's kernels are cached in a folder named after the source of
that module and of every hydrogrid module that it imports.
"""

import getpass
import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event, registry
from numba.core.runtime import rtsys

from hydrogrid.notices import status

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).resolve().parent
_IMPORT = re.compile(r"^from (hydrogrid[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and run without the GIL."""
    folder = _cache_folder(function.__module__)
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or users_choice
    try:
        compiled = numba.njit(nogil=True, cache=bool(folder), error_model="numpy")(function)
    finally:
        numba.config.CACHE_DIR = users_choice
    store = getattr(compiled, "_cache", None)
    if store is not None and hasattr(store, "_load_overload"):
        store.load_overload = partial(_load, store)
    return cast(Function, compiled)


def _load(store: Any, signature: Any, context: Any) -> Any:
    """numba would first load its whole compiler, which slows every command's start. Cached machine
    code does not need it, and a kernel that is not cached still gets it."""
    with suppress(OSError):
        return store._load_overload(signature, context)
    return None


def inline(function: Function) -> Function:
    """A piece of a kernel's inner loop."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))


def index(value: Any) -> Any:
    """In a kernel: an index that is never negative, which spares numba's test for wrapping."""
    return value


@numba.extending.overload(index, jit_options={"forceinline": True})
def _unsigned(value):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    return lambda value: numba.uint64(value)


@cache
def package_digest() -> str:
    """Changes with any of the package's source."""
    files = sorted(_PACKAGE.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()[:16]


def _source_digest(module: str) -> str:
    """Changes whenever the module does, or any hydrogrid module that it depends on."""
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            waiting += _scan(name)[1]
    return hashlib.sha256(b"".join(_scan(name)[0] for name in sorted(seen))).hexdigest()[:16]


@cache
def _scan(module: str) -> tuple[bytes, list[str]]:
    """A module's own digest, and the names that it imports from the package."""
    try:
        source = _PACKAGE.joinpath(*module.split(".")[1:]).with_suffix(".py").read_bytes()
    except OSError:  # a package, or an imported name that is no module
        return b"", []
    imports = []
    for origin, names in _IMPORT.findall(source.decode()):
        imports += [origin, *(f"{origin}.{name}" for name in re.findall(r"\b[a-z_]+\b", names))]
    return hashlib.sha256(source).digest(), imports


@cache
def _cache_folder(module: str) -> str | None:
    root = _cache_root()
    if root is None:
        return None
    folder = root / f"{module}-{_source_digest(module)}"
    if not folder.is_dir():
        for stale in root.glob(f"{module}-*"):
            if stale != folder:
                shutil.rmtree(stale, ignore_errors=True)
    return str(folder)


@cache
def _cache_root() -> Path | None:
    """The first folder that is ours to write in. Without one, every run compiles."""
    for root in _cache_candidates():
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
            if not hasattr(os, "getuid") or root.stat().st_uid == os.getuid():
                return root
        except OSError:
            continue
    return None


def _cache_candidates() -> Iterator[Path]:
    install = "hydrogrid-" + hashlib.sha256(os.fsencode(_PACKAGE)).hexdigest()[:8]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, install)
    yield _PACKAGE / "__pycache__" / "kernels"
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    if os.path.isabs(home := home or os.path.expanduser("~/.cache")):
        yield Path(home, install)
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    yield Path(tempfile.gettempdir(), f"{install}-{user}")


class _SayCompiling(event.Listener):
    said = False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("hydrogrid."):
            self.said = True
            status("Compiling kernels for this machine. This happens only once.")

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _SayCompiling())
# What cached kernels need of numba. Loaded here, it is not charged to a job's budget.
rtsys.initialize(registry.cpu_target.target_context)
import_module("numba.np.arraymath")
