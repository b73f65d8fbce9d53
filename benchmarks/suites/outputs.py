"""The suite for the forms in which rasters are written."""

import subprocess
import sys
from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.entries import hydrogrid
from benchmarks.report import Check, Table
from benchmarks.suites import suite

_VALIDATE = (
    "import sys; from rio_cogeo.cogeo import cog_validate;"
    "sys.exit(not all(cog_validate(path, strict=True)[0] for path in sys.argv[1:]))"
)


@suite
def outputs(bench: Bench) -> Iterator[Table]:
    """Flow --cog on hills 16384 in 512M, against plain GeoTIFFs; rio-cogeo must accept it."""
    dem, memory = bench.terrain("hills", 16384), bench.options.memory or "512M"
    entries = [
        hydrogrid("flow", dem, *options, compress=None, memory=memory)
        for options in ((), ("--cog",))
    ]
    table = bench.race("outputs", entries, keep=True)
    bench.check(table, "same", *table.rows)
    if not (cog := table.rows[1]).failure:
        files = sorted(cog.folder.glob("*.tif"))
        valid = not subprocess.run([sys.executable, "-c", _VALIDATE, *files]).returncode
        table.checks.append(Check(valid and len(files) == 3, f"{cog}: valid by rio-cogeo"))
    yield table
