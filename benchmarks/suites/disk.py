"""The suite in which the system's file cache is of no help."""

import sys
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.bench import Bench
from benchmarks.entries import Entry, hydrogrid
from benchmarks.report import Check, Table
from benchmarks.suites import suite

_UNCACHED = (sys.executable, "-m", "benchmarks.uncached")
_MIB = 2**20


@suite
def uncached(bench: Bench) -> Iterator[Table]:
    """Flow on hills 16384 in 512M, its files dropped from the cache as it runs; the disk alone."""
    dem = bench.terrain("hills", 16384)
    size = dem.file(bench.options.work).stat().st_size
    cached = hydrogrid("flow", dem, memory=bench.options.memory or "512M")
    dropping = [*_UNCACHED, "run", "{input}", *cached.command]
    writing = [*_UNCACHED, "write", "{out}/file", str(size // _MIB)]
    entries = [
        replace(cached, label=f"{cached.label}, uncached", command=dropping),
        Entry("the disk alone, writing as much as the DEM", writing, warm_up=None),
        Entry("the disk alone, reading the DEM", [*_UNCACHED, "read", "{input}"], dem),
        cached,  # after the reading, which brings the DEM back into the cache
    ]
    table = bench.race("uncached", entries, baseline=3)
    if not (row := table.rows[0]).failure:
        run = min(row.runs, key=lambda run: run.disk_read)
        text = f"{run.disk_read // _MIB} MiB came from the disk, more than the DEM's {size // _MIB}"
        text += f", and {run.disk_written // _MIB} MiB went to it"
        table.checks.append(Check(run.disk_read > size, text))
    yield table
