"""The decorators that turn Python functions into kernels.

Importing numba takes longer than a small job does. So what they return only stands in for numba's
function, which is made when something has to be compiled. Cached kernels run without it.
"""

import os
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

from hydrogrid.compiled import loading
from hydrogrid.compiled.cache_folders import cache_folder
from hydrogrid.compiled.machine_code import is_cached
from hydrogrid.compiled.signatures import kinds_of, signature_of_call
from hydrogrid.compiled.watching import foresee

Function = TypeVar("Function", bound=Callable[..., Any])

_DISABLED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and run without the GIL."""
    return function if _DISABLED else cast(Function, Kernel(function))


def inline(function: Function) -> Function:
    """Compile a piece of an inner loop into each kernel that calls it."""
    return function if _DISABLED else cast(Function, Piece(function))


def intrinsic(function: Callable[..., Any]) -> Any:
    """Make a piece of a function that returns its signature and what writes its LLVM code."""
    return _Intrinsic(function)


def _dispatchers() -> Any:
    from hydrogrid.compiled import dispatchers

    return dispatchers


class _StandIn:
    """A function that numba, when it meets it in a kernel, takes for `dispatcher`."""

    dispatcher: Any

    def __init__(self, function: Any) -> None:
        self.py_func = function
        update_wrapper(cast(Any, self), function)

    @property
    def _numba_type_(self) -> Any:
        return _dispatchers().type_of(self.dispatcher)

    def __reduce__(self) -> str:
        """Pickle the name alone, so that a Dask worker finds the code in its own cache."""
        return str(self.py_func.__qualname__)


class Kernel(_StandIn):
    """A function for Python to call, with machine code for each signature."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._entries: dict[Any, Any] = {}
        cache_folder(function.__module__)  # digests are taken now, of the source that was imported

    def __call__(self, *arguments: Any) -> Any:
        kinds = kinds_of(arguments)
        if (entry := self._entries.get(kinds)) is None:
            entry = self._entries.setdefault(kinds, self._entry(kinds))
        return entry(*arguments)

    def _entry(self, kinds: Any) -> Any:
        """Return the cached code for such arguments, or else numba's function, which compiles."""
        signature = signature_of_call(self.py_func, kinds)
        if signature and not is_cached(signature):
            foresee(signature)  # importing numba takes a while
        return (signature and loading.load(signature)) or self.dispatcher

    @cached_property
    def dispatcher(self) -> Any:
        return _dispatchers().KernelDispatcher(self.py_func)


class Piece(_StandIn):
    """A function for kernels to call. For a call from Python, as in a test, it is compiled anew."""

    def __init__(self, function: Any, counts_references: bool = True) -> None:
        super().__init__(function)
        self._counts_references = counts_references

    def __call__(self, *arguments: Any) -> Any:
        return self._for_python(*arguments)

    @cached_property
    def dispatcher(self) -> Any:
        return _dispatchers().piece(self.py_func, self._counts_references)

    @cached_property
    def _for_python(self) -> Any:
        return _dispatchers().uncached(self.py_func)


class _Intrinsic(_StandIn):
    @cached_property
    def dispatcher(self) -> Any:
        return _dispatchers().intrinsic(self.py_func)


class _Unsigned(_Intrinsic):
    def __call__(self, value: Any) -> Any:
        return value


@_Unsigned
def unsigned(_: Any, value: Any) -> Any:
    """Mark, in a kernel, a subscript that is never negative, which spares numba's test for that."""
    from numba import uint64

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.cast(builder, arguments[0], signature.args[0], uint64)

    return uint64(value), generate
