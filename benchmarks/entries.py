"""What can be timed: hydrogrid, a peer, or any other command."""

import shutil
import subprocess
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

from benchmarks.terrain import CHECKOUT, Terrain

HYDROGRID = (sys.executable, "-m", "hydrogrid")
RASTERS = (sys.executable, str(Path(__file__).with_name("rasters.py")))
RUN_PEER = str(Path(__file__).with_name("run_peer.py"))


@dataclass(frozen=True)
class Entry:
    """One row of a table.

    In `command` and `env`, {input} stands for the terrain's file, {flow} for its flow folder,
    {source} for the X,Y where cost distance starts, and {out} for a folder that is empty at the
    start of each run.
    """

    label: str
    command: Sequence[str]
    terrain: Terrain | None = None
    env: dict[str, str] = field(default_factory=dict)
    memory: str | None = None
    """A budget such as 512M, which the peak is checked against."""
    warm_up: Sequence[str] | None = ()
    """Arguments to add for the warm-up run, or None to do without one."""


SAMPLE_FLOW = Entry(
    "hydrogrid flow jacksboro.tif",
    [*HYDROGRID, "flow", str(CHECKOUT / "sample_dems/jacksboro.tif"), "-o", "{out}/flow"],
)


def hydrogrid(
    job: str,
    terrain: Terrain,
    *options: str,
    compress: str | None = "none",
    memory: str | None = None,
    given: str = "{input}",
    suffix: str = "tif",
) -> Entry:
    """`hydrogrid JOB GIVEN -o OUT OPTIONS`. With `compress=None`, the default compression."""
    options += ("--compress", compress) if compress else ()
    options += ("--memory", memory) if memory else ()
    output = "{out}" if job == "flow" else f"{{out}}/result.{suffix}"
    source = ["--source", "{source}"] if job == "cost" else []
    return Entry(
        " ".join(["hydrogrid", job, *options]),
        [*HYDROGRID, job, given, "-o", output, *source, *options],
        terrain,
        memory=memory,
        # Many clusters, so that the kernels that join them are compiled too.
        warm_up=() if "--cluster-size" in options else ("--cluster-size", "64"),
    )


def river_lines(dem: Terrain, given: str = "{flow}") -> Entry:
    """`streams` as a GeoPackage."""
    options = "--threshold", "1000"
    return hydrogrid("streams", dem, *options, compress=None, given=given, suffix="gpkg")


def before_and_now(entry: Entry, before: str) -> list[Entry]:
    """An entry for the hydrogrid that the interpreter `before` has installed, and for ours."""
    return [
        replace(
            entry,
            label=f"{entry.label}, {when}",
            command=[python, "-P", *entry.command[1:]],  # so that neither imports the checkout
            env=entry.env | {"PYTHONPATH": ""},
        )
        for when, python in (("before", before), ("now", sys.executable))
    ]


class Peer(NamedTuple):
    name: str
    module: str | None
    """What its interpreter must be able to import. None for the GRASS programs."""
    jobs: tuple[str, ...]


PEERS = {
    "richdem": Peer("RichDEM", "richdem", ("flow", "dinf", "fill", "rain")),
    "topotoolbox": Peer("TopoToolbox", "topotoolbox", ("flow", "fill")),
    "pyflwdir": Peer("pyflwdir", "pyflwdir", ("flow", "streams")),
    "surtgis": Peer("surtgis", "surtgis", ("flow",)),
    "whitebox": Peer("Whitebox Workflows", "whitebox_workflows", ("flow", "cost")),
    "skimage": Peer("scikit-image", "skimage", ("cost",)),
    "overflow": Peer("Overflow", "overflow", ("flow", "fill")),
    "watershed": Peer("GRASS r.watershed", None, ("flow",)),
    "terraflow": Peer("GRASS r.terraflow", None, ("flow",)),
    "grass": Peer("GRASS r.cost", None, ("cost",)),
}


def peer(key: str, job: str, terrain: Terrain, interpreters: Sequence[str]) -> Entry | None:
    """The job in a peer, by the first interpreter that has it. None if it is not installed."""
    name, module, _ = PEERS[key]
    if module is None:
        python, version = sys.executable if shutil.which("grass") else None, ""
    else:
        found = ((python, _version(python, module)) for python in interpreters)
        python, version = next(((python, v) for python, v in found if v), (None, ""))
    if python is None:
        return None
    given = "{flow}/direction.tif" if job == "streams" else "{input}"
    command = [python, RUN_PEER, job, key, given, "{out}"]
    warm_up = None if key == "overflow" else ()  # it compiles anew in every process
    return Entry(f"{name} {version}".strip(), command, terrain, warm_up=warm_up)


@cache
def _version(python: str, module: str) -> str:
    """The version of the distribution that provides a module, or "" if there is none."""
    script = (
        "import importlib.metadata as m, sys;"
        "print(m.version(m.packages_distributions()[sys.argv[1]][0]))"
    )
    asked = subprocess.run([python, "-c", script, module], capture_output=True, text=True)
    return asked.stdout.strip()
