"""The decorators that turn Python functions into kernels, and keep their machine code on disk."""

from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from typing import Any, TypeVar, cast

import numba
from numba.core import registry, sigutils, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.types.misc import unliteral

from hydrogrid.compiled.machine_code import KernelCache, is_cached
from hydrogrid.compiled.shortcuts import taking_shortcuts
from hydrogrid.compiled.signatures import signature_of
from hydrogrid.compiled.watching import compiling

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nopython": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and run without the GIL."""
    if numba.config.DISABLE_JIT:
        return function
    compiled = Kernel(function, targetoptions=_OPTIONS | {"nogil": True})
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a piece of an inner loop into each kernel that calls it."""
    if numba.config.DISABLE_JIT:
        return function
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, _Piece(function, targetoptions=options))


class _Callee(registry.CPUDispatcher):
    """A function that is compiled once for all constants, and not once for each of them.

    LLVM still makes use of the constants, where it inlines the function.
    """

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(unliteral, arguments)), keywords)


class Kernel(_Callee):
    """A function that is loaded from the cache, or else compiled while the user is told."""

    def compile(self, signature: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        with global_compiler_lock:
            line = signature_of(self.py_func, arguments)
            if arguments in self.overloads or is_cached(line):
                return super().compile(arguments)
            with compiling(line), taking_shortcuts():
                return super().compile(arguments)


class _Piece(_Callee):
    """A function for kernels to call. For a call from Python, as in a test, it is compiled anew."""

    def __call__(self, *arguments: Any) -> Any:
        return self._for_python(*arguments)

    @cached_property
    def _for_python(self) -> Any:
        return numba.jit(**_OPTIONS)(self.py_func)


def unsigned(value: Any) -> Any:
    """Mark, in a kernel, a subscript that is never negative, which spares numba's test for that."""
    return value


@numba.extending.type_callable(unsigned)
def _type_unsigned(_: Any) -> Any:
    return lambda value: types.uint64


@numba.extending.lower_builtin(unsigned, types.Any)
def _lower_unsigned(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.cast(builder, arguments[0], signature.args[0], types.uint64)


# What cached kernels need of numba. Loaded here, it is not charged to a job's budget.
rtsys.initialize(registry.cpu_target.target_context)
import_module("numba.np.arraymath")
