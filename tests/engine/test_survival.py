"""Real processes that are killed, interrupted, starved of disk, or run side by side."""

import json
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from rasterio.transform import from_origin

import hydrogrid
from tests.rasters import FLOW_FILES, assert_same_flow, everything_in, hills, read, write

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signal or limit")
KILLED = 9 if sys.platform == "win32" else -9
FLOW = ["flow", "dem.tif", "-o", "out", "--scratch", "work", "--cluster-size", "32"]
COST = ["cost", "dem.tif", "-o", "out/d.tif", "--allocation", "out/a.tif", *FLOW[4:]]
COST += ["--source", "500005,4999995", "--source", "502005,4998005"]


@pytest.fixture(autouse=True)
def dem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(hydrogrid.__file__).parent.parent))
    return write(tmp_path / "dem.tif", hills(256, 256).astype("f4"), tiled=True)


def run(arguments, preamble=""):
    script = f"{preamble}\nfrom hydrogrid.cli import main; main()"
    command = [sys.executable, "-c", script, *arguments, "--stats", "stats.json"]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


def signalling(name, owner, method, call):
    """A preamble by which the process sends itself a signal, at one call of a method.

    Windows has no SIGKILL. There `os.kill` ends a process at once, with the number as its status.
    """
    send = "os.kill(os.getpid(), 9)" if name == "SIGKILL" else f"signal.raise_signal(signal.{name})"
    return at_call(send, owner, method, call)


def at_call(statement, owner, method, call):
    """A preamble by which the process runs a statement before one call of a method."""
    return f"""
import itertools, os, signal, sys
from hydrogrid.engine.publishing.outputs import Output
from hydrogrid.store.disk import DiskFile
signal.signal(signal.SIGINT, signal.default_int_handler)
calls, original = itertools.count(1), {owner}.{method}
def counted(*arguments):
    if next(calls) == {call}:
        {statement}
    return original(*arguments)
{owner}.{method} = counted
"""


def finishes_as_if_undisturbed(arguments):
    done = run(arguments)
    assert done.returncode == 0 and "Resuming" in done.stderr, done.stderr
    assert json.loads(Path("stats.json").read_text())["resumed"]
    assert not everything_in(Path("work"))
    if arguments[0] == "flow":
        assert everything_in(Path("out")) == FLOW_FILES
        written = [hydrogrid.Raster(f"out/{name}") for name in FLOW_FILES[::-1]]
        assert_same_flow(written, hydrogrid.flow("dem.tif"))
    else:
        assert everything_in(Path("out")) == ["a.tif", "d.tif"]
        expected = hydrogrid.cost_distance("dem.tif", source=COST[-3::2], allocation=True)
        np.testing.assert_array_equal(read("out/d.tif"), expected.distance)
        np.testing.assert_array_equal(read("out/a.tif"), expected.allocation)


@pytest.mark.parametrize("arguments", [FLOW, COST], ids=["flow", "cost"])
def test_a_killed_run_leaves_no_final_name_and_resumes(arguments):
    killed = run(arguments, signalling("SIGKILL", "DiskFile", "write", 1200))
    assert killed.returncode == KILLED and not list(Path("out").glob("[!.]*"))
    finishes_as_if_undisturbed(arguments)


def test_a_kill_between_two_renames_is_finished_without_overwrite():
    run(FLOW, signalling("SIGKILL", "Output", "publish", 2))
    assert len(list(Path("out").glob("[!.]*"))) == 1
    finishes_as_if_undisturbed(FLOW)


def test_ctrl_c_gives_one_line_and_keeps_the_work():
    stopped = run([*FLOW, "-q"], signalling("SIGINT", "DiskFile", "write", 700))
    assert (stopped.returncode, stopped.stderr.strip()) == (130, "Error: Interrupted.")
    finishes_as_if_undisturbed(FLOW)


@posix
def test_a_full_disk_gives_a_plain_error_keeps_earlier_outputs_and_resumes():
    hydrogrid.flow("dem.tif", "out", units="km2")
    earlier = {path: path.read_bytes() for path in Path("out").iterdir()}
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))"
    full = run([*FLOW, "--overwrite", "-q"], limit)
    assert full.returncode == 1 and len(full.stderr.splitlines()) == 1, full.stderr
    assert "disk is full" in full.stderr and "resume" in full.stderr
    assert all(path.read_bytes() == content for path, content in earlier.items())
    finishes_as_if_undisturbed([*FLOW, "--overwrite"])


def test_changed_options_start_afresh():
    run(FLOW, signalling("SIGKILL", "DiskFile", "write", 1200))
    result = hydrogrid.flow("dem.tif", "out", scratch="work", cluster_size=32, nodata=50)
    assert not result.stats["resumed"] and not everything_in(Path("work"))
    assert_same_flow(result, hydrogrid.flow("dem.tif", nodata=50))


