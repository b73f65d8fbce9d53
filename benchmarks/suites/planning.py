"""The suite for cost distance as planners use it."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.bench import Bench
from benchmarks.entries import hydrogrid
from benchmarks.report import Table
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
    ways = {
        "": (),
        " --toward": ("--toward",),
        " --toward --friction --table": cover,
        " with all options": (*cover, *trip, "--corridor", "{out}/corridor.tif"),
    }
    entries = []
    for label, options in ways.items():
        entry = hydrogrid("cost", dem, "--walk", *options, memory=memory)
        entries.append(replace(entry, label=f"hydrogrid cost --walk{label}"))
    yield bench.race("planning", entries)
