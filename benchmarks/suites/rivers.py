"""Suites for the river network: sub-catchments, mapped streams, and lengths along the flow."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.entries import HYDROGRID, Entry, hydrogrid
from benchmarks.report import Table
from benchmarks.suites import suite
from benchmarks.terrain import Terrain

_MAPPED = "{flow}/mapped.tif"


def _from_folder(words: str, suffix: str, dem: Terrain, memory: str) -> Entry:
    """`hydrogrid WORDS` on the terrain's flow folder, to an output with that suffix."""
    job, *options = words.split()
    output = ["-o", f"{{out}}/result{suffix}", "--compress", "none", "--memory", memory]
    label = f"hydrogrid {words} -o {suffix} --memory {memory}".replace("{flow}/", "")
    command = [*HYDROGRID, job, "{flow}", *options, *output]
    return Entry(label, command, dem, memory=memory, warm_up=("--cluster-size", "64"))


@suite
def rivers(bench: Bench) -> Iterator[Table]:
    """Sub-catchments, mapped streams and travel time on hills 16384 in 512M, against flow."""
    dem, memory = bench.terrain("hills", 16384), bench.options.memory or "512M"
    mapping = [*HYDROGRID, "streams", "{flow}", "--threshold", "1000", "-o", _MAPPED, "--overwrite"]
    weights = "--weights {flow}/accumulation.tif"
    outlet = "--outlet {source} --snap 200 --snap-threshold 5000"
    jobs = [
        ("subcatchments --threshold 1000", ".tif"),
        ("subcatchments --threshold 1000", ".gpkg"),
        ("subcatchments --threshold 100", ".csv"),
        ("streams --threshold 1000", ".gpkg"),
        ("subcatchments --threshold 1000 --describe", ".csv"),
        (f"subcatchments --threshold 100 {outlet}", ".gpkg"),
        (f"streams --threshold 100 {outlet}", ".gpkg"),
        (f"subcatchments --streams {_MAPPED}", ".tif"),
        (f"streams --streams {_MAPPED}", ".tif"),
        (f"hand --streams {_MAPPED}", ".tif"),
        ("length --to-stream --threshold 1000", ".tif"),
        (f"length --upstream {weights}", ".tif"),
        (f"length --to-stream --streams {_MAPPED} {weights}", ".tif"),
    ]
    entries = [
        hydrogrid("flow", dem, memory=memory),
        Entry("hydrogrid streams --threshold 1000 -o mapped.tif", mapping, dem),  # for those below
        *(_from_folder(words, suffix, dem, memory) for words, suffix in jobs),
    ]
    yield bench.race("rivers", entries)  # which checks each peak against its budget
