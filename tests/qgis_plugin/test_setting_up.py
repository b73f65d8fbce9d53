"""The plugin's own environment, filled by the real pip from wheels on disk."""

import json
import os
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import hydrogrid
from hydrogrid.qgis.hydrogrid_processing import environment, process, programs, pythons
from hydrogrid.qgis.hydrogrid_processing.environment import Environment, SetUp
from hydrogrid.qgis.hydrogrid_processing.process import Failure
from hydrogrid.qgis.wheels import wheels
from tests.qgis_plugin.stand_ins import OFFLINE, write_wheel
from tests.rasters import hills, write

on_posix = pytest.mark.skipif(os.name != "posix", reason="a shell script stands in for Python")
THIS = pythons.Python(sys.executable, {}, sys.version_info[:2], True)


@pytest.fixture
def own(tmp_path, monkeypatch):
    """An empty environment, on a machine with one Python and no index or hydrogrid."""
    for name, value in (OFFLINE | {"PATH": "", "LOCALAPPDATA": str(tmp_path)}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(environment, "WHEELS", write_wheel(tmp_path / "wheels [1]"))
    monkeypatch.setattr(environment, "usable_pythons", lambda is_cancelled: [THIS])
    return Environment(str(tmp_path / "José's profile"))


def set_up(own, cancel_at=None):
    """Return whether it finished, its percentages, and its log."""
    percents, lines = [], []
    attempt = SetUp(
        own,
        lambda percent, step: percents.append(percent),
        lines.append,
        lambda: cancel_at is not None and any(cancel_at in line for line in lines),
    )
    return attempt.run(), percents, lines


def packages(own):
    return list(own.folder.glob("packages-*"))


def test_it_is_set_up_apart_from_other_packages_and_again_after_an_upgrade(own, monkeypatch):
    monkeypatch.setenv("PYTHONHOME", "/of/qgis")
    with pytest.raises(programs.NotSetUp, match="not set up yet"):
        programs.find_program("", own)
    done, percents, lines = set_up(own)
    assert done and percents == sorted(percents) and percents[-1] == 100 and "ran compile" in lines
    path = json.loads(process.run(programs.find_program("", own), ["info"], print, bool))["path"]
    (first,) = packages(own)
    assert str(first) in path and not [folder for folder in path if folder.endswith("-packages")]

    write_wheel(environment.WHEELS, help="  flow  Route water.")
    with pytest.raises(programs.NotSetUp, match="has changed"):
        programs.find_program("", own)
    assert not set_up(own, cancel_at="Processing")[0] and packages(own) == [first]
    assert "ran compile" in set_up(own)[2]
    (second,) = packages(own)
    assert programs.find_program("", own).environment["PYTHONPATH"] == str(second) != str(first)


def test_the_bar_moves_while_pip_installs_in_silence(tmp_path):
    percents = []
    bar = environment._PipBar(tmp_path, lambda percent, step: percents.append(percent))
    bar.follow("Installing collected packages: numpy, numba")
    for name in ("numpy", "numpy-2.dist-info", "numba", "numba-1.dist-info"):
        (tmp_path / "pip-target-x/lib/python" / name).mkdir(parents=True)
        bar.look()
    assert percents == [20, 30, 40]


def test_a_python_without_pip_uses_the_carried_one_and_a_damaged_install_is_mended(
    own, monkeypatch
):
    without = THIS._replace(has_pip=False)
    monkeypatch.setattr(environment, "usable_pythons", lambda is_cancelled: [without])
    with pytest.raises(Failure, match=r"has no pip.*python3-pip"):
        set_up(own)
    carried = {name: data for name, data in wheels().items() if name.startswith("pip-")}
    if not carried:
        pytest.skip("this Python came without a wheel of pip")
    for name, data in carried.items():
        (environment.WHEELS / name).write_bytes(data)
    assert set_up(own)[0]
    (packages(own)[0] / "rasterio.py").unlink()
    assert set_up(own)[0] and (packages(own)[0] / "rasterio.py").exists()


@pytest.mark.parametrize(
    ("wheel", "words"),
    [
        ({"requires": "llvmlite"}, "no llvmlite for Python 3"),
        ({"numba": "raise ImportError('unsigned library')"}, "cannot load them.*unsigned library"),
    ],
)
def test_a_failure_is_plain_and_leaves_nothing(own, wheel, words):
    write_wheel(environment.WHEELS, **wheel)
    with pytest.raises(Failure, match=words):
        set_up(own)
    assert not own.exists() and packages(own) == []


def test_an_index_that_does_not_answer_is_named_as_the_cause(own, monkeypatch):
    write_wheel(environment.WHEELS, requires="llvmlite")
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.delenv("PIP_NO_INDEX")
        monkeypatch.delenv("PIP_EXTRA_INDEX_URL", raising=False)
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setenv("PIP_INDEX_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}/")
        with pytest.raises(Failure, match="could not be downloaded"):
            set_up(own)


def test_a_hydrogrid_on_the_path_needs_no_setting_up(own, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    command = tmp_path / ("hydrogrid.exe" if os.name == "nt" else "hydrogrid")
    command.touch(0o755)
    assert list(map(Path, programs.find_program("", own).words)) == [command]


def script(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return str(path)


@pytest.fixture
def bundle(tmp_path, monkeypatch):
    """The folder of a QGIS that is its own `sys.executable`, as on Windows and macOS."""
    qgis = script(tmp_path / "bin" / "qgis-bin", f"echo > {tmp_path}/started")
    monkeypatch.setattr(sys, "executable", qgis)
    monkeypatch.setattr(sys, "base_prefix", str(tmp_path / "apps"))
    monkeypatch.setattr(pythons, "_other_folders", lambda: [str(tmp_path / "other")])
    yield tmp_path
    assert not (tmp_path / "started").exists()


@on_posix
def test_the_python_beside_qgis_is_found_with_the_home_that_it_needs(bundle):
    path = script(bundle / "bin" / "python3", '[ "$PYTHONHOME" ] && echo "[[3, 12], true, true]"')
    (found,) = pythons.usable_pythons(bool)
    assert found == (path, {"PYTHONHOME": str(bundle / "apps")}, (3, 12), True)


@on_posix
def test_a_python_that_is_too_old_or_narrow_is_passed_over(bundle):
    script(bundle / "bin" / "bin" / "python3", 'echo "[[3, 9], true, true]"')
    script(bundle / "other" / "python", 'echo "[[3, 12], false, true]"')
    with pytest.raises(Failure, match=r"3\.11 or later, and the newest here is Python 3\.9"):
        list(pythons.usable_pythons(bool))
    path = script(bundle / "other" / "python3.13", 'echo "[[3, 13], true, true]"')
    assert [python.path for python in pythons.usable_pythons(bool)] == [path]


def test_the_wheel_installs_and_an_installed_hydrogrid_builds_it_again(tmp_path):
    name, content = next(iter(wheels().items()))
    (tmp_path / name).write_bytes(content)
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-compile", "--target=site"]
    subprocess.run([*pip, name], cwd=tmp_path, env=os.environ | OFFLINE, check=True)
    installed = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    again = [sys.executable, "-m", "hydrogrid", "qgis", "zip"]
    subprocess.run(again, cwd=tmp_path, env=installed, check=True)
    with zipfile.ZipFile(tmp_path / "hydrogrid_processing.zip") as archive:
        assert archive.read(f"hydrogrid_processing/wheels/{name}") == content
    about = (tmp_path / f"site/hydrogrid-{hydrogrid.__version__}.dist-info/METADATA").read_text()
    assert "Requires-Dist: numba" in about and "extra == 'dask'" in about
    assert (tmp_path / "site/hydrogrid/catalogue.json").is_file()
    assert os.fsencode(Path(hydrogrid.__file__).parent) not in content


def test_the_first_run_offers_it_and_goes_on_once_it_is_accepted(qgis, tmp_path):
    given = {"INPUT": write(tmp_path / "dem.tif", hills(9, 9))}
    before = qgis.set_variables(OFFLINE | {"PATH": ""})
    try:
        offered, answer = qgis.run_offered(write_wheel(tmp_path / "w"), tmp_path, given, "leave")
        assert offered == 1 and "hydrogrid:setup" in answer["error"]
        offered, answer = qgis.run_offered(tmp_path / "w", tmp_path, given, "start")
        assert offered == 1 and answer["results"]["ROWS"] == 7
        assert qgis.run_offered(tmp_path / "w", tmp_path, given, "leave")[0] == 0
    finally:
        qgis.set_variables(before)
