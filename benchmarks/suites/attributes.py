"""The suite for the columns that describe catchments."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.entries import HYDROGRID, Entry
from benchmarks.report import Table
from benchmarks.suites import suite

_COLUMNS = (
    *("--describe", "--summarize", "ground={input}"),
    *("--classes", "code={flow}/direction.tif"),  # changes from cell to cell more than land cover
)


@suite
def attributes(bench: Bench) -> Iterator[Table]:
    """Basins with --describe, --summarize and --classes on hills 16384 in 512M, against without."""
    dem, memory = bench.terrain("hills", 16384), bench.options.memory or "512M"
    lines = ("--longest-path", "{out}/paths.gpkg")
    ways = {
        "basins, .csv": ("basins.csv", ()),
        "basins, .csv with all columns": ("basins.csv", _COLUMNS),
        "basins, .gpkg with all columns and paths": ("basins.gpkg", (*_COLUMNS, *lines)),
    }
    entries = [
        Entry(
            f"hydrogrid {label}",
            [*HYDROGRID, "basins", "{flow}", "-o", f"{{out}}/{name}", *options, "--memory", memory],
            dem,
            memory=memory,  # which the race checks the peak against
            warm_up=("--cluster-size", "64"),
        )
        for label, (name, options) in ways.items()
    ]
    yield bench.race("attributes", entries)
