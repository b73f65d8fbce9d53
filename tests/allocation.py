"""What a job really allocates, step by step, beside what its `Needs` allow.

    usage = measure(lambda: hydrogrid.fill(dem, cluster_size=256))
    assert not usage.overruns(), usage

The job runs with one worker and with its layers on disk, where every read of a cluster allocates.
tracemalloc sees the arrays of numpy and of numba, though not what GDAL or GEOS allocate. Use
clusters of 256, so that Python's own objects are small beside the arrays.
"""

import math
import sys
import tracemalloc
from collections import Counter
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple
from unittest import mock

from numba.core.dispatcher import Dispatcher

from hydrogrid.compiled import loading
from hydrogrid.engine import budget, queue
from hydrogrid.engine.engine import Engine
from hydrogrid.engine.progress import Progress
from hydrogrid.engine.run import Run
from hydrogrid.raster.formats.geotiff import TiffLayout
from hydrogrid.raster.resampling import ResampledSource
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.disk import DiskFile, as_bytes

PYTHON_OBJECTS = 2**15
"""What a task may take beside its arrays. The plan sets aside a megabyte for each worker."""
RECORDS = 512
"""What a cluster may take on disk beside its arrays: records of where those lie, and surveys."""
SERIAL_PHASES = ("number the boundary", "pass messages", "order")
"""Those that run no tasks, and so have the tasks' memory for their buffers."""


class Step(NamedTuple):
    """The task of one phase that came nearest to what it was allowed."""

    phase: str
    kind: str
    """"task" on a cluster, "merge", "output" for encoding tiles, "sized" by `task_bytes`, or a
    "serial" phase as a whole."""
    peak: int
    allowed: float
    cells: int
    """Those of the cluster for a task, and the quadrants' boundary cells for a merge."""
    aside: int = 0
    """The part of `allowed` that does not come from the figure for each cell."""

    @property
    def per_cell(self):
        """The least figure in `Needs` that allows this peak."""
        return max(self.peak - PYTHON_OBJECTS - self.aside, 0) / max(self.cells, 1)


@dataclass
class Usage:
    needs: budget.Needs = None
    plan: budget.Plan = None
    steps: dict = field(default_factory=dict)
    files: Counter = field(default_factory=Counter)
    """The bytes in each scratch file, when together they took the most."""
    peak: int = 0
    """The most that the whole run had allocated, in tasks or between them."""
    memory: float = math.inf
    """What the budget left for that."""

    @property
    def stored(self):
        return self.files.total()

    @property
    def stored_allowed(self):
        grid = self.plan.grid
        more = int(self.needs.unreserved * grid.cells) + RECORDS * grid.count
        more += 0 if self.plan.holds_rim else budget.rim_bytes(grid, self.needs)
        return budget.stored_bytes(grid, self.needs) + more

    def most(self, kind):
        """Return the least `Needs.task` or `Needs.boundary` that allows each "task" or "merge"."""
        return max((step.per_cell for step in self.steps.values() if step.kind == kind), default=0)

    def overruns(self):
        """Return a line for each step that took more than it was allowed, and for the layers."""
        found = [
            f"{step.phase} ({step.kind}): {step.peak:,} bytes, of {step.allowed:,.0f} allowed"
            for step in self.steps.values()
            if step.peak > step.allowed + PYTHON_OBJECTS
        ]
        if self.stored > self.stored_allowed:
            found.append(f"layers: {self.stored:,} bytes, of {self.stored_allowed:,} allowed")
        if self.peak > self.memory:
            found.append(f"the whole run: {self.peak:,} bytes, of {self.memory:,} allowed")
        return found

    def __str__(self):
        cells = self.plan.grid.cells
        lines = [
            f"{step.phase:32}{step.kind:7}{step.per_cell:8.1f} of {step.allowed / step.cells:.1f}"
            for step in self.steps.values()
        ]
        lines += [f"  {name:37}{size / cells:8.2f}" for name, size in self.files.most_common(12)]
        lines.append(
            f"{'layers':39}{self.stored / cells:8.2f} of {self.stored_allowed / cells:.2f}"
        )
        return "\n".join(["bytes for each cell", *lines])


def planned(**changes):
    """Return a context in which every plan has these fields, such as `holds_rim=False`."""
    plan = budget.plan
    return mock.patch.object(budget, "plan", lambda *given: replace(plan(*given), **changes))


def measure(job, strict=False):
    """Call `job`, which makes one `Run`, and return its `Usage`.

    Loading a kernel or a module allocates far more than a task does, and so may Python when one of
    its own tables grows. So a job that loaded any is called again, as is one that overran, once.
    Give it `overwrite=True` if it writes a file.

    A `strict` run gets the least memory that it accepts, and must stay within that as a whole.
    Visits of the cluster queue count as tasks. And a task is charged for two of its results as
    well, since that many may wait their turn for each worker.
    """
    usage = _warm_usage(job, strict)
    return _warm_usage(job, strict) if usage.overruns() else usage


def _warm_usage(job, strict):
    for _ in range(3):
        meter, modules = _Meter(strict), len(sys.modules)
        with meter.watching():
            job()
        if not meter.loaded_kernel and len(sys.modules) == modules:
            return meter.usage
    raise AssertionError("The job loads kernels or modules every time that it runs.")


