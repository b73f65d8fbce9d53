"""A run that is stopped at any step of publishing, by a kill, a power cut or a full disk."""

import os
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyogrio
import pytest

import hydrogrid
from hydrogrid.engine import machine
from hydrogrid.engine.publishing import output_layer, syncing
from hydrogrid.engine.publishing.outputs import Outputs
from tests.geopackages import dump, layer_names, sql, study
from tests.rasters import everything_in, hills, read, write

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs folder syncs or size limits")
OUT = Path("out")
ENDS = {"source": (500005, 4999995), "to": (500205, 4999805)}
JOBS = {
    "flow": lambda dem, **more: hydrogrid.flow(dem, OUT, **more),
    "shapefile": lambda dem, **more: hydrogrid.basins(dem, OUT / "a.shp", **more),
    "table and depth": lambda dem, **more: hydrogrid.lakes(
        dem, OUT / "a.csv", depth=OUT / "d.tif", **more
    ),
    "cost and new file": lambda dem, **more: hydrogrid.cost_distance(
        dem, OUT / "d.tif", path=OUT / "new.gpkg", **ENDS, **more
    ),
    "joined layer": lambda dem, **more: hydrogrid.basins(dem, OUT / "study.gpkg", **more),
    "store": lambda dem, **more: hydrogrid.tile(dem, OUT / "a.store", **more),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noise = np.random.default_rng(0).random((24, 24))
    write("dem.tif", (hills(24, 24) + 5 * noise).astype("f4"))
    write("older.tif", hills(24, 24, seed=1).astype("f4"))
    return tmp_path


def results():
    """What a GIS reads under the final names in `OUT`."""
    found = {}
    for path in OUT.glob("[!.]*"):
        if path.suffix == ".tif":
            found[path.name] = read(path).tobytes()
        elif path.suffix in (".shp", ".gpkg"):
            for layer in layer_names(path):
                about, _, shapes, columns = pyogrio.raw.read(path, layer=layer)
                found[path.name, layer] = about["crs"], list(shapes), [list(c) for c in columns]
        elif path.suffix in (".csv", ".store"):
            found[path.name] = path.read_bytes()
    return found


def copy_folder(source, target):
    """With the times of files, and the links between them."""
    copies = {}

    def copy(old, new):
        first = copies.setdefault(os.stat(old).st_ino, new)
        (shutil.copy2 if first == new else os.link)(old if first == new else first, new)

    shutil.rmtree(target, ignore_errors=True)
    shutil.copytree(source, target, copy_function=copy)


@contextmanager
def states_while_publishing(monkeypatch):
    """Yields a list of copies of `OUT`, each as a kill before one step would leave it."""
    states, publish, busy = [], Outputs.publish, []

    def watched(step):
        def copying(*arguments, **options):
            if not busy and (states == [] or listing(states[-1]) != listing(OUT)):
                busy.append(True)
                states.append(Path(f"state {len(states)}"))
                copy_folder(OUT, states[-1])
                busy.clear()
            return step(*arguments, **options)

        return copying

    def listing(top):
        return [(name, (top / name).stat().st_size) for name in everything_in(top)]

    def from_now_on(outputs):
        for name in ("replace", "link", "unlink", "rmdir"):
            patch.setattr(os, name, watched(getattr(os, name)))
        patch.setattr(output_layer, "copy_layer", watched(output_layer.copy_layer))
        publish(outputs)

    with monkeypatch.context() as patch:
        patch.setattr(Outputs, "publish", from_now_on)
        yield states


@pytest.mark.parametrize(
    ("job", "overwrite"),
    [*((job, False) for job in JOBS), ("shapefile", True), ("joined layer", True)],
)
def test_after_a_kill_at_any_step_the_same_command_ends_right(monkeypatch, job, overwrite):
    OUT.mkdir()
    if job == "joined layer":
        study(OUT / "study.gpkg")
    if overwrite:
        JOBS[job]("older.tif")
    old, options = results(), {"overwrite": overwrite, "stats": OUT / "stats.json"}
    with states_while_publishing(monkeypatch) as states:
        JOBS[job]("dem.tif", **options)
    new, names = results(), everything_in(OUT)
    assert len(states) >= 5 and new != old and not any(name[0] == "." for name in names)
    for state in states:
        copy_folder(state, OUT)
        for name, result in results().items():
            assert result in (old.get(name), new[name]), (name, everything_in(state))
        JOBS[job]("dem.tif", **options)
        assert results() == new and everything_in(OUT) == names, everything_in(state)


def interrupt_after_publishing(monkeypatch, job):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("hydrogrid.engine.workspace.Workspace.shred", stop)
        JOBS[job]("dem.tif")


def test_a_file_that_was_edited_since_the_kill_is_not_taken_for_ours(monkeypatch):
    interrupt_after_publishing(monkeypatch, "table and depth")
    with (OUT / "a.csv").open("a") as table:
        table.write("my own row\n")
    with pytest.raises(hydrogrid.OutputError, match=r"a\.csv exists already"):
        JOBS["table and depth"]("dem.tif")


def test_what_was_published_before_a_restart_is_written_again(monkeypatch):
    interrupt_after_publishing(monkeypatch, "table and depth")
    whole, before = results(), (OUT / "a.csv").stat()
    (OUT / "a.csv").write_bytes(bytes(before.st_size))  # its name reached the disk, its rows not
    os.utime(OUT / "a.csv", ns=(before.st_atime_ns, before.st_mtime_ns))
    monkeypatch.setattr(machine, "boot_time", lambda: before.st_mtime + 60)
    JOBS["table and depth"]("dem.tif")
    assert results() == whole


@pytest.fixture
def calls(monkeypatch):
    """A list that receives ("sync", inode) and ("name", inode, final path), in order."""
    seen = []

    def naming(step):
        def call(old, new):
            if not any(part.startswith(".") for part in Path(new).parts):
                seen.append(("name", os.stat(old).st_ino, Path(new)))
            step(old, new)

        return call

    monkeypatch.setattr(os, "fsync", lambda file: seen.append(("sync", os.fstat(file).st_ino)))
    monkeypatch.setattr(syncing, "sys", SimpleNamespace(platform="linux"))
    monkeypatch.setattr(os, "replace", naming(os.replace))
    monkeypatch.setattr(os, "link", naming(os.link))
    return seen


@posix
@pytest.mark.parametrize("job", ["flow", "shapefile", "cost and new file"])
def test_with_sync_each_file_reaches_the_disk_before_its_name_and_its_folders_after(
    folder, calls, job
):
    JOBS[job]("dem.tif", sync=True, stats="new/deep/stats.json")
    named = {call[2]: place for place, call in enumerate(calls) if call[0] == "name"}
    assert set(named) == {*(folder / OUT).iterdir(), folder / "new/deep/stats.json"}
    for path, place in named.items():
        first = place if path.suffix == ".json" else min(named.values())
        assert ("sync", path.stat().st_ino) in calls[:first]
        for parent in path.relative_to(folder).parents:
            assert ("sync", parent.stat().st_ino) in calls[place:]
    if job == "shapefile":  # its parts are there for good before the .shp is
        parts = max(named[folder / OUT / f"a.{part}"] for part in ("shx", "dbf", "prj", "cpg"))
        assert ("sync", OUT.stat().st_ino) in calls[parts : named[folder / OUT / "a.shp"]]


def test_without_sync_nothing_waits_for_the_disk(calls):
    for job in ("flow", "shapefile"):
        JOBS[job]("dem.tif", stats="stats.json")
    assert {call[0] for call in calls} == {"name"}


@pytest.mark.parametrize(("sync", "settings"), [(False, (2, 0)), (True, (3, 1))])
def test_a_transaction_in_a_user_s_file_is_durable_either_way(monkeypatch, sync, settings):
    seen, copy = [], output_layer.copy_layer

    def watched(source, target, name):
        for setting in ("synchronous", "fullfsync"):
            seen.extend(target.execute(f"PRAGMA {setting}").fetchone())
        copy(source, target, name)

    monkeypatch.setattr(output_layer, "copy_layer", watched)
    hydrogrid.basins("dem.tif", study(Path("study.gpkg")), sync=sync)
    assert tuple(seen) == settings


@posix
def test_macos_flushes_the_drive_and_windows_syncs_no_folder(calls, monkeypatch):
    monkeypatch.setattr("fcntl.F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr("fcntl.fcntl", lambda file, command: calls.append(("fcntl", command)))
    for platform in ("darwin", "win32"):
        syncing.sys.platform = platform
        syncing.sync_file(Path("dem.tif"))
        syncing.sync_folder(Path())
    assert calls == [("fcntl", 51), ("fcntl", 51), ("sync", Path("dem.tif").stat().st_ino)]


@contextmanager
def size_limit(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@posix
@pytest.mark.parametrize("room", [-495_000, -450_000, -20_000, 0, 5000])
def test_a_geopackage_at_the_size_limit_says_so_and_loses_nothing(room):
    """The limit strikes while the layer is staged, before it joins, or while it does."""
    path = study(Path("study.gpkg"))
    sql(path, f"INSERT INTO notes VALUES (zeroblob({500_000 - path.stat().st_size}))")
    hydrogrid.basins("dem.tif", "alone.gpkg")
    before, limit = dump(path), size_limit(path.stat().st_size + room)
    with pytest.raises(hydrogrid.DiskFullError, match=r"study\.gpkg: the file size limit"), limit:
        hydrogrid.basins("dem.tif", path)
    assert not Path("study.gpkg-journal").exists() and dump(path) == before
    assert hydrogrid.basins("dem.tif", path).stats["resumed"] == (room > -100_000)
    assert sql(path, "SELECT * FROM study") == sql("alone.gpkg", "SELECT * FROM alone")


def test_a_disk_that_fills_in_mid_transaction_says_so_and_keeps_the_old_layer(monkeypatch):
    path, copy = study(Path("study.gpkg")), output_layer.copy_layer
    hydrogrid.cost_distance("dem.tif", path=path, **ENDS)
    before = dump(path)

    def cramped(source, target, name):
        target.execute("PRAGMA max_page_count = 1")  # SQLite takes the present size instead
        copy(source, target, name)

    monkeypatch.setattr(output_layer, "copy_layer", cramped)
    with pytest.raises(hydrogrid.DiskFullError, match=r"study\.gpkg: the disk is full"):
        hydrogrid.basins("dem.tif", path, overwrite=True)
    assert dump(path) == before


@pytest.mark.parametrize("part", [".geojson", ".fgb", ".shp", ".shx", ".dbf", ".prj"])
def test_a_file_whose_last_bytes_gdal_lost_in_silence_is_not_published(folder, monkeypatch, part):
    write_arrow = pyogrio.write_arrow

    def short(stream, path, **options):
        write_arrow(stream, path, **options)
        os.truncate(cut := Path(path).with_suffix(part), cut.stat().st_size - 3)

    monkeypatch.setattr(pyogrio, "write_arrow", short)
    with pytest.raises(hydrogrid.OutputError, match="left the file short"):
        hydrogrid.basins("dem.tif", f"a{part if part in ('.geojson', '.fgb') else '.shp'}")
    assert everything_in(folder) == ["dem.tif", "older.tif"]
