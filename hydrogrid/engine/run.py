"""One run, from checking that it can be done to publishing its outputs and clearing up."""

import errno
import hashlib
import json
import math
import os
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from types import TracebackType
from typing import Any, Protocol, Self

import rasterio

from hydrogrid.compiled.cache_folders import kept_package_digest
from hydrogrid.engine import budget, machine
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.engine import Engine, RemoteWorkers
from hydrogrid.engine.progress import Progress
from hydrogrid.engine.publishing.open_files import rename
from hydrogrid.engine.publishing.output_file import BlockedError, InputFile, Output
from hydrogrid.engine.publishing.outputs import Outputs, check_apart, make_folders
from hydrogrid.engine.publishing.syncing import sync_file, sync_folder_and_parents
from hydrogrid.engine.workspace import Workspace
from hydrogrid.errors import DiskFullError, FetchError, HydrogridError, OutputError, SchedulerError
from hydrogrid.notices import quietly, status
from hydrogrid.options import PathLike, Settings
from hydrogrid.raster.source import Source
from hydrogrid.raster.survey import valid_share
from hydrogrid.sizes import format_size
from hydrogrid.store.blocks import BLOCK
from hydrogrid.store.shelf import Scratch
from hydrogrid.vector.access import LAYER
from hydrogrid.vector.writing.disk_room import FULL


class Input(Protocol):
    """Something that a run reads. A `Source` is one."""

    size: int
    identity: str | None
    paths: tuple[str, ...]
    """Its files. One of which it reads a single layer is given as "FILE|layername=NAME"."""


