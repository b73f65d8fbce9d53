"""Suites for routing, its products and cost distance: speed, memory, scale and start-up."""

import shlex
import sys
from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.entries import HYDROGRID, PEERS, RASTERS, SAMPLE_FLOW, Entry, hydrogrid, river_lines
from benchmarks.report import Table
from benchmarks.suites import suite
from benchmarks.terrain import Terrain

WORST_DEMS = ("hills", "flat", "spiral", "serpentine", "noise")


@suite
def flow(bench: Bench) -> Iterator[Table]:
    """Fill, D8 and accumulation on hills and steps 8192, against RichDEM."""
    for kind in ("hills", "steps"):
        dem = bench.terrain(kind, 8192)
        ours = [
            hydrogrid("flow", dem, compress=compress, memory=bench.options.memory)
            for compress in ("none", None)
        ]
        yield bench.race(f"flow, {kind}", ours + bench.peers("flow", dem, "richdem"))


@suite
def peers(bench: Bench) -> Iterator[Table]:
    """Flow, river lines and cost at 4096, against every installed peer."""
    for job, kind in (("flow", "hills"), ("streams", "hills"), ("cost", "friction")):
        terrain = bench.terrain(kind, 4096)
        ours = [hydrogrid(job, terrain, compress=compress) for compress in ("none", None)]
        if job == "streams":
            ours = [river_lines(terrain, given="--direction={flow}/direction.tif")]
        every = [key for key, known in PEERS.items() if job in known.jobs]
        yield bench.race(f"{job}, {terrain}", ours + bench.peers(job, terrain, *every))


@suite
def dinf(bench: Bench) -> Iterator[Table]:
    """D-infinity and MFD on hills 8192, against RichDEM's D-infinity."""
    dem, memory = bench.terrain("hills", 8192), bench.options.memory
    ours = [hydrogrid("flow", dem, "--method", name, memory=memory) for name in ("dinf", "mfd")]
    yield bench.race("dinf", ours + bench.peers("dinf", dem, "richdem"))


@suite
def dinf_memory(bench: Bench) -> Iterator[Table]:
    """D-infinity and MFD on hills 16384 in 512M."""
    dem, memory = bench.terrain("hills", 16384), bench.options.memory or "512M"
    ours = [hydrogrid("flow", dem, "--method", name, memory=memory) for name in ("dinf", "mfd")]
    yield bench.race("dinf memory", ours)


@suite
def products(bench: Bench) -> Iterator[Table]:
    """Each raster product and plot, from the flow folder of hills 16384 in 512M, against flow."""
    dem, memory = bench.terrain("hills", 16384), bench.options.memory or "512M"
    jobs = [
        ("basins",),
        ("watershed", "--outlet", "{source}"),
        ("streams", "--threshold", "1000"),
        ("hand", "--threshold", "1000"),
        ("length", "--upstream"),
        ("length", "--downstream"),
        ("twi",),
        ("index",),
    ]
    entries = [hydrogrid(job, dem, memory=memory) for job in ("flow", "lakes", "slope")]
    entries += [hydrogrid(job, dem, *rest, memory=memory, given="{flow}") for job, *rest in jobs]
    plot = [*HYDROGRID, "plot", "{flow}", "-o", "{out}/map.png"]
    yield bench.race("products", [*entries, Entry("hydrogrid plot", plot, dem, memory="1G")])


@suite
def fill(bench: Bench) -> Iterator[Table]:
    """Filling alone on hills 8192, against RichDEM and TopoToolbox."""
    dem = bench.terrain("hills", 8192)
    ours = hydrogrid("fill", dem, memory=bench.options.memory)
    yield bench.race("fill", [ours, *bench.peers("fill", dem, "richdem", "topotoolbox")])


@suite
def cost(bench: Bench) -> Iterator[Table]:
    """Cost distance from the centre of friction 4096, against Whitebox."""
    friction = bench.terrain("friction", 4096)
    ours = hydrogrid("cost", friction, memory=bench.options.memory)
    yield bench.race("cost", [ours, *bench.peers("cost", friction, "whitebox")])


