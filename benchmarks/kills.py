"""Kill every command that writes, and check what is left and what the same command then does.

Start-up is most of a small run, and publishing takes milliseconds. So a kill is timed from a sign
on the disk: the hidden folder that begins the work, or the receipt that begins the publishing.
"""

import argparse
import os
import random
import shlex
import shutil
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import rasterio

from benchmarks.kill_checks import STUDY, contents, held_open, make_study, write_features
from benchmarks.terrain import CELL_METRES, NORTH, WEST, Terrain

COMMANDS = (
    "flow {dem} -o out",
    "streams {dem} --threshold 5 -o out/study.gpkg",
    "fill {dem} -o out/a.tif",
    "basins {dem} -o out/a.shp",
    "accumulate {direction} -o out/a.tif",
    "watershed {dem} --outlets 'out/study.gpkg|layername=gauges' -o out/study.gpkg --layer areas",
    "lakes {dem} -o out/a.csv --depth out/d.tif",
    "hand {dem} --threshold 50 -o out/a.tif",
    "cost {dem} {ends} -o out/d.tif --backlink out/b.tif --allocation out/a.tif --path out/p.shp",
    "streams {dem} --threshold 20 -o out/a.geojson",
    "tile {dem} -o out/a.store",
    "lakes {dem} -o out/study.gpkg --layer lakes --depth out/d.tif",
    "length {dem} --downstream -o out/a.tif",
    "flow {dem} -o out --burn {river} --burn-depth 5",
    "watershed {dem} --outlet {centre} -o out/a.fgb",
    "slope {dem} -o out/a.tif",
    "basins {dem} -o out/new.gpkg",
    "twi {dem} -o out/a.tif",
    "cost {dem} {ends} -o out/d.tif --path out/study.gpkg --layer paths",
    "index {dem} -o out/a.tif",
    "export {store} -o out/a.tif",
    "basins {dem} -o out/a.tif",
    "rain {dem} --mm 10 --mm 300 --cog -o out/a.tif --ponds out/study.gpkg --layer ponds",
    "lakes {dem} --nested --min-depth 3 -o out/a.fgb",
    "flow {dem} -o out --keep-depth 2 --cog",
    "basins {dem} --describe --classes d={direction} -o out/a.csv --longest-path out/p.gpkg",
    "subcatchments {dem} --threshold 50 -o out/a.shp",
    "subcatchments {dem} --streams {river} -o out/a.tif",
    "length {dem} --to-stream --threshold 50 -o out/a.tif",
    "upstream {dem} --values {dem} --stat mean -o out/a.tif",
    "flow {dem} --loss 0.01 --retention 0.5 -o out",
    "flood {dem} --level 500 -o out/a.tif",
    "flood {dem} --stage 2 --threshold 50 -o out/a.gpkg",
    "trace {flow} --source {centre} -o out/a.gpkg",
    "watershed {flow} --outlet {centre} --whole --describe -o out/a.gpkg --longest-path out/a.gpkg",
    "cost {dem} {ends} --toward -o out/d.tif --corridor out/c.tif",
    "cost {dem} --source {centre} --method separator -o out/d.tif",
    "plot {dem} --size 400 -o out/a.png",
)
STAGES = ("computing", "writing", "publishing", "in a transaction", "clearing up")
_TRIES = 10
_HYDROGRID = [sys.executable, "-m", "hydrogrid"]


