"""Running cached kernels without importing numba.

A kernel's object file holds all its code, with a wrapper for Python. LLVM links it, and all that it
calls of numba is in three small modules written in C. So those are imported alone.
"""

import builtins
import ctypes
import pickle
import platform
import sys
import threading
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import llvmlite.binding as llvm

from hydrogrid.compiled import machine_code

_IS_TESTED = sys.platform in ("linux", "win32") and platform.machine() in ("x86_64", "AMD64")
_IN_C = ("numba._dynfunc", "numba._helperlib", "numba.core.runtime._nrt_python")


def load(signature: str) -> Any:
    """Return a signature's cached code as a function, or None if it takes numba to get that."""
    if _linker is None or (code := machine_code.read(signature)) is None:
        return None
    return _linker.function(signature, code)


class _Linker:
    """Links object files into this process, with the symbols that numba would give them."""

    def __init__(self, functions: Any, helpers: Any, memory: Any) -> None:
        memory.memsys_use_cpython_allocator()
        self._functions, self._mathematics = functions, helpers.c_helpers
        self._addresses = {"_Py_NoneStruct": id(None)}
        for name, address in (helpers.c_helpers | functions.c_helpers).items():
            self._addresses[f"numba_{name}"] = address
        for name, address in memory.c_helpers.items():
            self._addresses[name if name.startswith("_") else f"NRT_{name}"] = address
        for name, value in vars(builtins).items():
            if isinstance(value, type) and issubclass(value, BaseException):
                self._addresses[f"PyExc_{name}"] = id(value)
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target)
        self._engine.finalize_object()
        self._known: set[str] = set()
        self._linked: dict[str, Any] = {}
        self._lock = threading.Lock()

    def function(self, signature: str, code: machine_code.MachineCode) -> Any:
        """Return the function of an object file, or None if that needs a symbol that we lack."""
        with self._lock:
            if signature not in self._linked and self._provide(code):
                self._linked[signature] = self._link(signature.partition("(")[0], code)
            return self._linked.get(signature)

    def _provide(self, code: machine_code.MachineCode) -> bool:
        """Return whether LLVM now finds every symbol. For one that it lacks, it would abort."""
        for name in {*code.imports, *code.mathematics} - self._known:
            table = self._mathematics if name in code.mathematics else self._addresses
            if name in table:
                llvm.add_symbol(name, table[name])
            elif not llvm.address_of_symbol(name):
                return False
            self._known.add(name)
        return True

    def _link(self, name: str, code: machine_code.MachineCode) -> Any:
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
        self._engine.finalize_object()
        module_name, _, name = name.rpartition(".")
        module = sys.modules[module_name]
        environment = self._functions.Environment(vars(module))
        environment.consts[:] = pickle.loads(code.constants)
        pointer = self._engine.get_global_value_address(code.environment)
        ctypes.c_void_p.from_address(pointer).value = id(environment)
        wrapper = self._engine.get_function_address(code.wrapper)
        return self._functions.make_function(module, name, "", wrapper, environment, (self,))


def _import_modules_in_c() -> list[ModuleType]:
    """Import them under empty packages, which then make way for a later import of numba."""
    if "numba" in sys.modules:
        return list(map(import_module, _IN_C))
    site = machine_code.numba_folder().parent
    empty: dict[str, Any] = {}
    for name in ("numba", "numba.core", "numba.core.runtime", "numba.core.serialize"):
        empty[name] = ModuleType(name)
        empty[name].__path__ = [str(site.joinpath(*name.split(".")))]
    empty["numba.core.serialize"]._numba_unpickle = _unpickled
    sys.modules.update(empty)
    try:
        modules = list(map(import_module, _IN_C))
        _unpickle_once(modules[1].c_helpers["unpickle"])
        return modules
    finally:
        for name in (*empty, *_IN_C):
            sys.modules.pop(name, None)


def _unpickle_once(address: int) -> None:
    """Call the C function by which a wrapper gets the class of its result.

    At its first call that looks up `_numba_unpickle`, which would import numba, and keeps it.
    """
    text = ctypes.c_char_p
    unpickle = ctypes.PYFUNCTYPE(ctypes.py_object, text, ctypes.c_int, text)(address)
    unpickle(pickled := pickle.dumps(None), len(pickled), bytes(20))


@cache
def _unpickled(address: int, pickled: bytes, digest: bytes) -> Any:
    return pickle.loads(pickled)


def _make_linker() -> _Linker | None:
    """Return the linker, or else import numba to do its work. Neither is charged to a budget."""
    try:
        if _IS_TESTED:
            return _Linker(*_import_modules_in_c())
    except ImportError:  # a build of numba may have to say first where its libraries are
        pass
    import_module("hydrogrid.compiled.dispatchers")
    return None


_linker = _make_linker()
