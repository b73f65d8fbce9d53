"""Run entries side by side.

Runs are interleaved, so that a machine whose speed drifts slows every entry alike.
"""

import argparse
import os
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.entries import HYDROGRID, PEERS, RASTERS, Entry, peer
from benchmarks.report import Check, Row, Table
from benchmarks.terrain import CHECKOUT, Terrain
from benchmarks.timing import Run, RunFailed, measure

WARM_UP_SIZE = 512
UNITS = {"K": 2**10, "M": 2**20, "G": 2**30, "T": 2**40}


def size_in_bytes(text: str) -> int:
    """536870912 for 512M."""
    if text[-1:].upper() not in UNITS:
        raise ValueError(text)
    return int(float(text[:-1]) * UNITS[text[-1].upper()])


class Bench:
    """The command line's options, and the folder that this process's runs write to."""

    def __init__(self, options: argparse.Namespace, outputs: Path) -> None:
        self.options, self.outputs = options, outputs
        self._skipped: list[str] = []

    def terrain(self, kind: str, size: int, layout: str = "tiled") -> Terrain:
        """At `size`, unless --size gives another."""
        return Terrain(kind, self.options.size or size, layout)

    def peers(self, job: str, terrain: Terrain, *usual: str) -> list[Entry]:
        """The installed ones of the usual peers for a job, or of all with --all-peers."""
        every = [key for key, known in PEERS.items() if job in known.jobs]
        keys = every if self.options.all_peers else usual
        entries = {key: peer(key, job, terrain, self.options.peers) for key in keys}
        self._skipped += [PEERS[key].name for key, entry in entries.items() if entry is None]
        return [entry for entry in entries.values() if entry]

    def gauges(self, dem: Terrain, count: int) -> str:
        """A table of gauges on the terrain's streams, made on first use and kept beside it."""
        file = dem.file(self.options.work)
        table = file.with_name(f"{file.stem}_gauges_{count}.csv")
        if not table.exists():
            maker = [sys.executable, "-m", "benchmarks.make_gauges", self._flow_folder(dem)]
            subprocess.run([*maker, table, str(count)], cwd=CHECKOUT, check=True)
        return str(table)

    def race(
        self, title: str, entries: Sequence[Entry], baseline: int = 0, keep: bool = False
    ) -> Table:
        """Time the entries. With `keep`, the last outputs stay for `check` until the next race."""
        shutil.rmtree(self.outputs, ignore_errors=True)
        rows = [Row(entry, self.outputs / str(number)) for number, entry in enumerate(entries)]
        for row in rows:
            if row.entry.warm_up is not None:
                self._run(row, warm_up=True)
        for rounds_left in reversed(range(self.options.repeats)):
            for row in rows:
                if not row.failure and (run := self._run(row, keep=keep and not rounds_left)):
                    row.runs.append(run)
        table = Table(title, rows, baseline, skipped=self._skipped)
        self._skipped = []
        for row in rows:
            if row.entry.memory and not row.failure:
                within = row.peak_memory < size_in_bytes(row.entry.memory)
                table.checks.append(Check(within, f"{row}: peak under {row.entry.memory}"))
        return table

    def check(self, table: Table, name: str, *rows: Row) -> None:
        """Add the verdict of a check in rasters.py on the outputs of these rows."""
        if not any(row.failure for row in rows):
            command = [*RASTERS, name, *(str(row.folder) for row in rows)]
            done = subprocess.run(command, capture_output=True, text=True)
            said = (done.stdout or done.stderr).strip().rpartition("\n")[2]
            table.checks.append(Check(done.returncode == 0, f"{rows[0].entry.terrain}: {said}"))

    def _flow_folder(self, terrain: Terrain) -> Path:
        """Made on first use, and kept until the next race."""
        folder = self.outputs / f"flow {terrain}"
        if not folder.exists():
            flow = [*HYDROGRID, "flow", terrain.file(self.options.work), "-o", folder]
            subprocess.run([*flow, "--compress", "none", "--quiet"], check=True)
            os.sync()  # or writing it back to disk would slow the next run
        return folder

    def _run(self, row: Row, warm_up: bool = False, keep: bool = False) -> Run | None:
        entry, terrain, places = row.entry, row.entry.terrain, {"{out}": str(row.folder)}
        if terrain:
            if warm_up:
                terrain = terrain._replace(size=min(terrain.size, WARM_UP_SIZE))
            places |= {"{input}": str(terrain.file(self.options.work)), "{source}": terrain.source}
            if any("{flow}" in word for word in entry.command):
                places["{flow}"] = str(self._flow_folder(terrain))
        words = [*entry.command, *(entry.warm_up if warm_up and entry.warm_up else ())]
        command = [_filled_in(word, places) for word in words]
        env = {name: _filled_in(value, places) for name, value in entry.env.items()}
        row.folder.mkdir(parents=True)
        try:
            run = measure(command, self.outputs / "log.txt", env, self.options.timeout)
        except RunFailed as error:
            row.failure = str(error)
            print(f"{row}: {error}", file=sys.stderr)
            return None
        finally:
            if not keep:  # at once, or writing them back to disk would slow the next run
                shutil.rmtree(row.folder, ignore_errors=True)
        print(f"{row}: {'warmed up' if warm_up else f'{run.seconds:.2f} s'}", file=sys.stderr)
        return run


def _filled_in(text: str, places: dict[str, str]) -> str:
    for place, value in places.items():
        text = text.replace(place, value)
    return text
