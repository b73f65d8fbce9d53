import json
import os
import subprocess
import sys

import numpy as np
import pytest

from hydrogrid.version import __version__
from tests.rasters import FLOW_FILES, SAMPLES, UTM, everything_in, hills, read, write

DEM = SAMPLES / "jacksboro.tif"


@pytest.fixture
def hydrogrid(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "hydrogrid", *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)

    return run


def test_flow_writes_a_folder_and_says_so(hydrogrid, tmp_path):
    done = hydrogrid("flow", DEM, "--stats", "stats.json")
    assert done.returncode == 0, done.stderr
    assert everything_in(tmp_path / "jacksboro_flow") == FLOW_FILES
    assert all(name in done.stdout for name in FLOW_FILES)
    direction, total = (read(tmp_path / "jacksboro_flow" / name) for name in FLOW_FILES[1::-1])
    stats = json.loads((tmp_path / "stats.json").read_text())
    assert total[direction == 0].sum() == total.size == stats["cells"]
    assert stats["relative_io_volume"] == pytest.approx(1, abs=0.05)
    assert stats.keys() >= {"seconds", "peak_memory", "bytes_read", "bytes_written", "phases"}


def test_the_other_commands_agree_with_flow(hydrogrid, tmp_path):
    for command in (
        ["tile", DEM, "-o", "store"],
        ["flow", "store", "-o", "out"],
        ["export", "store", "-o", "dem.tif"],
        ["fill", "dem.tif", "-o", "filled.tif"],
        ["accumulate", "out/direction.tif", "-o", "accumulation.tif"],
    ):
        done = hydrogrid(*command, "--quiet")
        assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    for name in ("filled.tif", "accumulation.tif"):
        np.testing.assert_array_equal(read(tmp_path / name), read(tmp_path / "out" / name))


@pytest.mark.parametrize(("encoding", "said"), [("", "Łódź 河.tif"), ("cp1252", r"\u6cb3.tif")])
def test_redirected_output_takes_any_name(encoding, said, tmp_path):
    write(tmp_path / "Łódź.tif", hills(8, 8).astype("f4"))
    command = [sys.executable, "-m", "hydrogrid", "fill", "Łódź.tif", "-o", "Łódź 河.tif"]
    settings = {"cwd": tmp_path, "env": os.environ | {"PYTHONIOENCODING": encoding}}
    printed = subprocess.check_output(command, timeout=300, **settings)
    assert said in printed.decode(encoding or "utf-8") and read(tmp_path / "Łódź 河.tif").size == 64


def test_info(hydrogrid, tmp_path):
    write(tmp_path / "dem.tif", hills(20, 30), nodata=np.nan)
    facts = json.loads(hydrogrid("info", "dem.tif", "--json").stdout)
    assert (facts["rows"], facts["cols"], facts["cell_size_m"]) == (20, 30, [10, 10])
    assert "EPSG:32633" in hydrogrid("info", "dem.tif").stdout


def words_and_modules(statement):
    """What a fresh Python prints for the statement, and the names of the modules that it loads."""
    script = f"import sys, hydrogrid; {statement}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


@pytest.mark.parametrize(
    ("statement", "word"),
    [
        ("print(*dir(hydrogrid))", "cost_distance"),
        ("import hydrogrid.cli as c; c.run(['--help'])", "accumulate"),
        ("import hydrogrid.cli as c; c.run(['flow', '--help'])", "--sea-level"),
    ],
)
def test_importing_and_help_load_no_heavy_library(statement, word):
    loaded = words_and_modules(statement)
    assert word in loaded and not {"numpy", "numba", "rasterio", "hydrogrid.jobs"} & loaded


def test_a_command_imports_no_other_job():
    loaded = words_and_modules("import hydrogrid.cli as c; c.run(['flow', 'absent.tif'])")
    jobs = {name for name in loaded if name.startswith("hydrogrid.jobs.commands.")}
    assert jobs == {"hydrogrid.jobs.commands.flow"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("flow absent.tif", "does not exist"),
        ("flow notes.tif", "not a raster"),
        ("flow cut.tif", "truncated"),
        ("flow cut_striped.tif --scratch work", "truncated"),
        ("flow cut_header.tif", "truncated"),
        ("flow void.tif --scratch work", "no valid cell"),
        ("tile void.tif -o store", "no valid cell"),
        ("fill dem.tif -o notes.tif", "--overwrite"),
        ("accumulate loop.tif -o new/a.tif --encoding esri", "loop through row 0, column"),
        ("flow dem.tif --memory 20M", "at least --memory"),
        ("flow dem.tif --units acres", "--units"),
        ("flow dem.tif -o notes.tif", "is a file"),
        ("fill dem.tif -o notes.tif/a.tif", "cannot be written"),
    ],
)
def test_a_mistake_gives_a_plain_error_and_leaves_nothing(arguments, words, hydrogrid, tmp_path):
    (tmp_path / "notes.tif").write_text("field notes")
    whole = write(tmp_path / "dem.tif", hills(600, 600), tiled=True).read_bytes()
    (tmp_path / "cut.tif").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "cut_header.tif").write_bytes(whole[:100])
    striped = write(tmp_path / "cut_striped.tif", hills(600, 600))
    striped.write_bytes(striped.read_bytes()[:-50_000])
    write(tmp_path / "void.tif", np.full((9, 9), -1, "int16"), nodata=-1)
    write(tmp_path / "loop.tif", np.array([[1, 16]], "uint8"))
    before = everything_in(tmp_path)

    done = hydrogrid(*arguments.split())
    lines = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    assert done.returncode != 0 and len(lines) == 1 and words in lines[0], done.stderr
    assert everything_in(tmp_path) == before
    assert (tmp_path / "notes.tif").read_text() == "field notes"


def test_the_program_ends_only_after_its_exit_handlers_and_with_all_it_printed():
    script = "import atexit; atexit.register(print, 'tidied')\n"
    script += "from hydrogrid.cli import program; program()"
    printed = subprocess.check_output([sys.executable, "-c", script, "--version"], text=True)
    assert printed.splitlines() == [f"hydrogrid, version {__version__}", "tidied"]


def test_catchments_on_a_grid_in_metres_need_no_pyproj(hydrogrid, tmp_path):
    hydrogrid("flow", write(tmp_path / "dem.tif", hills(30, 30)), "-o", "flow")
    x, y = UTM["transform"].c + 55, UTM["transform"].f - 55
    (tmp_path / "gauges.csv").write_text(f"x,y\n{x},{y}\n")
    paths = [str(tmp_path / name) for name in ("flow", "gauges.csv", "out.tif")]
    words = ["watershed", paths[0], "--outlets", paths[1], "--snap", "0", "-o", paths[2]]
    assert "pyproj" not in words_and_modules(f"import hydrogrid.cli as c; c.run({words})")
    assert read(tmp_path / "out.tif").max() == 1
