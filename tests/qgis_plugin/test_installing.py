import configparser
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import psutil
import pytest

import hydrogrid
from hydrogrid.cli import run
from hydrogrid.qgis.hydrogrid_processing import process, programs
from hydrogrid.qgis.hydrogrid_processing.environment import Environment
from tests.rasters import everything_in

PLUGIN = "python/plugins/hydrogrid_processing"


def test_install_records_an_interpreter_that_runs_this_hydrogrid(tmp_path, monkeypatch):
    profile = tmp_path / "José's profile"
    assert run(["qgis", "install", "--profile", str(profile)]) == 0
    monkeypatch.setattr(programs, "RECORD", profile / PLUGIN / "interpreter.json")
    program = programs.find_program("", Environment(tmp_path))
    assert program.words == [sys.executable, "-m", "hydrogrid"]
    where = [sys.executable, "-c", "import hydrogrid; print(hydrogrid.__file__)"]
    found = subprocess.check_output(where, env=program.environment, cwd=tmp_path, text=True)
    assert Path(found.strip()).samefile(hydrogrid.__file__)


@pytest.mark.skipif(sys.platform != "linux", reason="the folders are those of Linux")
def test_install_finds_the_usual_profile_of_each_version(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    monkeypatch.delenv("QGIS_CUSTOM_CONFIG_PATH", raising=False)
    three, four = (tmp_path / "QGIS" / version / "profiles" for version in ("QGIS3", "QGIS4"))
    (three / "field work").mkdir(parents=True)
    (three / "profiles.ini").write_text("[core]\ndefaultProfile=field work\n")
    four.mkdir(parents=True)
    assert run(["qgis", "install"]) == 0
    for profile, settings in ((three / "field work", "QGIS3.ini"), (four / "default", "QGIS4.ini")):
        assert (profile / PLUGIN / "metadata.txt").is_file()
        assert "hydrogrid_processing=true" in (profile / "QGIS" / settings).read_text()


@pytest.mark.skipif(sys.platform != "linux", reason="the folders are those of Linux")
def test_installing_again_replaces_the_plugin_and_keeps_other_settings(tmp_path):
    settings = tmp_path / "QGIS" / "QGIS3.ini"
    settings.parent.mkdir()
    before = (
        b"[PythonPlugins]\nhydrogrid_processing=false\nother=true\n\n[UI]\nA\\b=@Byte(\\0%\xe9)\n"
    )
    settings.write_bytes(before)
    settings.chmod(0o600)
    (tmp_path / PLUGIN).mkdir(parents=True)
    (tmp_path / PLUGIN / "stale.py").touch()
    assert run(["qgis", "install", "--profile", str(tmp_path)]) == 0
    assert settings.read_bytes() == before.replace(b"=false", b"=true")
    assert settings.stat().st_mode & 0o777 == 0o600
    assert not [name for name in everything_in(tmp_path) if "stale" in name or "partial" in name]


def test_a_profile_that_is_a_file_is_a_plain_error(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert run(["qgis", "install", "--profile", str(tmp_path / "file")]) == 1
    assert "--profile" in capsys.readouterr().err


def test_the_archive_is_a_plugin_for_any_machine(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run(["qgis", "zip"]) == 0
    with zipfile.ZipFile("hydrogrid_processing.zip") as archive:
        names, metadata = archive.namelist(), configparser.ConfigParser()
        metadata.read_string(archive.read("hydrogrid_processing/metadata.txt").decode())
    assert {name.partition("/")[0] for name in names} == {"hydrogrid_processing"}
    assert {"__init__.py", "icon.svg"} <= {name.partition("/")[2] for name in names}
    assert (
        f"hydrogrid_processing/wheels/hydrogrid-{hydrogrid.__version__}-py3-none-any.whl" in names
    )
    data = [name for name in names if name.endswith((".json", ".pyc"))]
    assert data == ["hydrogrid_processing/commands.json"]  # and no record of this interpreter
    keys = "version", "qgisMinimumVersion", "qgisMaximumVersion", "hasProcessingProvider"
    values = [metadata["general"][key] for key in keys]
    assert values == [hydrogrid.__version__, "3.22", "4.99", "yes"]
    assert run(["qgis", "zip"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert run(["qgis", "zip", "--overwrite"]) == 0
    assert everything_in(tmp_path) == ["hydrogrid_processing.zip"]


def test_without_a_record_or_a_setting_the_command_is_sought_on_the_path(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(process.Failure, match="hydrogrid qgis install"):
        programs.find_program("", Environment(tmp_path))
    command = tmp_path / ("hydrogrid.exe" if os.name == "nt" else "hydrogrid")
    command.touch(0o755)
    assert list(map(Path, programs.find_program("", Environment(tmp_path)).words)) == [command]


def test_the_libraries_of_osgeo4w_leave_the_path(tmp_path):
    folders = [str(tmp_path / name) for name in ("OSGeo4W/bin", "OSGeo4W", "OSGeo4W-tools")]
    inherited = {"OSGEO4W_ROOT": folders[1], "PATH": os.pathsep.join(folders)}
    assert process.clean_environment(inherited)["PATH"] == folders[2]


def test_a_child_that_does_not_hear_the_request_to_end_is_killed():
    deaf = (
        "import os, signal, sys, time; signal.signal(signal.SIGTERM, signal.SIG_IGN);"
        "print(os.getpid(), file=sys.stderr, flush=True); time.sleep(600)"
    )
    lines = []
    program = process.Program([sys.executable, "-c", deaf], dict(os.environ))
    assert process.run(program, [], lines.append, lambda: bool(lines)) is None
    assert not psutil.pid_exists(int(lines[0]))
