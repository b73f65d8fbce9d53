"""The suite that sets the jobs of a study beside an earlier version of hydrogrid."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.bench import WARM_UP_SIZE, Bench
from benchmarks.entries import SAMPLE_FLOW, Entry, before_and_now, hydrogrid, river_lines
from benchmarks.report import Table
from benchmarks.suites import suite
from benchmarks.terrain import Terrain

_GAUGES = 10_000


@suite
def versions(bench: Bench) -> Iterator[Table]:
    """The jobs of a study, on hills 8192 unless they say otherwise, against --before."""
    for title, entry, least_gain in _jobs(bench):
        if bench.options.only in title:
            is_d8 = title.startswith("flow, ") and entry.terrain is not None
            table = bench.race(title, before_and_now(entry, bench.options.before), keep=is_d8)
            table.check_gain(1, 0, least_gain)
            if is_d8:
                bench.check(table, "same", *table.rows)
            yield table


def _jobs(bench: Bench) -> Iterator[tuple[str, Entry, float]]:
    """Yield each job's title and entry, and how many times as fast as commit 7179567 it must be."""
    dem = bench.terrain("hills", 8192)
    yield "flow, hills", hydrogrid("flow", dem), 1.5
    for tile in bench.options.tile:
        real = dem._replace(kind="mirrored", tile=str(Path(tile).resolve()))
        yield f"flow, {real}", hydrogrid("flow", real), 1.5
    uncompressed = [*SAMPLE_FLOW.command, "--compress", "none"]
    yield "flow, sample", replace(SAMPLE_FLOW, command=uncompressed), 1.4
    yield "accumulate", hydrogrid("accumulate", dem, given="{flow}/direction.tif"), 1.5
    yield "watershed", _watershed(bench, dem), 2
    yield "streams", river_lines(dem), 3
    lakes = hydrogrid("lakes", bench.terrain("hills", 4096), compress=None, suffix="gpkg")
    yield "lakes", lakes, 2.5
    yield "dinf", hydrogrid("flow", dem, "--method", "dinf"), 1.6
    yield "mfd", hydrogrid("flow", dem, "--method", "mfd"), 2
    yield "cost, walking", hydrogrid("cost", dem, "--walk"), 1.5
    yield "cost, friction", hydrogrid("cost", bench.terrain("friction", 4096)), 1


def _watershed(bench: Bench, dem: Terrain) -> Entry:
    """Return the entry for the catchments of many gauges as a raster."""
    entry = hydrogrid("watershed", dem, "--snap", "0", given="{flow}")
    small = bench.gauges(dem._replace(size=min(dem.size, WARM_UP_SIZE)), _GAUGES)
    return replace(
        entry,
        command=[*entry.command, "--outlets", bench.gauges(dem, _GAUGES)],
        warm_up=("--outlets", small, "--cluster-size", "64"),  # of two tables, the last counts
    )
