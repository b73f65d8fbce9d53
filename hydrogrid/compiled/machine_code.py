"""A kernel's machine code on disk, in one file for each signature.

numba's own cache numbers its files in an index, so two processes that add to it at once can pair
one's signature with the other's code. Here a file's name follows from all that decides its content,
and it appears by a rename. Any number of processes may therefore fill one cache.
"""

import hashlib
import os
import pickle
import sys
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, compiler, registry, serialize

from hydrogrid.compiled.cache_folders import cache_folder
from hydrogrid.compiled.signatures import signature_of

_CHECKSUM_BYTES = 4


def code_file(signature: str) -> Path | None:
    """Return the file for a signature's machine code, or None if that cannot be cached."""
    folder = cache_folder(signature.partition("(")[0].rpartition(".")[0])
    name = hashlib.sha256(f"{signature} {_machine()}".encode()).hexdigest()[:16]
    return None if folder is None else folder / name


def is_cached(signature: str) -> bool:
    """Return whether the cache has a file for a signature."""
    return (path := code_file(signature)) is not None and os.path.exists(path)


@cache
def _machine() -> str:
    """Return what machine code depends on, apart from hydrogrid's source."""
    processor = registry.cpu_target.target_context.codegen().magic_tuple()
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    return repr((processor, versions, getattr(sys, "abiflags", ""), numba.config.BOUNDSCHECK))


class KernelCache(caching.NullCache):
    """What numba asks for a kernel's code before it compiles, and gives the code afterwards.

    A cache that cannot be read or written costs time, and never stops a run.
    """

    def __init__(self, function: Any) -> None:
        self._function = function
        cache_folder(function.__module__)  # digests are taken now, of the source that was imported

    def load_overload(self, arguments: Any, context: Any) -> Any:
        """Return the compiled kernel, or None. Unlike numba's cache, this loads no compiler."""
        if (path := code_file(signature_of(self._function, arguments))) is None:
            return None
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if checksum != _checksum(code):  # as after a power cut
            return None
        return compiler.CompileResult._rebuild(context, *pickle.loads(code))

    def save_overload(self, arguments: Any, compiled: Any) -> None:
        """Keep a compiled kernel, unless its code holds addresses in this process."""
        path = code_file(signature_of(self._function, arguments))
        if path is None or compiled.library.has_dynamic_globals:
            return
        code = serialize.dumps(compiled._replace(type_annotation="")._reduce())
        staged = path.with_name(os.urandom(8).hex())
        with suppress(OSError):
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                staged.write_bytes(_checksum(code) + code)
                staged.replace(path)
            finally:
                staged.unlink(missing_ok=True)


def _checksum(code: bytes) -> bytes:
    return zlib.crc32(code, 1).to_bytes(_CHECKSUM_BYTES)