class Case:
    """A command in its own folder, with the states before and after an undisturbed run.

    `older` is the same command on another DEM, whose outputs a run with `--overwrite` replaces.
    """

    def __init__(self, folder: Path, words: list[str], older: list[str], study: Path | None):
        self.folder, self.out, self.words = folder, folder / "out", words
        self.out.mkdir(parents=True)
        if study:
            shutil.copy(study, self.out / STUDY)
        shutil.copytree(self.out, folder / "fresh")
        self._must_run(older)
        self.out.rename(folder / "older")
        self.before = {False: contents(folder / "fresh"), True: contents(folder / "older")}
        self.after = {}
        for overwrite in (
            True,
            False,
        ):  # the first may compile kernels, so the second's time counts
            self._reset(overwrite)
            self.work_seconds, self.publishing_seconds = self._time(overwrite)
            self.after[overwrite] = contents(self.out)
        self.names = sorted(os.listdir(self.out))
        if study and not all(self.before[False][STUDY] <= a[STUDY] for a in self.after.values()):
            sys.exit(f"{shlex.join(words)} changed what else {STUDY} holds")

    def kill(self, rng: random.Random, overwrite: bool) -> tuple[str, str, list[str]]:
        """Kill one run, and run it again. Return its options, the stage, and what is wrong."""
        more = ["--overwrite"] * overwrite + ["--sync"] * (rng.random() < 0.3)
        more += ["--scratch", "scratch"] * (rng.random() < 0.5)
        client = rng.choice([None, "WAL", "DELETE"]) if STUDY in self.names else None
        old, new = self.before[overwrite], self.after[overwrite]
        self._reset(overwrite)
        with held_open(self.out / STUDY, client):
            with self._start(more) as process:
                if at_any_moment := rng.random() < 0.5:
                    _wait(process, self._is_working, 0.001)
                    time.sleep(rng.uniform(0, self.work_seconds))
                else:
                    _wait(process, self._is_publishing)
                    moment = time.perf_counter() + rng.random() * self.publishing_seconds
                    _wait(process, lambda: time.perf_counter() > moment)
                process.kill()
            faults = ["the run failed by itself"] * (process.returncode > 0)
            left = contents(self.out)
            stage = self._stage(left == new)
            faults += [f"{n} is partial" for n in left if left[n] not in (old.get(n), new.get(n))]
            # An old shapefile has to go before the parts of the new one can come.
            faults += [f"{n} is lost" for n in old.keys() - left.keys() if not n.endswith(".shp")]
            if stage != "finished":
                with self._start(more) as process:
                    said = process.communicate()[1].decode().strip()
                faults += [f"the rerun failed: {said}"] * bool(process.returncode)
            elif at_any_moment:  # the run that was timed was a slow one
                self.work_seconds *= 0.7
            else:
                self.publishing_seconds *= 0.5
        end = contents(self.out)
        faults += [f"{name} differs after the rerun" for name in new if end.get(name) != new[name]]
        faults += [f"{name} is left" for name in os.listdir(self.out) if name not in self.names]
        litter = [*self.folder.glob("scratch/*"), *self.folder.glob(".*")]
        faults += [f"{path.name} is left" for path in litter]
        return " ".join(more + [f"(open in {client} mode)"] * bool(client)), stage, faults

    def _stage(self, all_new: bool) -> str:
        if (self.out / f"{STUDY}-journal").exists():
            return "in a transaction"
        if self._is_publishing():
            return "clearing up" if all_new else "publishing"
        if not self._is_working():
            return "finished"
        staged = [*self.out.glob(".*/partial*"), *self.out.glob(".*/.hydrogrid-*")]
        return "writing" if staged else "computing"

    def _is_working(self) -> bool:
        return any(name.endswith(".partial") for name in os.listdir(self.out))

    def _is_publishing(self) -> bool:
        return any(name.endswith(".receipt") for name in os.listdir(self.out))

    def _time(self, overwrite: bool) -> tuple[float, float]:
        """Return how long an undisturbed run works, and how long it publishes and clears up."""
        with self._start(["--overwrite"] * overwrite) as process:
            start = _wait(process, self._is_working, 0.001)
            publishing = _wait(process, lambda: self._is_publishing() or not self._is_working())
            end = _wait(process, lambda: not self._is_publishing())
            said = process.communicate()[1].decode()
        if process.returncode:
            sys.exit(f"{shlex.join(self.words)} failed: {said}")
        return publishing - start, end - publishing

    def _start(self, more: list[str]) -> subprocess.Popen[bytes]:
        command = [*_HYDROGRID, *self.words, *more, "-q", "--stats", "stats.json"]
        return subprocess.Popen(command, cwd=self.folder, stderr=subprocess.PIPE)

    def _must_run(self, words: list[str]) -> None:
        done = subprocess.run([*_HYDROGRID, *words], cwd=self.folder, capture_output=True)
        if done.returncode:
            sys.exit(f"{shlex.join(words)} failed: {done.stderr.decode()}")

    def _reset(self, overwrite: bool) -> None:
        for name in ("out", "scratch"):
            shutil.rmtree(self.folder / name, ignore_errors=True)
        shutil.copytree(self.folder / ("older" if overwrite else "fresh"), self.out)


