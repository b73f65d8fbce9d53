"""Dividing the memory budget, before any work starts."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from numpy.typing import DTypeLike

from hydrogrid.engine import machine
from hydrogrid.errors import BudgetError
from hydrogrid.options import Settings
from hydrogrid.raster.formats.geotiff import TILE_SIDE
from hydrogrid.raster.source import Source
from hydrogrid.sizes import format_size
from hydrogrid.store.grid import LARGEST_SIDE, Box, Grid

MIB = 2**20
RESUMABLE_CELLS = 2**26
"""Above this, layers go to disk even if they would fit in memory, so that a killed run resumes."""
USUAL_SIDES = (512, 256, 128, 64)
"""Cluster sizes for steps that name none of their own, best first."""
LARGER_SIDES = (1024, 2048, 4096)
"""Those to go on with when a step's own make too many clusters, unless it insists on one size."""
CLUSTER_BYTES = 96
"""For each cluster: 22 bytes in the `Grid` of every level, 16 in that of an output's boxes, and up
to 41 in the list of tasks that a resumed run has left, or 24 while a `Grid` is sorted."""
TILE_BYTES = 128
"""For each tile of a GeoTIFF that is being written: its offset and length, and its mask's, in a
table and in the copies that make the header."""

_KERNELS = 24 * MIB  # machine code from the cache, libraries' tables, and recent junctions
_PROCESS = 208 * MIB  # Python, numpy, GDAL, PROJ and LLVM, before any work
_DASK = 64 * MIB  # what a worker, or a client, holds besides
_BLOCK_INDEX = 16  # libtiff keeps each block's offset and length, for each open file
_whole_process = False


@contextmanager
def covering_whole_process() -> Iterator[None]:
    """For the command: budgets include what the process already holds, not only its growth."""
    global _whole_process
    _whole_process = True
    try:
        yield
    finally:
        _whole_process = False


@dataclass(frozen=True)
class Needs:
    """What a step takes on the worst terrain, in bytes. A job adds up those of its steps.

    A step's `task` covers its own tasks, with the clusters of stored layers that they read, and one
    read of the layer that it returns.

    >>> both = Needs(task=40, layers=4) + Needs(task=24, layers=1)
    >>> both.task, both.layers
    (40, 5)
    """

    task: float = 0
    """For each cell of a cluster, while a task works on it."""
    layers: float = 0
    """For each cell of the raster, in all stored layers together."""
    boundary: float = 0
    """For each boundary cell of the four quadrants in one merge."""
    cluster: float = 0
    """For each cluster, in memory throughout."""
    fixed: int = 0
    """Whatever else must be in memory."""
    sides: tuple[int, ...] = USUAL_SIDES
    """Cluster sizes to choose from, best first."""
    block: int = 0
    """The largest block that an input makes us decode at once."""
    rim: float = 0
    """For each boundary cell of every cluster, while the step runs: in memory if the plan
    `holds_rim`, and else on disk."""
    roomy: int = 0
    """A cluster size that beats `sides`, given enough cells and memory for several workers."""
    unreserved: float = 0
    """For each cell of the raster, what lists such as a polygon's corners may add to `layers`.

    Only contrived terrain makes them that long, so no run is refused for lack of this room. What
    does not fit in memory goes to disk, and a run that fills the disk can be resumed.
    """

    elastic: float = 0
    """For each cell of the raster, the most that a step may want of the plan's `spare`.

    How much it does want depends on the terrain, so the step itself refuses when it finds out.
    Layers are kept in memory only if this fits beside them.
    """
    summaries: float = 0
    """For each boundary cell of every cluster, in stored summaries, if that is more than a quarter
    of `boundary`."""
    queue: float = 0
    """For each cluster, while the cluster queue runs: beside tasks, but never beside a merge."""
    index: int = 0
    """What each worker keeps to find the blocks of the inputs."""
    largest_side: int = LARGEST_SIDE
    """The largest cluster size that `fixed` allows for."""
    tile: int = 0
    """If not 0, clusters of this size or more read each block of every input whole, and alone."""

    @property
    def stored_summaries(self) -> float:
        """The bytes that are stored for each boundary cell of every cluster."""
        return max(self.summaries, self.boundary / 4)

    def __add__(self, other: "Needs") -> "Needs":
        """Return the needs of two steps that run one after the other.

        What a task or a merge takes is given back when it ends, so the larger counts. What is kept
        adds up. A step that names its own cluster sizes has the say, also over `roomy`.
        """
        named = [needs.sides for needs in (self, other) if needs.sides != USUAL_SIDES]
        sides = tuple(side for side in named[0] if side in named[-1]) if named else USUAL_SIDES
        if not sides:
            raise ValueError(f"No cluster size is in both {self.sides} and {other.sides}.")
        return Needs(
            task=max(self.task, other.task),
            layers=self.layers + other.layers,
            boundary=max(self.boundary, other.boundary),
            cluster=self.cluster + other.cluster,
            fixed=self.fixed + other.fixed,
            sides=sides,
            block=max(self.block, other.block),
            rim=max(self.rim, other.rim),
            roomy=0 if named else max(self.roomy, other.roomy),
            unreserved=self.unreserved + other.unreserved,
            elastic=max(self.elastic, other.elastic),
            summaries=max(self.summaries, other.summaries),
            queue=max(self.queue, other.queue),
            index=self.index + other.index,
            largest_side=min(self.largest_side, other.largest_side),
        )

    def beside(self, held: float) -> "Needs":
        """Return the needs of a step whose derived layer is read by a task that already holds
        `held` bytes for each cell. The layer's work runs inside that task, so the two add up."""
        return replace(self, task=self.task + held)

    def reading(self, sources: Sequence[Source]) -> "Needs":
        """Return these needs with what it takes to read some rasters."""
        cells = [source.band.dtype.itemsize + source.band.masked for source in sources]
        pairs, tiles = list(zip(sources, cells, strict=True)), list(map(_tile_side, sources))
        return replace(
            self,
            layers=self.layers + sum(cell for source, cell in pairs if source.striped),
            block=max([self.block, *(math.prod(source.block) * cell for source, cell in pairs)]),
            index=self.index + sum(map(_index_bytes, sources)),
            tile=max(tiles) if tiles and all(tiles) else 0,
        )


