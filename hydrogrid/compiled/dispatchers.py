"""numba's functions for kernels and their pieces. Only what has to compile imports this module."""

import pickle
from importlib import import_module
from typing import Any

import numba
from numba.core import caching, compiler, intrinsics, registry, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.types.misc import unliteral

from hydrogrid.compiled import machine_code
from hydrogrid.compiled.numba_types import signature_of
from hydrogrid.compiled.shortcuts import taking_shortcuts
from hydrogrid.compiled.watching import compiling

_OPTIONS = {"nopython": True, "error_model": "numpy"}

intrinsic = numba.extending.intrinsic


def piece(function: Any, counts_references: bool) -> Any:
    """Return the function that kernels call for a piece."""
    options = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    if not counts_references:
        options["_nrt"] = False
    return _Callee(function, targetoptions=options)


def uncached(function: Any) -> Any:
    """Return a function that Python can call, and that every process compiles for itself."""
    return numba.jit(**_OPTIONS, nogil=True)(function)


def type_of(dispatcher: Any) -> Any:
    """Return the type that numba gives to one of these functions, or to an intrinsic."""
    context = registry.cpu_target.typing_context
    if not isinstance(dispatcher, _Callee):
        context.refresh()  # an intrinsic's type is in a registry, which may be newer than this
    return context.resolve_value_type(dispatcher)


class _Callee(registry.CPUDispatcher):
    """A function that is compiled once for all constants, and not once for each of them.

    LLVM still makes use of the constants, where it inlines the function.
    """

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(unliteral, arguments)), keywords)


class KernelDispatcher(_Callee):
    """A function that is loaded from the cache, or else compiled while the user is told."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, targetoptions=_OPTIONS | {"nogil": True})
        self._cache = _KernelCache(function)

    def compile(self, signature: Any) -> Any:
        arguments = tuple(sigutils.normalize_signature(signature)[0])
        with global_compiler_lock:
            line = signature_of(self.py_func, arguments)
            if arguments in self.overloads or machine_code.is_cached(line):
                return super().compile(arguments)
            with compiling(line), taking_shortcuts():
                return super().compile(arguments)


class _KernelCache(caching.NullCache):
    """What numba asks for a kernel's code before it compiles, and gives the code afterwards."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, arguments: Any, context: Any) -> Any:
        """Return the compiled kernel, or None. Unlike numba's cache, this loads no compiler."""
        if (code := machine_code.read(signature_of(self._function, arguments))) is None:
            return None
        name, kind, bitcode, *rest = pickle.loads(code.for_numba)
        library = name, kind, (code.object_file, bitcode)
        return compiler.CompileResult._rebuild(context, library, *rest)

    def save_overload(self, arguments: Any, compiled: Any) -> None:
        """Keep a compiled kernel, unless its code holds addresses in this process."""
        if compiled.library.has_dynamic_globals:
            return
        (name, kind, (object_file, bitcode)), *rest = compiled._replace(
            type_annotation=""
        )._reduce()
        module = compiled.library._final_module
        code = machine_code.MachineCode(
            object_file=object_file,
            wrapper=compiled.fndesc.llvm_cpython_wrapper_name,
            environment=compiled.fndesc.env_name,
            constants=serialize.dumps(list(compiled.environment.consts)),
            imports=[
                symbol.name
                for symbol in (*module.functions, *module.global_variables)
                if symbol.is_declaration and not symbol.name.startswith("llvm.")
            ],
            mathematics=sorted(intrinsics.INTR_MATH),
            for_numba=serialize.dumps((name, kind, bitcode, *rest)),
        )
        machine_code.write(signature_of(self._function, arguments), code)


# What numba needs to load a cached kernel.
rtsys.initialize(registry.cpu_target.target_context)
import_module("numba.np.arraymath")
