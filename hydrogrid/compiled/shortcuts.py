"""Work that numba is spared while it compiles a kernel.

numba treats every function that a kernel calls, its own `min` and `np.empty` too, as if it were to
run alone: it wraps it for callers in C, and turns it into machine code. Yet the kernel takes in the
LLVM code of these pieces, so none of that is ever run. The shortcuts leave it out. Pieces are still
optimised alone first: without that, the search along a winding path is six times as slow.

They replace private parts of numba, which is why pyproject.toml caps its version. They do so only
while a kernel holds numba's compiler lock, so a program's own functions compile as ever.
"""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, cpu, errors, registry

_WRAPPER_FOR_PYTHON = "_ZN7cpython"
_ENVIRONMENT = "_ZN08NumbaEnv"
_LATE_CALL = ".numba.unresolved$"
_NO_COLOURS = SimpleNamespace(
    code=str, errmsg=str, filename=str, highlight=str, indicate=str, reset=str
)


@contextmanager
def taking_shortcuts() -> Iterator[None]:
    """Compile more quickly within the block. The caller must hold numba's compiler lock."""
    generator = registry.cpu_target.target_context.codegen()
    with ExitStack() as undo:
        for owner, name, replacement in (
            (generator, "_library_class", _Library),
            (cpu.CPUContext, "create_cfunc_wrapper", lambda *_, **__: None),
            (errors, "_termcolor_inst", _NO_COLOURS),  # numba colours errors that it then catches
        ):
            undo.callback(setattr, owner, name, getattr(owner, name))
            setattr(owner, name, replacement)
        if gc.isenabled():  # the compiler makes millions of objects, and drops few before its end
            gc.disable()
            undo.callback(gc.enable)
            if _freezes():
                undo.callback(gc.freeze)
        yield


@cache
def _freezes() -> bool:
    """Return whether the process freezes its objects. It is then short-lived, and needs no sweep.

    Counting them is slow, so this is asked once.
    """
    return gc.get_freeze_count() > 0


class _ModuleOfDefinitions(llvm.ModuleRef):
    """A module that lists only the functions that are worth numba's first passes."""

    @property
    def functions(self) -> list[Any]:
        """Leave out what is only declared, and the wrapper for Python."""
        return [
            function
            for function in super().functions
            if not (function.is_declaration or function.name.startswith(_WRAPPER_FOR_PYTHON))
        ]


class _Library(codegen.JITCodeLibrary):
    """The LLVM code of a kernel, or of a piece of one. A piece is what Python cannot call."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_WRAPPER_FOR_PYTHON):  # long, and no time is spent in it
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.__class__ = _ModuleOfDefinitions
        try:
            super()._optimize_functions(module)
        finally:
            module.__class__ = llvm.ModuleRef

    def _finalize_final_module(self) -> None:
        """Make machine code of a kernel. Of a piece, numba needs only a place for a pointer."""
        module = self._final_module
        variables = [variable.name for variable in module.global_variables]
        calls_late = any(name.startswith(_LATE_CALL) for name in variables)
        is_from_cache = self._shared_module is not None
        if is_from_cache or calls_late or self._is_for_python():
            super()._finalize_final_module()
            return
        self._finalize_dynamic_globals()
        pointers = (name for name in variables if name.startswith(_ENVIRONMENT))
        places = "\n".join(f'@"{name}" = common global i8* null' for name in pointers)
        self._codegen._add_module(llvm.parse_assembly(places))
        self._finalized = True

    def _is_for_python(self) -> bool:
        return any(
            function.name.startswith(_WRAPPER_FOR_PYTHON)
            for function in self._final_module.functions
            if function.linkage == llvm.Linkage.external  # and not that of a kernel which it calls
        )
