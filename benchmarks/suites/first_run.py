"""The suite for the first run after installing, when no kernel is in the cache."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.entries import HYDROGRID, Entry, before_and_now
from benchmarks.report import Table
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
        first = Entry(
            f"first flow, {sort}",
            [*HYDROGRID, "flow", *words, "-o", "{out}/flow"],
            terrain=bench.terrain("hills", 1024) if "{input}" in words else None,
            env=_EMPTY_CACHE,
            warm_up=None,
        )
        table = bench.race(first.label, before_and_now(first, bench.options.before))
        table.check_gain(1, 0, 2.5)
        yield table
    everything = Entry("hydrogrid compile", [*HYDROGRID, "compile"], env=_EMPTY_CACHE, warm_up=None)
    yield bench.race("compile", [everything])