def _tile_side(source: Source) -> int:
    """Return the least cluster size that cuts no tile of a plain GeoTIFF, or 0 if there is none."""
    plain = getattr(source, "driver", None) == "GTiff" and source.bands == 1 and not source.striped
    corner = Box(0, 0, 1, 1)
    if not plain or source.band.masked or source.georeference.flip_box(corner) != corner:
        return 0
    return max(source.block) if all(side.bit_count() == 1 for side in source.block) else 0


def _index_bytes(source: Source) -> int:
    if getattr(source, "driver", None) != "GTiff":
        return 0
    return _BLOCK_INDEX * -(-source.georeference.cells // math.prod(source.block))


LARGE_CLUSTERS = Needs(roomy=1024)
"""For a job to add to its needs, if it runs faster in clusters of 1024 where those fit."""


def storing(dtype: DTypeLike) -> Needs:
    """Return the needs of keeping one more layer."""
    return Needs(layers=np.dtype(dtype).itemsize)


@dataclass(frozen=True)
class Plan:
    """How one run divides its budget."""

    grid: Grid
    workers: int
    working: int
    """Bytes for all running tasks together."""
    room: int
    """Bytes for stored layers. None of them is kept in memory if this is 0."""
    spare: int
    """Bytes that one step at a time may use for caches and buffers."""
    block_cache: int
    """Bytes for GDAL."""
    disk: int
    """Bytes of scratch, at most."""
    boundary: float
    """As in `Needs`."""
    holds_rim: bool
    """Whether there is memory for `Needs.rim`."""


def least_memory(shape: tuple[int, int], needs: Needs, side: int | None, dask: bool = False) -> int:
    """Return the least budget that `plan` accepts, and a little, since processes vary in size."""
    return _baseline(dask) + min(_least(grid, needs) for grid in _grids(shape, needs, side)) + MIB


def stored_bytes(grid: Grid, needs: Needs) -> int:
    """Return the room for the layers, the copies of their boundaries, and all summaries."""
    boundary_cells = grid.count * min(2 * sum(grid.cluster_shape), grid.side**2)
    return int(
        needs.layers * (grid.cells + boundary_cells) + needs.stored_summaries * boundary_cells
    )


def rim_bytes(grid: Grid, needs: Needs) -> int:
    """Return the room for `Needs.rim`."""
    return int(needs.rim * grid.count * grid.most_boundary_cells)


def output_bytes(grid: Grid) -> int:
    """Return a worker's room for output on its way: tiles being encoded, or waiting their turn."""
    side = max(grid.side, TILE_SIDE)
    return 32 * min(side, grid.rows) * min(side, grid.cols)


def tile_bytes(shape: tuple[int, int]) -> int:
    """Return the room for the table of tiles, while one band of a GeoTIFF is written."""
    return TILE_BYTES * Grid(*shape, TILE_SIDE).count


def largest_merge(grid: Grid) -> int:
    """Return the most boundary cells that the quadrants of one merge have, corners counted twice.

    Sides on the raster's edge are no boundary, so the root of a square has just four times its
    side, and no merge has more than eight times the raster's shorter side.
    """
    most, side = 0, grid.side
    while side < max(grid.shape):
        for (height, lying), (width, upright) in product(*(_pairs(n, side) for n in grid.shape)):
            most = max(most, lying * width + upright * height)
        side *= 2
    return most


def _pairs(length: int, side: int) -> Iterator[tuple[int, int]]:
    """Yield for the first two pairs of quadrants along one axis how long the pair is, and how many
    of their ends face another quadrant. No later pair has more of either."""
    for start in range(0, min(length, 4 * side), 2 * side):
        rest = length - start
        yield min(rest, 2 * side), (start > 0) + 2 * (rest > side) + (rest > 2 * side)


def plan(shape: tuple[int, int], needs: Needs, settings: Settings, on_disk: bool = False) -> Plan:
    """Return the cluster size, the number of workers and the division of what memory is left.

    The cluster size never depends on the number of workers, so neither do results.
    """
    memory = settings.memory or machine.available_memory() // 2
    dask = settings.scheduler is not None
    free = memory - _baseline(dask)
    side = settings.cluster_size or _roomy_side(shape, needs, free)
    if not (fitting := [g for g in _grids(shape, needs, side) if _least(g, needs) <= free]):
        least = format_size(least_memory(shape, needs, settings.cluster_size, dask))
        given = "" if settings.memory else " (half of what is available)"
        size = f" with clusters of {settings.cluster_size}" if settings.cluster_size else ""
        raise BudgetError(
            f"A memory budget of {format_size(memory)}{given} is too small for "
            f"{shape[0]:,} x {shape[1]:,} cells{size}. Give at least --memory {least}."
        )
    holding = [g for g in fitting if _least(g, needs) + rim_bytes(g, needs) <= free]
    # On disk a boundary cell costs a few block transfers, so the fewer there are the better.
    grid = holding[0] if holding else max(fitting, key=lambda g: g.side)
    spilled = 0 if holding else rim_bytes(grid, needs)
    free -= _least(grid, needs) + rim_bytes(grid, needs) - spilled
    task, merge = _task_bytes(grid, needs), _merge_bytes(grid, needs)
    each = task + _worker_bytes(needs)
    workers = min(settings.workers or machine.cores(), 1 + int(free * 0.8) // each)
    free -= (workers - 1) * each
    # Blocks that are read once are not worth the fresh pages that a cache takes.
    block_cache = 0 if 0 < needs.tile <= grid.side else min(free // 8, 16 * MIB * workers)
    free = int((free - block_cache) * 0.85)  # the rest is lost between allocations

    stored, elastic = stored_bytes(grid, needs), int(needs.elastic * grid.cells)
    on_disk |= dask or settings.scratch is not None or not holding
    on_disk |= grid.cells > RESUMABLE_CELLS or stored + elastic > free
    spare = free if on_disk else (free - stored + elastic) // 2
    return Plan(
        grid,
        workers,
        working=max(task, merge) + (workers - 1) * task,
        room=free - spare,
        spare=spare + _least_spare(grid),
        block_cache=block_cache + workers * (needs.block + MIB),
        disk=stored + spilled if on_disk else 0,
        boundary=needs.boundary,
        holds_rim=bool(holding),
    )


def memory_for_spare(shape: tuple[int, int], needs: Needs, settings: Settings, spare: int) -> int:
    """Return a budget, within a few percent of the least, whose plan has so many bytes `spare`."""
    memory = least_memory(shape, needs, settings.cluster_size, settings.scheduler is not None)
    memory += spare
    while plan(shape, needs, replace(settings, memory=memory)).spare < spare:
        memory += memory // 50
    return memory + memory // 50


def _baseline(dask: bool) -> int:
    """Return the memory that is taken before any work."""
    process = _PROCESS + dask * _DASK
    return _KERNELS + (max(process, machine.resident_memory()) if _whole_process else 0)


def _roomy_side(shape: tuple[int, int], needs: Needs, free: int) -> int | None:
    """Return `needs.roomy` if there are many such clusters and room for two tasks, else None."""
    if not 0 < needs.roomy <= needs.largest_side or math.prod(shape) < 16 * needs.roomy**2:
        return None
    grid = Grid(*shape, needs.roomy)
    return grid.side if _least(grid, needs) + 1.5 * _task_bytes(grid, needs) <= free else None


def _grids(shape: tuple[int, int], needs: Needs, side: int | None) -> list[Grid]:
    """Return the grids to choose from, best first."""
    whole = max(4, 1 << (max(shape) - 1).bit_length())  # one cluster of this size holds it all
    most = min(*shape, needs.largest_side)
    larger = [side for side in LARGER_SIDES if side <= most and len(needs.sides) > 1]
    sides = [side] if side else [*needs.sides, *larger]
    return [Grid(*shape, min(side, whole, LARGEST_SIDE)) for side in sides]


def _least(grid: Grid, needs: Needs) -> int:
    """Return the memory that one worker needs on a grid, with all layers and the rim on disk."""
    tables = int(grid.count * (CLUSTER_BYTES + needs.cluster))
    beside_tasks = max(int(grid.count * needs.queue), tile_bytes(grid.shape))
    working = max(_task_bytes(grid, needs) + beside_tasks, _merge_bytes(grid, needs))
    return needs.fixed + tables + working + _least_spare(grid) + _worker_bytes(needs)


def _worker_bytes(needs: Needs) -> int:
    """Return what a worker holds beside its task: its blocks, their index, and its own heap."""
    return 3 * needs.block + needs.index + MIB


def _least_spare(grid: Grid) -> int:
    """Return enough to read a striped file a few rows at a time."""
    return 24 * grid.cols * min(grid.rows, 4)


def _task_bytes(grid: Grid, needs: Needs) -> int:
    height, width = grid.cluster_shape
    return int(needs.task * (height + 4) * (width + 4)) + output_bytes(grid)


def _merge_bytes(grid: Grid, needs: Needs) -> int:
    return int(needs.boundary * largest_merge(grid))
