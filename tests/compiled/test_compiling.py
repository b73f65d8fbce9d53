"""Kernels are compiled once, by whichever process, and a failure to do so costs only time."""

import subprocess
import sys
import time
from contextlib import closing

import numba
import numpy as np
import psutil
import pytest
from numba.core import registry

from hydrogrid import cli
from hydrogrid.compiled import cache_folders, jit, recorded, union_find, watching
from hydrogrid.compiled.machine_code import code_file, is_cached
from hydrogrid.compiled.numba_types import parse_signature, signature_of
from hydrogrid.compiled.signatures import kinds_of, signature_of_call
from hydrogrid.engine import compilers, machine, preparing
from hydrogrid.engine.compilers import Compilers
from hydrogrid.engine.progress import Progress
from hydrogrid.raster import encodings

KEYS = "hydrogrid.raster.encodings._keys"
DTYPES = ["int16", "int32", "int64", "uint32", "float32", "float64"]
SIGNATURES = [f"{KEYS}({dtype}[1, C])" for dtype in DTYPES]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty cache, for this process and those that it starts."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("HYDROGRID_COMPILERS", raising=False)
    root = next(cache_folders._cache_candidates())
    root.mkdir()
    monkeypatch.setattr(cache_folders, "_cache_root", lambda: root)
    monkeypatch.setattr(encodings, "_keys", anew())
    monkeypatch.setattr(watching, "_announced", set())
    monkeypatch.setattr(machine, "cores", lambda: 2)
    return root


def anew(function=encodings._keys.py_func):
    """Return the kernel as a process has it that has just started."""
    return jit.kernel(function)


def check(kernel, dtype):
    values = np.array([2, 0, 128, 7], dtype)
    assert np.diff(kernel(values).astype(int)).tolist() == [-2, 128, -121]


def compiled(kernel):
    """Return how many signatures of a kernel were not found in the cache."""
    return len(kernel.dispatcher.stats.cache_misses)


def until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_another_process_compiles_what_waits_and_passes_over_what_is_stale(cache):
    children = set(psutil.Process().children())
    with closing(Compilers(1, lambda: None)) as pool:
        pool.expect([*SIGNATURES[:2], "hydrogrid.gone.kernel(int64)", f"{KEYS}(none)"])
        pool.begin(SIGNATURES[0])
        until(lambda: pool.done == 3)
    assert list(map(is_cached, SIGNATURES[:2])) == [False, True]
    assert set(psutil.Process().children()) == children
    check(kernel := anew(), DTYPES[1])
    assert compiled(kernel) == 0


def test_a_run_waits_for_the_kernel_that_another_process_has_begun(cache, monkeypatch):
    monkeypatch.setattr(recorded, "likely_signatures", lambda *_: SIGNATURES[1:])
    preparation = preparing.Preparation("flow", frozenset(), Progress(quiet=True), None)
    with preparation.watching():
        check(encodings._keys, DTYPES[0])
        pool = preparation._compilers
        until(lambda: pool.busy or pool.done > 1)
        check(kernel := anew(), DTYPES[-1])  # other processes start at the back
    assert compiled(kernel) == 0


def test_this_process_takes_others_while_its_own_is_elsewhere():
    pool = Compilers(0, lambda: None)
    pool.expect("abcdef")
    assert list(pool.meanwhile("a")) == [] and pool._next() == "f"
    others = pool.meanwhile("f")
    assert [next(others), next(others)] == ["a", "b"]
    pool._release("f")
    assert list(others) == [] and (pool.done, pool.busy, pool.total) == (3, 0, 6)


def test_processes_that_fill_one_cache_at_once_keep_each_signature_with_its_code(cache):
    script = (
        "import sys; from hydrogrid.compiled.numba_types import compile_signature as compile_one\n"
        "for line in sys.argv[1:]: compile_one(line)"
    )
    orders = SIGNATURES[:3], SIGNATURES[2::-1]
    processes = [subprocess.Popen([sys.executable, "-c", script, *order]) for order in orders]
    assert [process.wait() for process in processes] == [0, 0]
    kernel = anew()
    for dtype in DTYPES[:3]:
        check(kernel, dtype)
    assert compiled(kernel) == 0
    assert [len(str(path)) - len(str(cache)) for path in cache.glob("*/*")] == [34] * 3


@pytest.mark.parametrize("damage", [lambda code: b"", lambda code: code[:-99] + bytes(99)])
def test_a_damaged_file_is_compiled_again(cache, damage):
    check(anew(), DTYPES[0])
    path = code_file(SIGNATURES[0])
    path.write_bytes(damage(path.read_bytes()))
    for compiles in (1, 0):
        check(kernel := anew(), DTYPES[0])
        assert compiled(kernel) == compiles