def _wait(process: subprocess.Popen[bytes], sign: Callable[[], bool], pause: float = 0) -> float:
    """Return the time at which the sign came, or the process ended."""
    while process.poll() is None and not sign():
        if pause:
            time.sleep(pause)
    return time.perf_counter()


def _inputs(folder: Path, work: Path, size: int) -> list[dict[str, str]]:
    """Make the inputs, and return the words for the commands' blanks: the newer, then the older."""
    import hydrogrid

    def point(share: float) -> str:
        metres = (int(share * size) + 0.5) * CELL_METRES
        return f"{WEST + metres} {NORTH - metres}"

    dems = [Terrain(kind, size).file(work) for kind in ("hills", "steps")]
    with rasterio.open(dems[0]) as dataset:
        crs = dataset.crs.to_wkt()
    river = folder / "river.gpkg"
    write_features(river, "river", [f"LINESTRING ({point(0.1)}, {point(0.9)})"], crs)
    make_study(folder / STUDY, dems[0], [f"POINT ({point(s)})" for s in (0.3, 0.5, 0.7)], crs)
    near, centre, far = (point(share).replace(" ", ",") for share in (0.1, 0.5, 0.9))
    shared = {"centre": centre, "ends": f"--walk --source {centre} --to {near} --to {far}"}
    blanks = []
    for dem in dems:
        flow, store = folder / dem.stem, folder / f"{dem.stem}.store"
        hydrogrid.flow(dem, flow, quiet=True)
        hydrogrid.tile(dem, store, quiet=True)
        files = {"dem": dem, "direction": flow / "direction.tif", "store": store, "river": river}
        files["flow"] = flow
        blanks.append(shared | {name: shlex.quote(str(path)) for name, path in files.items()})
    return blanks


def kill_every_command(options: argparse.Namespace) -> bool:
    """Print a line for each kill, and a summary. Return whether every promise was kept."""
    folder, rng = options.work / "killed", random.Random(options.seed)
    commands = [command for command in COMMANDS if (options.only or "") in command]
    if not commands:
        sys.exit(f"No command holds {options.only}.")
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    blanks = _inputs(folder, options.work, options.size or 384)
    times, stages, broken = options.times or 300, Counter[str](), 0
    for number, command in enumerate(commands[:times]):
        words, older = (shlex.split(command.format(**given)) for given in blanks)
        case = Case(
            folder / str(number), words, older, folder / STUDY if STUDY in command else None
        )
        print(command, flush=True)
        for turn in range(len(range(number, times, len(commands)))):
            for _ in range(_TRIES):
                more, stage, faults = case.kill(rng, overwrite=(number + turn) % 2 == 1)
                print(f"    {stage:17}{', '.join(faults) or 'right':7} {more}", flush=True)
                stages[stage] += 1
                broken += bool(faults)
                if stage != "finished":
                    break
    late = stages.pop("finished", 0)
    print(f"{stages.total()} kills: " + ", ".join(f"{stages[name]} {name}" for name in STAGES))
    print(f"{late} more came too late, and were tried again. {broken} broke a promise.")
    shutil.rmtree(folder)
    return not broken
