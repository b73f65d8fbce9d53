"""The decorators that turn Python functions into kernels, and keep their machine code on disk."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Any, TypeVar, cast

import numba
from numba.core import event, registry
from numba.core.runtime import rtsys

from hydrogrid.compiled.cache_folders import cache_folder
from hydrogrid.notices import status

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and run without the GIL."""
    folder = cache_folder(function.__module__)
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
    """Return a kernel's cached machine code, or None.

    numba would first load its whole compiler, which slows every command's start. Cached code does
    not need it, and a kernel that is not cached still gets it.
    """
    with suppress(OSError):
        return store._load_overload(signature, context)
    return None


def inline(function: Function) -> Function:
    """Compile a piece of an inner loop into each kernel that calls it."""
    return cast(Function, numba.njit(forceinline=True, error_model="numpy")(function))


def unsigned(value: Any) -> Any:
    """Mark, in a kernel, a subscript that is never negative, which spares numba's test for that."""
    return value


@numba.extending.overload(unsigned, jit_options={"forceinline": True})
def _unsigned(value):  # type: ignore[no-untyped-def]  # numba compares the two signatures
    return lambda value: numba.uint64(value)


class _SayCompiling(event.Listener):
    """Tells the user, once in a process, why the run seems to stand still."""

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