def refuse(*_, **__):
    raise PermissionError


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (subprocess, "Popen", refuse),
        (compilers, "_PROGRAM", "print(flush=True); input()"),  # it dies of its first kernel
    ],
)
def test_compile_does_it_all_itself_if_it_must(cache, monkeypatch, capsys, owner, name, value):
    monkeypatch.setattr(owner, name, value)
    monkeypatch.setattr(recorded, "all_signatures", lambda: ["hydrogrid.gone.f()", *SIGNATURES[:3]])
    monkeypatch.setenv("HYDROGRID_PROGRESS", "lines")
    assert cli.run(["compile"]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("3 kernels are ready. Compiled 3 in ")
    assert err.startswith("progress 0 compiling kernels\n")
    assert err.endswith("progress 100 compiling kernels\n")
    assert cli.run(["compile"]) == 0
    assert capsys.readouterr().out == "3 kernels are ready. None had to be compiled.\n"


@pytest.mark.parametrize(
    ("free", "workers", "limit", "started"),
    [(99, None, "", 7), (1.3, None, "", 2), (0.5, None, "", 0), (99, 3, "", 2), (99, None, "0", 0)],
)
def test_no_more_processes_start_than_cores_memory_and_user_allow(
    cache, monkeypatch, free, workers, limit, started
):
    monkeypatch.setattr(machine, "cores", lambda: 8)
    monkeypatch.setattr(machine, "available_memory", lambda: int(free * 2**30))
    monkeypatch.setenv("HYDROGRID_COMPILERS", limit)
    monkeypatch.setattr(Compilers, "_start", lambda pool: pool._processes.append(None))
    pool = Compilers(compilers.spare_cores(workers), lambda: None)
    pool.expect(map(str, range(100)))
    assert len(pool._processes) == started


def test_a_run_says_once_what_it_compiles_and_moves_a_bar(cache, monkeypatch, capsys):
    said = []
    monkeypatch.setattr(watching, "status", said.append)
    monkeypatch.setattr(recorded, "likely_signatures", lambda *_: SIGNATURES[1:2])
    monkeypatch.setenv("HYDROGRID_PROGRESS", "lines")
    for kernel in (anew(), anew()):
        with preparing.Preparation("hand", frozenset(), Progress(quiet=False), 1).watching():
            check(kernel, DTYPES[0])
            check(kernel, DTYPES[1])
    assert len(said) == 1 and "that hand needs" in said[0] and "hydrogrid compile" in said[0]
    lines = [f"progress {percent} compiling kernels for hand" for percent in (0, 50, 50, 100)]
    assert capsys.readouterr().err.splitlines() == lines


def test_without_a_cache_a_run_goes_on_and_compile_refuses(cache, monkeypatch, capsys):
    said = []
    monkeypatch.setattr(watching, "status", said.append)
    monkeypatch.setattr(cache_folders, "_cache_root", lambda: None)
    check(anew(), DTYPES[0])
    assert "No folder can keep them" in said[0]
    assert cli.run(["compile"]) == 1
    assert "Set NUMBA_CACHE_DIR" in capsys.readouterr().err


def test_a_cache_that_takes_no_file_stops_compile_and_no_run(cache, monkeypatch, capsys):
    code_file(SIGNATURES[0]).parent.write_text("in the way")
    monkeypatch.setattr(recorded, "all_signatures", lambda: SIGNATURES[:1])
    assert cli.run(["compile"]) == 1
    assert "cannot be written" in capsys.readouterr().err
    check(anew(), DTYPES[0])


def test_on_windows_a_folder_with_too_long_a_path_is_passed_over(tmp_path, monkeypatch):
    folders = [tmp_path / ("x" * (length - len(str(tmp_path)) - 1)) for length in (226, 225)]
    monkeypatch.setattr(cache_folders, "_cache_candidates", lambda: iter(folders))
    monkeypatch.setattr(sys, "platform", "win32")
    assert cache_folders._first_usable() == folders[1]


def test_a_programs_own_functions_compile_as_ever_after_a_kernel(cache):
    generator = registry.cpu_target.target_context.codegen()
    before = generator._library_class
    check(anew(), DTYPES[0])  # which compiles numba's np.empty as a piece
    with pytest.raises(numba.TypingError):
        anew()(1)
    assert generator._library_class is before
    assert numba.njit(lambda n: np.empty(n, np.uint16).size)(5) == 5
    assert numba.cfunc("int64(int64)")(lambda n: 2 * n).ctypes(4) == 8


def test_python_can_call_a_piece():
    assert union_find.find(np.array([1, 2, -3]), 0) == 2


def test_every_kind_of_argument_reads_back():
    frozen = np.zeros((3, 3))[:, ::2]
    frozen.flags.writeable = False
    values = frozen, np.zeros((2, 2), bool).T, None, True, (1,), (), (np.float32(1), (2, 3))
    arguments = tuple(map(numba.typeof, values))
    line = signature_of(encodings._keys.py_func, arguments)
    assert parse_signature(line) == (encodings._keys, arguments)
    assert signature_of_call(encodings._keys.py_func, kinds_of(values)) == line
