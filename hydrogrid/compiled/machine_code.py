"""A kernel's machine code on disk, in one file for each signature.

numba's own cache numbers its files in an index, so two processes that add to it at once can pair
one's signature with the other's code. Here a file's name follows from all that decides its content,
and it appears by a rename. Any number of processes may therefore fill one cache. A cache that
cannot be read or written costs time, and never stops a run.
"""

import hashlib
import os
import pickle
import sys
import zlib
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import llvmlite
import llvmlite.binding as llvm

from hydrogrid.compiled.cache_folders import cache_folder

_CHECKSUM_BYTES = 4
_SETTINGS_OF_NUMBA = ("BOUNDSCHECK", "CPU_FEATURES", "CPU_NAME", "ENABLE_AVX")


class MachineCode(NamedTuple):
    """What the file of one signature holds."""

    object_file: bytes
    wrapper: str
    """The symbol of the function that Python calls."""
    environment: str
    """The symbol of the pointer by which the wrapper finds its constants."""
    constants: bytes
    """Those constants, such as the dtype of a result, pickled."""
    imports: list[str]
    """The symbols that the code uses and does not define."""
    mathematics: list[str]
    """The functions such as `pow`, which LLVM may call besides."""
    for_numba: bytes
    """What else numba needs to load the kernel, or to compile another that calls it, pickled."""


def code_file(signature: str) -> Path | None:
    """Return the file for a signature's machine code, or None if that cannot be cached."""
    folder = cache_folder(signature.partition("(")[0].rpartition(".")[0])
    name = hashlib.sha256(f"{signature} {_machine()}".encode()).hexdigest()[:16]
    return None if folder is None else folder / name


def is_cached(signature: str) -> bool:
    """Return whether the cache has a file for a signature."""
    return (path := code_file(signature)) is not None and os.path.exists(path)


def read(signature: str) -> MachineCode | None:
    """Return a signature's code, or None if its file is missing or damaged."""
    if (path := code_file(signature)) is None:
        return None
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return MachineCode(*pickle.loads(pickled)) if checksum == _checksum(pickled) else None


def write(signature: str, code: MachineCode) -> None:
    """Keep a signature's code, if the cache takes it."""
    if (path := code_file(signature)) is None:
        return
    pickled, staged = pickle.dumps(tuple(code)), path.with_name(os.urandom(8).hex())
    with suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            staged.write_bytes(_checksum(pickled) + pickled)
            staged.replace(path)
        finally:
            staged.unlink(missing_ok=True)


def numba_folder() -> Path:
    """Return where numba is installed, without importing it."""
    if (found := find_spec("numba")) is None or found.origin is None:
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return Path(found.origin).parent


@cache
def _machine() -> str:
    """Return a digest of what machine code depends on, apart from hydrogrid's source."""
    features = ""
    with suppress(RuntimeError):  # LLVM cannot tell them on every system
        features = llvm.get_host_cpu_features().flatten()
    facts = (
        (llvm.get_process_triple(), llvm.get_host_cpu_name(), features),
        (sys.implementation.cache_tag, getattr(sys, "abiflags", "")),
        (llvmlite.__version__, (numba_folder() / "_version.py").read_bytes()),
        [os.environ.get(f"NUMBA_{setting}") for setting in _SETTINGS_OF_NUMBA],
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _checksum(pickled: bytes) -> bytes:
    return zlib.crc32(pickled, 1).to_bytes(_CHECKSUM_BYTES)
