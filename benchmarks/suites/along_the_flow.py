"""Suites for what is carried along the flow or stands beside it: losses, `upstream` and floods."""

from collections.abc import Iterator
from dataclasses import replace

from benchmarks.bench import Bench
from benchmarks.entries import Entry, hydrogrid
from benchmarks.report import Table
from benchmarks.suites import suite

_STREAMS = ("--threshold", "1000")
_LEVEL = ("--level", "600")  # about a quarter of the hills lie lower


@suite
def along_the_flow(bench: Bench) -> Iterator[Table]:
    """Losses by each method, upstream and floods on hills 16384 in 512M, against flow."""
    dem, memory = bench.terrain("hills", 16384), bench.options.memory or "512M"
    stages = bench.options.work / "stages.csv"
    stages.parent.mkdir(parents=True, exist_ok=True)
    stages.write_text("id,stage\n" + "".join(f"{link},{link / 4}\n" for link in range(1, 21)))

    def entry(job: str, *options: str, given: str = "{input}", suffix: str = ".tif") -> Entry:
        raster = hydrogrid(job, dem, *options, memory=memory, given=given)
        command = [word.replace("result.tif", f"result{suffix}") for word in raster.command]
        label = raster.label.replace(str(stages), stages.name)
        return replace(raster, command=command, label=label + f" ({suffix})" * (suffix != ".tif"))

    losses = ("--loss", "0.001", "--retention", "0.5")
    entries = [entry("flow")]
    entries += [entry("flow", "--method", name, *losses) for name in ("d8", "dinf", "mfd")]
    entries += [
        entry("upstream", "--values", "{input}", "--stat", stat, given="{flow}")
        for stat in ("mean", "max")
    ]
    for suffix in (".tif", ".gpkg"):
        entries.append(entry("flood", *_LEVEL, suffix=suffix))
        entries.append(entry("flood", "--stage", "5", *_STREAMS, given="{flow}", suffix=suffix))
    entries.append(entry("flood", "--stage", str(stages), *_STREAMS, given="{flow}"))
    yield bench.race("along the flow", entries)  # which checks each peak against the budget
