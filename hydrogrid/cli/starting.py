"""Sparing a command some of the time that its imports take, which is most of a small job's.

These steps change the whole process, so the functions that programs call never take them.
"""

import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec
from threading import Thread
from types import ModuleType
from typing import Any

_BLAS = "scipy.linalg.cython_blas"
_SELDOM_CALLED = {
    "pyproj.sync": "_download_resource_file",
    "pyproj._show_versions": "show_versions",
}
"""pyproj takes one function from each, and they would import all that the web and packages need."""
_LARGE_LIBRARIES = {
    "rasterio": "_base" + EXTENSION_SUFFIXES[0],
    "llvmlite": "binding/libllvmlite.so",
    "pyproj": "_geod" + EXTENSION_SUFFIXES[0],
}
"""The file by which each package brings in GDAL, LLVM or PROJ."""


@contextmanager
def importing_quickly() -> Iterator[None]:
    """Spare the imports within the block some work that is of no use to a command."""
    gc.disable()  # they make many objects and no garbage
    for module, function in _SELDOM_CALLED.items():
        sys.modules.setdefault(module, _Postponed(module, function))
    # numba would load SciPy, if it is there, only to learn whether kernels could call BLAS.
    hidden = "numba" not in sys.modules and _BLAS not in sys.modules
    if hidden:
        sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        if sys.platform == "linux" and "rasterio" not in sys.modules:
            _load_libraries_meanwhile()
        yield
        gc.freeze()
    finally:
        gc.enable()
        if hidden:
            del sys.modules[_BLAS]


class _Postponed(ModuleType):
    """Stands in for a module until its one function is called, or anything else is asked of it."""

    def __init__(self, name: str, function: str) -> None:
        def call(*arguments: Any, **keywords: Any) -> Any:
            return self.__getattr__(function)(*arguments, **keywords)

        super().__init__(name)
        setattr(self, function, call)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # importing asks for `__path__`
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(import_module(self.__name__), name)


def _load_libraries_meanwhile() -> None:
    """Have another core load the large libraries, so that their imports find that done.

    Only one library loads at a time. So the small ones come first, and this thread then imports
    what needs no more. Python's own way of loading would hold the GIL. A file that fails to load is
    left to its import.
    """
    import ctypes

    for name in ("numpy", "unicodedata"):
        import_module(name)
    dlopen, paths = ctypes.CDLL(None).dlopen, []
    for package, file in _LARGE_LIBRARIES.items():
        if (found := find_spec(package)) and found.origin:
            paths.append(os.fsencode(os.path.join(os.path.dirname(found.origin), file)))
    Thread(target=lambda: [dlopen(path, os.RTLD_NOW) for path in paths]).start()
    import_module("affine")
