"""The suite for cost distance as planners use it."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.bench import Bench
from benchmarks.entries import hydrogrid
from benchmarks.report import Check, Table
from benchmarks.suites import suite
from benchmarks.terrain import CELL_METRES, NORTH, WEST

_CODES = (0, 1, 2, 4, 8, 16, 32, 64, 128)  # as classes, they change more often than land cover
_CORNER = f"{WEST + 8.5 * CELL_METRES},{NORTH - 8.5 * CELL_METRES}"


@suite
def planning(bench: Bench) -> Iterator[Table]:
    """Cost --walk with --toward, --friction, --table and --corridor on hills 16384 in 512M."""
    dem, memory = bench.terrain("hills", 16384), bench.options.memory or "512M"
    classes, destinations = (bench.options.work / name for name in ("classes.csv", "corner.csv"))
    classes.parent.mkdir(parents=True, exist_ok=True)
    rows = [f"{code},{1 + rank / 4}" for rank, code in enumerate(_CODES)]
    classes.write_text("\n".join(["class,friction", *rows]))
    destinations.write_text(f"name,x,y\ncorner,{_CORNER}\n")
    cover = ("--toward", "--friction", "{flow}/direction.tif", "--table", str(classes))
    trip = ("--destinations", str(destinations), "--path", "{out}/path.gpkg")
    ways = {  # each with the most time that it may take, in plain walks
        "": ((), None),
        " --toward": (("--toward",), 1.25),
        " --toward --friction --table": (cover, 2.5),
        " with all options": ((*cover, *trip, "--corridor", "{out}/corridor.tif"), 6),
    }
    entries = []
    for label, (options, _) in ways.items():
        entry = hydrogrid("cost", dem, "--walk", *options, memory=memory)
        entries.append(replace(entry, label=f"hydrogrid cost --walk{label}"))
    table = bench.race("planning", entries)
    plain = table.rows[0]
    for row, (_, most) in zip(table.rows, ways.values(), strict=True):
        if most and not (row.failure or plain.failure):
            within = row.seconds <= most * plain.seconds
            table.checks.append(Check(within, f"{row}: at most {most} times a plain walk"))
    yield table
