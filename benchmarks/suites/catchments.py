"""Suites for catchment studies: one gauge on a large raster, many gauges, and a tight budget."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.bench import WARM_UP_SIZE, Bench
from benchmarks.entries import HYDROGRID, Entry, before_and_now, hydrogrid
from benchmarks.report import Check, Table
from benchmarks.suites import suite
from benchmarks.terrain import Terrain

_MANY = 10_000
_DESCRIBED = ("--describe", "--longest-path", "{out}/paths.gpkg")


def _entry(
    bench: Bench, label: str, dem: Terrain, count: int, *words: str, given: str = "{flow}"
) -> Entry:
    """Return the command that starts `label`, for so many gauges. `words` start with its output."""
    job, (output, *options) = label.split()[0].rstrip(","), words
    flag = "--sources" if job == "trace" else "--outlets"
    command = [*HYDROGRID, job, given, "-o", f"{{out}}/{output}", flag, bench.gauges(dem, count)]
    small = bench.gauges(dem._replace(size=min(dem.size, WARM_UP_SIZE)), count)
    warm_up = (flag, small, "--cluster-size", "64")  # of two tables, the last counts
    return Entry(f"hydrogrid {label}", [*command, *options], dem, warm_up=warm_up)


def _check_time(table: Table, row: int, base: int, most: float) -> None:
    ours, theirs = table.rows[row], table.rows[base]
    if not (ours.failure or theirs.failure):
        times = ours.seconds / theirs.seconds
        text = f"{ours} takes {times:.2f} times as long as {theirs}, of at most {most:g}"
        table.checks.append(Check(times <= most, text))


@suite
def one_catchment(bench: Bench) -> Iterator[Table]:
    """A catchment of about 25,000 cells from a flow folder: hills 16384 against hills 2048."""
    large = bench.terrain("hills", 16384)
    entries = [
        _entry(bench, "watershed, one gauge", dem, 1, "a.gpkg")
        for dem in (Terrain("hills", min(2048, large.size // 2)), large)
    ]
    table = bench.race("one catchment", entries)
    _check_time(table, 1, 0, 1.3)
    yield table


@suite
def gauges(bench: Bench) -> Iterator[Table]:
    """10,000 gauges on hills 8192 with --describe --longest-path, against flow in --before."""
    dem = bench.terrain("hills", 8192)
    flow = hydrogrid("flow", dem)
    if bench.options.before:
        flow = before_and_now(flow, bench.options.before)[0]
    entries = [
        _entry(bench, f"watershed, from the {name}", dem, _MANY, "a.csv", *_DESCRIBED, given=given)
        for name, given in {"folder": "{flow}", "DEM": "{input}"}.items()
    ]
    table = bench.race("gauges", [flow, *entries])
    _check_time(table, 1, 0, 2)
    yield table


@suite
def catchments_memory(bench: Bench) -> Iterator[Table]:
    """Whole catchments of 10,000 gauges, snapping by area, and trace, on hills 16384 in 512M."""
    dem, memory = bench.terrain("hills", 16384), bench.options.memory or "512M"
    by_area = ("--snap", "300m", "--snap-area", "area", "--skip-bad")
    ways = {
        "watershed, by area, described": (_MANY, "a.csv", *by_area, *_DESCRIBED),
        "watershed --whole, described": (_MANY, "a.gpkg", "--whole", *_DESCRIBED),
        "trace, many lines": (_MANY, "a.gpkg"),
        "trace, one profile": (1, "a.csv"),
    }
    entries = [
        replace(_entry(bench, label, dem, count, *words, "--memory", memory), memory=memory)
        for label, (count, *words) in ways.items()
    ]
    yield bench.race("catchments memory", entries)
