"""Suites for the depression tree: rain, nested lakes and kept pits."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.entries import HYDROGRID, Entry, hydrogrid
from benchmarks.report import Check, Table
from benchmarks.suites import suite


@suite
def rain(bench: Bench) -> Iterator[Table]:
    """30 mm of rain on hills 8192, against RichDEM and against the same on noise."""
    hills, noise = (bench.terrain(kind, 8192) for kind in ("hills", "noise"))
    ours = [hydrogrid("rain", dem, "--mm", "30") for dem in (hills, noise)]
    table = bench.race("rain", ours + bench.peers("rain", hills, "richdem"))
    on_noise, *of_peers = map(table.ratio, table.rows[1:])
    if on_noise:
        table.checks.append(Check(on_noise <= 3, "noise takes at most 3 times as long as hills"))
    for ratio in filter(None, of_peers):
        table.checks.append(Check(ratio >= 10, "the peer takes at least 10 times as long"))
    yield table


@suite
def rain_memory(bench: Bench) -> Iterator[Table]:
    """Rain, nested lakes and flow with kept pits on hills 16384 in 1G."""
    dem, memory = bench.terrain("hills", 16384), bench.options.memory or "1G"
    storms = "--mm", "5", "--mm", "30", "--mm", "500"
    nested = ["lakes", "{input}", "--nested", "-o", "{out}/lakes.csv", "--memory", memory]
    entries = [
        hydrogrid("rain", dem, "--mm", "30", memory=memory),
        hydrogrid("rain", dem, *storms, memory=memory),
        hydrogrid("flow", dem, "--keep-depth", "1", memory=memory),
        Entry("hydrogrid lakes --nested, as CSV", [*HYDROGRID, *nested], dem, memory=memory),
    ]
    yield bench.race("rain memory", entries)
