"""Dividing the memory budget, before any work starts."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from hydrogrid.engine import machine
from hydrogrid.errors import BudgetError
from hydrogrid.options import Settings
from hydrogrid.raster.formats.geotiff import TILE_SIDE
from hydrogrid.raster.source import Source
from hydrogrid.sizes import format_size
from hydrogrid.store.grid import LARGEST_SIDE, Grid

MIB = 2**20
RESUMABLE_CELLS = 2**26
"""Above this, layers go to disk even if they would fit in memory, so that a killed run resumes."""
USUAL_SIDES = (512, 256, 128, 64)
"""Cluster sizes for steps that name none of their own, best first."""

_KERNELS = 24 * MIB  # machine code loaded from the cache, and libraries' tables
_PROCESS = 208 * MIB  # Python, numpy, GDAL, PROJ and LLVM, before any work
_DASK = 64 * MIB  # what a worker, or a client, holds besides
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
    """For each boundary cell of the four quadrants in one merge. A quarter as much is set aside
    for storing the summaries of every boundary cell."""
    cluster: float = 0
    """For each cluster, in memory throughout."""
    fixed: int = 0
    """Whatever else must be in memory."""
    sides: tuple[int, ...] = USUAL_SIDES
    """Cluster sizes to choose from, best first."""
    block: int = 0
    """The largest block that an input makes us decode at once."""
    rim: float = 0
    """For each boundary cell of every cluster, in memory while the step runs."""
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
        )

    def beside(self, held: float) -> "Needs":
        """Return the needs of a step whose derived layer is read by a task that already holds
        `held` bytes for each cell. The layer's work runs inside that task, so the two add up."""
        return replace(self, task=self.task + held)

    def reading(self, sources: Sequence[Source]) -> "Needs":
        """Return these needs with what it takes to read some rasters."""
        cells = [source.band.dtype.itemsize + source.band.masked for source in sources]
        pairs = list(zip(sources, cells, strict=True))
        return replace(
            self,
            layers=self.layers + sum(cell for source, cell in pairs if source.striped),
            block=max([self.block, *(math.prod(source.block) * cell for source, cell in pairs)]),
        )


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


def least_memory(shape: tuple[int, int], needs: Needs, side: int | None, dask: bool = False) -> int:
    """Return the least budget that `plan` accepts, and a little, since processes vary in size."""
    return _baseline(dask) + min(_least(grid, needs) for grid in _grids(shape, needs, side)) + MIB


def stored_bytes(grid: Grid, needs: Needs) -> int:
    """Return the room for the layers, the copies of their boundaries, and all summaries."""
    boundary_cells = grid.count * min(2 * sum(grid.cluster_shape), grid.side**2)
    return int(needs.layers * (grid.cells + boundary_cells) + needs.boundary / 4 * boundary_cells)


def output_bytes(grid: Grid) -> int:
    """Return a worker's room for output on its way: tiles being encoded, or waiting their turn."""
    side = max(grid.side, TILE_SIDE)
    return 32 * min(side, grid.rows) * min(side, grid.cols)


def plan(shape: tuple[int, int], needs: Needs, settings: Settings, on_disk: bool = False) -> Plan:
    """Return the cluster size, the number of workers and the division of what memory is left.

    The cluster size never depends on the number of workers, so neither do results.
    """
    memory = settings.memory or machine.available_memory() // 2
    dask = settings.scheduler is not None
    free = memory - _baseline(dask)
    side = settings.cluster_size or _roomy_side(shape, needs, free)
    fitting = (g for g in _grids(shape, needs, side) if _least(g, needs) <= free)
    if (grid := next(fitting, None)) is None:
        least = format_size(least_memory(shape, needs, settings.cluster_size, dask))
        given = "" if settings.memory else " (half of what is available)"
        size = f" with clusters of {settings.cluster_size}" if settings.cluster_size else ""
        raise BudgetError(
            f"A memory budget of {format_size(memory)}{given} is too small for "
            f"{shape[0]:,} x {shape[1]:,} cells{size}. Give at least --memory {least}."
        )
    free -= _least(grid, needs)
    task, merge = _task_bytes(grid, needs), _merge_bytes(grid, needs)
    each = task + 3 * needs.block + MIB  # a worker has its own blocks and its own heap
    workers = min(settings.workers or machine.cores(), 1 + int(free * 0.8) // each)
    free -= (workers - 1) * each
    block_cache = min(free // 8, 16 * MIB * workers)
    free = int((free - block_cache) * 0.85)  # the rest is lost between allocations

    stored, elastic = stored_bytes(grid, needs), int(needs.elastic * grid.cells)
    on_disk |= dask or settings.scratch is not None
    on_disk |= grid.cells > RESUMABLE_CELLS or stored + elastic > free
    spare = free if on_disk else (free - stored + elastic) // 2
    return Plan(
        grid,
        workers,
        working=max(task, merge) + (workers - 1) * task,
        room=free - spare,
        spare=spare + _least_spare(grid),
        block_cache=block_cache + workers * (needs.block + MIB),
        disk=stored if on_disk else 0,
        boundary=needs.boundary,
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
    if not needs.roomy or math.prod(shape) < 48 * needs.roomy**2:
        return None
    grid = Grid(*shape, needs.roomy)
    return grid.side if _least(grid, needs) + 1.5 * _task_bytes(grid, needs) <= free else None


def _grids(shape: tuple[int, int], needs: Needs, side: int | None) -> list[Grid]:
    """Return the grids to choose from, best first."""
    whole = max(4, 1 << (max(shape) - 1).bit_length())  # one cluster of this size holds it all
    sides = [side] if side else needs.sides
    return [Grid(*shape, min(side, whole, LARGEST_SIDE)) for side in sides]


def _least(grid: Grid, needs: Needs) -> int:
    """Return the memory that one worker needs on a grid, with all layers on disk."""
    tables = int(grid.count * (48 + needs.cluster + needs.rim * grid.most_boundary_cells))
    working = max(_task_bytes(grid, needs), _merge_bytes(grid, needs))
    return needs.fixed + tables + working + _least_spare(grid) + 3 * needs.block + MIB


def _least_spare(grid: Grid) -> int:
    """Return enough to read a striped file a few rows at a time."""
    return 24 * grid.cols * min(grid.rows, 4)


def _task_bytes(grid: Grid, needs: Needs) -> int:
    height, width = grid.cluster_shape
    return int(needs.task * (height + 4) * (width + 4)) + output_bytes(grid)


def _merge_bytes(grid: Grid, needs: Needs) -> int:
    return int(needs.boundary * 8 * min(grid.shape)) if grid.count > 1 else 0