def test_a_run_in_mid_work_shuts_out_its_twin_and_shares_scratch_with_others():
    script = at_call("print(flush=True); sys.stdin.read()", "DiskFile", "write", 700)
    script += "import hydrogrid.cli as c; c.main()"
    command = [sys.executable, "-c", script, *FLOW, "-q", "--workers", "1"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        try:
            first.stdout.readline()
            with pytest.raises(hydrogrid.OutputError, match="Another run"):
                hydrogrid.flow("dem.tif", "out", scratch="work", overwrite=True)
            other = hydrogrid.flow("dem.tif", "other", scratch="work", cluster_size=32)
        finally:
            first.stdin.close()
    assert first.returncode == 0 and not everything_in(Path("work"))
    assert_same_flow([hydrogrid.Raster(f"out/{name}") for name in FLOW_FILES[::-1]], other)


def test_too_little_disk_is_refused_before_the_work(monkeypatch, tmp_path):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=100_000))
    with pytest.raises(hydrogrid.DiskFullError, match=r"needs \d+K of disk .* 98K free"):
        hydrogrid.flow("dem.tif", "out", scratch="work")
    assert everything_in(tmp_path) == ["dem.tif"]


def test_the_gap_in_a_mosaic_needs_no_disk(monkeypatch):
    far = write("far.tif", read("dem.tif"), transform=from_origin(517920, 4982080, 10, 10))
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=12 * 2**20))
    result = hydrogrid.flow(["dem.tif", far], "out", scratch="work", cluster_size=256)
    scratch = result.stats["bytes_written"] - sum(p.stat().st_size for p in Path("out").iterdir())
    assert (
        result.filled.shape == (2048, 2048)
        and scratch < 12 * 2**20 < hydrogrid.info(["dem.tif", far])["scratch_bytes"]
    )


@pytest.mark.skipif(sys.platform == "win32", reason="Python needs more variables than these there")
def test_kernels_are_cached_in_the_temporary_folder_if_nowhere_else_is_writable(tmp_path):
    """Files stand where the folders would go, which stops root too."""
    package = tmp_path / "install" / "hydrogrid"
    skipped = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(hydrogrid.__file__).parent, package, ignore=skipped)
    (package / "__pycache__").touch()
    (tmp_path / "home").touch()
    (tmp_path / "tmp").mkdir()
    folders = {"HOME": "home", "TMPDIR": "tmp", "PYTHONPATH": "install"}
    env = {name: str(tmp_path / folder) for name, folder in folders.items()}
    script = "import hydrogrid; print(hydrogrid.Raster('dem.tif').read(masked=True).count())"
    printed = subprocess.check_output([sys.executable, "-c", script], env=env, timeout=600)
    assert int(printed) == 256 * 256 and list((tmp_path / "tmp").glob("hydrogrid-*/*/*"))


def test_cached_kernels_load_without_the_compiler_and_new_ones_still_compile():
    script = """
import sys, hydrogrid, numba
assert hydrogrid.flow("dem.tif", cluster_size=32).accumulation.read().max() > 1000
print("numba.cpython.heapq" in sys.modules, numba.njit(lambda n: sorted([n, 1])[1])(7))
"""
    for _ in range(2):
        printed = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=600)
    assert printed.split() == ["False", "7"]


@pytest.mark.skipif(sys.platform == "win32", reason="gets stuck by way of pthreads")
def test_ctrl_c_ends_a_process_that_is_stuck_in_compiled_code():
    script = """
import ctypes, os, signal, threading
from hydrogrid.cli.interrupts import stopping_promptly
signal.signal(signal.SIGINT, signal.default_int_handler)
libc, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(256)
libc.pthread_mutex_init(mutex, None)
with stopping_promptly():
    libc.pthread_mutex_lock(mutex)
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    libc.pthread_mutex_lock(mutex)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=120)
    assert done.returncode == 130 and b"Interrupt" in done.stderr


@pytest.mark.parametrize(
    ("path", "writer", "error"),
    [
        ("p.gpkg", "hydrogrid.vector.geopackage.new_file.insert_columns", sqlite3.OperationalError),
        ("p.shp", "pyogrio.write_arrow", RuntimeError),
    ],
)
def test_a_disk_that_fills_under_a_vector_output_keeps_the_work(monkeypatch, path, writer, error):
    def full(*arguments, **options):
        raise error("database or disk is full")

    options = {"source": COST[-3], "to": COST[-1], "path": path, "scratch": "work"}
    with monkeypatch.context() as patch, pytest.raises(hydrogrid.DiskFullError):
        patch.setattr(writer, full)
        hydrogrid.cost_distance("dem.tif", "d.tif", **options)
    assert hydrogrid.cost_distance("dem.tif", "d.tif", **options).stats["resumed"]
