"""What a compiling process does: it reads signatures, and puts their machine code in the cache."""

import gc
import os
import sys
from contextlib import suppress
from importlib import import_module

_KERNELS_BETWEEN_SWEEPS = 20


def serve() -> None:
    """Ask for each signature with an empty line, until there are no more or the parent is gone."""
    requests = os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(2, 1)  # what a library prints must not pass for a request
    gc.disable()
    sys.modules["scipy.linalg.cython_blas"] = None  # type: ignore[assignment]  # slow, and unused
    import_module("hydrogrid.compiled.dispatchers")
    from hydrogrid.compiled.numba_types import compile_signature

    requests.write(b"\n")
    for count, line in enumerate(sys.stdin.buffer, 1):
        with suppress(Exception):  # the parent finds it missing, and meets the error itself
            compile_signature(line.decode().strip())
        if count % _KERNELS_BETWEEN_SWEEPS == 0:
            gc.collect()
        requests.write(b"\n")
    os._exit(0)
