"""The suite for the first run after installing, when no kernel is in the cache."""

import sys
from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.entries import HYDROGRID, Entry
from benchmarks.report import Check, Table
from benchmarks.suites import suite
from benchmarks.terrain import CHECKOUT

_EMPTY_CACHE = {"NUMBA_CACHE_DIR": "{out}/kernels"}


@suite
def first_run(bench: Bench) -> Iterator[Table]:
    """flow with an empty kernel cache, against the version in --before; and hydrogrid compile."""
    dems = {
        "int16, one cluster": [str(CHECKOUT / "sample_dems/jacksboro.tif")],
        "float32, many clusters": ["{input}", "--cluster-size", "128"],
    }
    for sort, words in dems.items() if bench.options.before else ():
        pair = [  # with -P, each imports the hydrogrid that it has installed
            Entry(
                f"first flow, {sort}, {when}",
                [python, "-P", *HYDROGRID[1:], "flow", *words, "-o", "{out}/flow"],
                terrain=bench.terrain("hills", 1024) if "{input}" in words else None,
                env=_EMPTY_CACHE,
                warm_up=None,
            )
            for when, python in (("before", bench.options.before), ("now", sys.executable))
        ]
        table = bench.race(f"first flow, {sort}", pair)
        before, now = table.rows
        if not before.failure and not now.failure:
            gain = before.seconds / now.seconds
            table.checks.append(Check(gain >= 2.5, f"{sort}: at least 2.5 times as quick"))
        yield table
    everything = Entry("hydrogrid compile", [*HYDROGRID, "compile"], env=_EMPTY_CACHE, warm_up=None)
    yield bench.race("compile", [everything])