class _Meter:
    def __init__(self, strict):
        self.usage, self.loaded_kernel, self._strict = Usage(), False, strict
        self._run = self._task = None
        self._before = 0
        self._written, self._extents = Counter(), {}

    def watching(self):
        stack = ExitStack()
        for owner, name, watcher in (
            (Run, "__enter__", self._enter),
            (budget, "plan", self._plan),
            (Engine, "_results", self._results),
            (Progress, "phase", self._phase),
            (queue._Queue, "serve", self._serve),
            (TiffLayout, "encode", self._encode),
            (DiskFile, "write", self._write),
            (DiskFile, "empty", self._empty),
            (Dispatcher, "compile", self._compile),
            (loading, "load", self._compile),
        ):
            stack.enter_context(mock.patch.object(owner, name, _around(owner, name, watcher)))
        stack.callback(tracemalloc.stop)
        stack.callback(self._peak)
        return stack

    def _enter(self, enter, run):
        assert self._run is None, "The job makes more than one run."
        self._run = run
        if not self.loaded_kernel:
            tracemalloc.start()
        return enter(run)

    def _plan(self, plan, shape, needs, settings, on_disk=False):
        self.usage.needs = needs
        if self._strict:
            least = budget.least_memory(shape, needs, settings.cluster_size)
            settings, self.usage.memory = replace(settings, memory=least), least - budget._KERNELS
        self.usage.plan = plan(shape, needs, replace(settings, workers=1), True)
        return self.usage.plan

    def _compile(self, compile, *arguments):
        tracemalloc.stop()  # compiling under it takes minutes
        self.loaded_kernel = True
        return compile(*arguments)

    def _results(self, results, engine, phase, task, numbers, task_bytes, here):
        allowance = partial(self._allowance, phase, len(numbers), task_bytes)
        watched = partial(self._watch, task, allowance)
        return results(engine, phase, watched, numbers, task_bytes, here)

    @contextmanager
    def _phase(self, phase, progress, name, *arguments):
        with phase(progress, name, *arguments) as advance:
            if name not in SERIAL_PHASES or self._task is not None:
                yield advance
                return
            plan = self.usage.plan
            room = plan.spare + plan.working + self.usage.needs.fixed
            self._begin(Step(name, "serial", 0, room, plan.grid.side**2))
            try:
                yield advance
            finally:
                self._note()
                self._task = None

    def _begin(self, step):
        self._task = step
        self._peak()
        self._before = tracemalloc.get_traced_memory()[0]

    def _serve(self, serve, entries, visit):
        allowance = partial(self._allowance, "queue", 0, None)
        watched = partial(self._watch, lambda number: list(visit(number)), allowance)
        return serve(entries, watched if self._strict else visit)

    def _allowance(self, phase, count, task_bytes, number):
        grid, needs = self.usage.plan.grid, self.usage.needs
        if task_bytes is None or phase.startswith("write "):
            cells = (grid.cluster_shape[0] + 4) * (grid.cluster_shape[1] + 4)
            resampled = any(isinstance(item, ResampledSource) for item in self._run.inputs)
            resampling = 3 * needs.block * resampled  # other blocks are decoded inside GDAL
            return Step(phase, "task", 0, needs.task * cells + resampling, cells, resampling)
        if phase.endswith((" up", " down")):
            while grid.parent.count > count:
                grid = grid.parent
            cells = max(
                sum(len(boundary_shape(grid, child).cells) for child in grid.children(number)), 1
            )
            return Step(phase, "merge", 0, min(needs.boundary * cells, task_bytes), cells)
        room = needs.fixed if phase.startswith("breach") else task_bytes
        return Step(phase, "sized", 0, room, grid.side**2)

    def _watch(self, task, allowance, number):
        if self._task is not None:  # a step inside a task counts toward that task
            return task(number)
        self._begin(allowance(number))
        result = None
        try:
            result = task(number)
            return result
        finally:
            self._note(waiting=2 * _size(result) * self._strict)
            self._task = None

    def _encode(self, encode, layout, box, cells):
        """Before this, a task may use the room for output only to put clusters together."""
        if (step := self._task) is not None:
            grid = self.usage.plan.grid
            whole = cells.values.nbytes * (max(box.shape) > grid.side)
            self._task = step._replace(allowed=step.allowed + whole, aside=step.aside + whole)
            self._note()
            self._task = step._replace(
                kind="output", allowed=step.allowed + budget.output_bytes(grid)
            )
        return encode(layout, box, cells)

    def _note(self, waiting=0):
        step = self._task._replace(peak=self._peak() - self._before + waiting)
        known = self.usage.steps.setdefault((step.phase, step.kind), step)
        if (step.per_cell, step.peak) > (known.per_cell, known.peak):
            self.usage.steps[step.phase, step.kind] = step

    def _peak(self):
        """Return the peak since this was last called."""
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.reset_peak()
        self.usage.peak = max(self.usage.peak, peak)
        return peak

    def _write(self, write, file, offset, pieces):
        outputs = self._run.outputs.by_name.values() if self._run else ()
        if self._run and all(file.path != output.staged for output in outputs):
            length = sum(len(as_bytes(piece)) for piece in pieces)
            extents = self._extents.setdefault(file.path.name, {})
            if (growth := length - extents.get(offset, 0)) > 0:
                extents[offset] = length
                self._written[file.path.name] += growth
            end = max(file.size(), offset + length)  # a `Table` writes over itself at any offset
            self._written[file.path.name] = min(self._written[file.path.name], end)
            if self._written.total() > self.usage.stored:
                self.usage.files = self._written.copy()
        return write(file, offset, pieces)

    def _empty(self, empty, file):
        self._written.pop(file.path.name, None)
        self._extents.pop(file.path.name, None)
        return empty(file)


def _size(result):
    """Return the bytes in a task's result."""
    if isinstance(result, tuple | list):
        return sum(map(_size, result))
    return len(result) if isinstance(result, bytes) else getattr(result, "nbytes", 0)


def _around(owner, name, watcher):
    original = getattr(owner, name)
    return lambda *arguments, **keywords: watcher(original, *arguments, **keywords)