class Run:
    """A context manager. Inside, use `engine`; afterwards, `stats`.

    `parameters` and the inputs' identities must together decide the results: they make up the
    fingerprint by which an interrupted run is recognised. `output_bytes` is the least that the
    outputs will take.
    """

    engine: Engine

    def __init__(
        self,
        shape: tuple[int, int],
        needs: Needs,
        settings: Settings,
        inputs: Sequence[Input] = (),
        outputs: Mapping[str, PathLike | None] | None = None,
        parameters: Mapping[str, Any] | None = None,
        output_bytes: int = 0,
    ) -> None:
        self.shape, self.needs, self.settings, self.inputs = shape, needs, settings, list(inputs)
        self.outputs = Outputs(outputs or {}, settings.layer, settings.sync)
        self._output_bytes = output_bytes
        self.stats: dict[str, Any] = {}
        self.kept_bytes = 0
        """The size of results that are handed over without a file. Add to it, for the stats."""
        self.fingerprint: str | None = None
        if self.outputs.by_name and all(item.identity for item in self.inputs):
            identities = [item.identity for item in self.inputs]
            facts = identities, parameters, settings.layer, kept_package_digest()
            self.fingerprint = hashlib.sha256(ascii(facts).encode()).hexdigest()[:32]
        self._workspace = Workspace(settings.scratch, self.outputs)
        self._stack = ExitStack()
        self._start = time.perf_counter()
        self._resumed = self._under_way = False

    def __enter__(self) -> Self:
        try:
            self._begin()
        except BaseException as error:
            self._end(error)
            raise
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if error is None:
            try:
                self._finish()
            except BaseException as late:
                self._end(late)
                raise
        self._end(error)

    def memory_for_spare(self, spare: int) -> int:
        """Return a budget with which this run's plan would have so many bytes to spare."""
        return budget.memory_for_spare(self.shape, *self._planned, spare)

    def _begin(self) -> None:
        """Plan, claim the outputs, take up any earlier attempt's work, and make the engine."""
        settings, outputs = self.settings, self.outputs.by_name.values()
        sources = [item for item in self.inputs if isinstance(item, Source)]
        files = [file for item in self.inputs for file in _files(item)]
        self._resumed = self.outputs.were_interrupted()
        if settings.quiet:
            self._stack.enter_context(quietly())
        settings, remote = self._stack.enter_context(_connected(settings))
        self._planned = self.needs.reading(sources), settings
        plan = budget.plan(self.shape, *self._planned, self._workspace.exists())
        if settings.stats is not None:
            stats = Output(settings.stats)
            check_apart([*outputs, stats])
            stats.inspect(files, None)
        self.outputs.claim(files, self.fingerprint, settings.overwrite)

        for source in sources:
            self._stack.callback(source.close)
        self._stack.enter_context(rasterio.Env(GDAL_CACHEMAX=plan.block_cache))
        resuming = self._workspace.begin(
            self.fingerprint and f"{self.fingerprint} {plan.grid.side}"
        )
        self._resumed = resuming or any(output.is_complete(self.fingerprint) for output in outputs)
        for output in outputs:
            if not output.is_complete(self.fingerprint):
                output.discard()
        self._check_disk(plan.disk, sources)
        if plan.disk:
            self._workspace.folder()
        if self._resumed:
            status("Resuming an interrupted run from its finished work.")
        scratch = Scratch(self._workspace.folder, plan.room, resuming)
        self.engine = Engine(plan, scratch, Progress(settings.quiet), remote)
        self._stack.callback(self.engine.close)
        self._under_way = True

    def _check_disk(self, scratch_bytes: int, sources: list[Source]) -> None:
        """Refuse a run that cannot fit on the disk.

        Layers spend nothing on clusters with no valid cell, so their share is estimated if it would
        decide.
        """
        layers = min(self.needs.reading(sources).layers * math.prod(self.shape), scratch_bytes)
        shortage = self._shortage(scratch_bytes)
        if shortage and sources and not self._shortage(int(scratch_bytes - layers)):
            shortage = self._shortage(int(scratch_bytes - layers * (1 - valid_share(sources[0]))))
        if shortage:
            raise DiskFullError(f"{shortage} Make room, or put -o or --scratch on another disk.")

    def _shortage(self, scratch_bytes: int) -> str | None:
        """Return a sentence on which disk lacks how much, or None if all has room."""
        wanted = [(self._workspace.parent, scratch_bytes - self._workspace.written())]
        outputs = self.outputs.by_name.values()
        if outputs and not any(output.is_complete(self.fingerprint) for output in outputs):
            wanted.append((next(iter(outputs)).path.parent, self._output_bytes))
        totals: dict[int, int] = {}
        for folder, size in wanted:
            folder = next(path for path in (folder, *folder.parents) if path.exists())
            disk = folder.stat().st_dev
            totals[disk] = totals.get(disk, 0) + max(size, 0)
            if totals[disk] > (free := shutil.disk_usage(folder).free):
                folder = folder.parent if folder.name.endswith(".partial") else folder
                return (
                    f"This run needs {format_size(totals[disk])} of disk at {folder}, which has "
                    f"{format_size(free)} free."
                )
        return None

    def _finish(self) -> None:
        """Fill in the stats, and publish the outputs."""
        self.engine.close()
        outputs, traffic = self.outputs.by_name.values(), self.engine.scratch.traffic
        written = sum(output.size() for output in outputs)
        size = sum(item.size for item in self.inputs) + written + self.kept_bytes
        traffic.add(written=self.kept_bytes if self.engine.plan.room else 0, blocks=0)
        self.stats.update(
            cells=self.engine.grid.cells,
            seconds=time.perf_counter() - self._start,
            peak_memory=machine.peak_memory(),
            bytes_read=traffic.read,
            bytes_written=traffic.written,
            relative_io_volume=(traffic.read + traffic.written) / max(size, 1),
            block_size=BLOCK,
            block_transfers=traffic.blocks,
            phases=self.engine.progress.seconds,
            resumed=self._resumed,
            cluster_size=self.engine.grid.side,
            workers=self.engine.plan.workers,
        )
        for layer in filter(None, (output.layer for output in outputs)):
            self.stats.setdefault("layer", layer)
            # GDAL has its own SQLite, whose locks on an input in the same file ours cannot see.
            for source in self.inputs:
                if isinstance(source, Source):
                    source.close()
        self.outputs.publish()
        if outputs and not self.kept_bytes:
            self._workspace.shred(self.engine.plan.workers)
        if self.settings.stats is not None:
            writer = next((output.key for output in outputs), str(os.getpid()))
            _write_stats(Output(self.settings.stats).path, self.stats, writer, self.settings.sync)

    def _end(self, error: BaseException | None) -> None:
        """Clear up, and word a failure of the disk for the user.

        Scratch is kept for another attempt, unless the run is done or the user's mistake.
        """
        self._stack.close()
        full = isinstance(error, OSError) and error.errno in FULL
        outputs = self.outputs.by_name.values()
        if self._under_way:
            passing = isinstance(error, BlockedError | DiskFullError | FetchError | SchedulerError)
            stopped = passing or (error is not None and not isinstance(error, HydrogridError))
            keep = stopped and self.fingerprint is not None
            keep = keep and (
                full
                or self._workspace.exists()
                or any(output.is_complete(self.fingerprint) for output in outputs)
            )
        else:  # refused at the door: an earlier attempt's work is not ours to throw away
            keep = self._resumed
        for output in outputs if keep and self._under_way else ():
            if not output.is_complete(self.fingerprint):
                with suppress(OSError):
                    output.discard()
        self._workspace.release(keep, error is None and (not outputs or self.kept_bytes > 0))
        self.outputs.release(keep)
        if isinstance(error, OSError):
            place = Path(os.fsdecode(error.filename)).parent if error.filename else "the output"
            if full:
                then = "run the same command again to resume" if keep else "try again"
                limit = ", or a file has reached its size limit" * (error.errno == errno.EFBIG)
                raise DiskFullError(
                    f"The disk is full at {place}{limit}. Make room, and {then}."
                ) from error
            raise OutputError(f"Files at {place} cannot be used: {error.strerror}.") from error


@contextmanager
def _connected(settings: Settings) -> Iterator[tuple[Settings, RemoteWorkers | None]]:
    """Yield the settings with defaults that suit the scheduler's workers, if any, and those."""
    if settings.scheduler is None:
        yield settings, None
        return
    from hydrogrid.engine.remote.scheduler import Remote

    with closing(Remote(settings.scheduler)) as remote:
        yield remote.fitted(settings), remote


def _files(item: Input) -> list[InputFile]:
    if isinstance(item, Source):
        return [InputFile(path, None) for path in item.paths]
    return [InputFile(*path.partition(LAYER)[::2]) for path in item.paths]


def _write_stats(path: Path, stats: dict[str, Any], writer: str, sync: bool) -> None:
    """Write the stats.

    They are staged under the name of `writer`, so a rerun clears up after a kill.
    """
    make_folders(path.parent)
    staged = path.with_name(f".{path.name[:200]}.{writer}")
    try:
        staged.write_text(json.dumps(stats, indent=2) + "\n")
        if sync:
            sync_file(staged)
        rename(staged, path)
        if sync:
            sync_folder_and_parents(path.parent)
    finally:
        staged.unlink(missing_ok=True)