@suite
def memory(bench: Bench) -> Iterator[Table]:
    """Flow on hills 16384 in 512M, against the default budget; the rasters must be the same."""
    dem = bench.terrain("hills", 16384)
    tight = hydrogrid("flow", dem, memory=bench.options.memory or "512M")
    table = bench.race("memory", [hydrogrid("flow", dem), tight], keep=True)
    bench.check(table, "same", *table.rows)
    yield table


@suite
def cost_memory(bench: Bench) -> Iterator[Table]:
    """Cost distance on friction 16384 in 512M."""
    friction = bench.terrain("friction", 16384)
    tight = hydrogrid("cost", friction, memory=bench.options.memory or "512M")
    yield bench.race("cost memory", [tight])


@suite
def startup(bench: Bench) -> Iterator[Table]:
    """--help, and flow on a sample DEM."""
    yield bench.race("startup", [Entry("hydrogrid --help", [*HYDROGRID, "--help"]), SAMPLE_FLOW], 1)


@suite
def workers(bench: Bench) -> Iterator[Table]:
    """Flow on hills 16384 with two workers, against one; and the same for a pure kernel."""
    dem = bench.terrain("hills", 16384)
    entries = [hydrogrid("flow", dem, "--workers", n, memory=bench.options.memory) for n in "21"]
    kernel = [sys.executable, "-m", "benchmarks.pure_kernel"]
    entries += [Entry(f"two copies of a kernel, threads: {n}", [*kernel, n]) for n in "21"]
    yield bench.race("workers", entries)


@suite
def worst(bench: Bench) -> Iterator[Table]:
    """The worst terrains at 4096: four DEMs against hills, and the maze against friction."""
    for job, kinds in [("flow", WORST_DEMS), ("cost", ("friction", "maze"))]:
        terrains = [bench.terrain(kind, 4096) for kind in kinds]
        entries = [hydrogrid(job, terrain, memory=bench.options.memory) for terrain in terrains]
        yield bench.race(f"worst terrain, {job}", entries)


@suite
def worst_memory(bench: Bench) -> Iterator[Table]:
    """The four worst DEMs at 16384 in 512M, against hills."""
    dems, memory = [bench.terrain(k, 16384) for k in WORST_DEMS], bench.options.memory or "512M"
    yield bench.race("worst memory", [hydrogrid("flow", dem, memory=memory) for dem in dems])


@suite
def scale(bench: Bench) -> Iterator[Table]:
    """Time per cell on hills 2048 to 32768 in 1G, against 8192; all water must leave."""
    largest = bench.options.size or 32768
    dems = [Terrain("hills", max(largest // part, 1)) for part in (16, 8, 4, 2, 1)]
    entries = [hydrogrid("flow", dem, memory=bench.options.memory or "1G") for dem in dems]
    table = bench.race("scale", entries, baseline=2, keep=True)
    for row in table.rows:
        bench.check(table, "balance", row)
    yield table


@suite
def striped(bench: Bench) -> Iterator[Table]:
    """Flow on hills 8192 from a striped input, against a tiled one; both are deflated."""
    dems = [bench.terrain("hills", 8192, layout) for layout in ("tiled-deflate", "striped-deflate")]
    entries = [hydrogrid("flow", dem, memory=bench.options.memory) for dem in dems]
    table = bench.race("striped", entries, keep=True)
    bench.check(table, "same", *table.rows)
    yield table


@suite
def floor(bench: Bench) -> Iterator[Table]:
    """Only reading hills 8192 and writing three uncompressed rasters, against flow."""
    dem = bench.terrain("hills", 8192)
    files = Entry("rasterio: read one, write three", [*RASTERS, "floor", "{input}", "{out}"], dem)
    yield bench.race("floor", [files, hydrogrid("flow", dem, memory=bench.options.memory)])


@suite
def custom(bench: Bench) -> Iterator[Table]:
    """Each --command, on --terrain at 4096."""
    terrain = bench.terrain(bench.options.terrain, 4096)
    entries = [Entry(text, shlex.split(text), terrain) for text in bench.options.command]
    yield bench.race("custom", entries)
