"""Packing a task for another process.

A task is pickled with all that is bound to it, except that shelves go by name, and that a raster
which only this process can read is first copied to scratch.
"""

import io
import os
import pickle
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.engine.budget import Plan
from hydrogrid.engine.engine import Engine
from hydrogrid.raster.formats.array_source import ArraySource
from hydrogrid.raster.formats.file_source import DatasetSource, FileSource
from hydrogrid.raster.source import Cells, Source
from hydrogrid.store.cache import Cache
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.layer import assemble
from hydrogrid.store.logs import WorkerScratch
from hydrogrid.store.shelf import Scratch, Shelf

_LOCKS = {type(threading.Lock()): "Lock", type(threading.RLock()): "RLock"}


class Parcel(NamedTuple):
    """A pickled task, and what must be in place for it to run."""

    data: bytes
    shelves: dict[str, Shelf]
    """Those that the task can reach, by name."""
    files: dict[str, int]
    """The inputs that it opens, and their sizes."""


class Packer:
    """Packs the tasks of one run."""

    def __init__(self, plan: Plan, scratch: Scratch) -> None:
        self.plan, self.scratch = plan, scratch
        self._copies: dict[Source, _CopiedSource] = {}

    def pack(self, task: Callable[[Any], Any]) -> Parcel:
        """Return a task as a parcel.

        If it holds something that cannot leave this process, pickle's error is raised.
        """
        pickler = _Pickler(self, stream := io.BytesIO())
        pickler.dump(task)
        return Parcel(stream.getvalue(), pickler.shelves, pickler.files)

    def copy(self, source: Source) -> Source:
        if source not in self._copies:
            self._copies[source] = _CopiedSource(source, self.scratch, self.plan.grid.side)
        return self._copies[source]


def unpack(data: bytes, engine: Engine) -> Any:
    """Return a parcel's task, with the worker's own engine and scratch in place of the sender's."""
    return _Unpickler(data, engine).load()


class _Pickler(pickle.Pickler):
    def __init__(self, packer: Packer, stream: io.BytesIO) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self._packer = packer
        self.shelves: dict[str, Shelf] = {}
        self.files: dict[str, int] = {}

    def persistent_id(self, item: Any) -> str | None:
        scratch = self._packer.scratch
        if item is scratch or item is scratch.traffic:
            return "scratch" if item is scratch else "traffic"
        return "engine" if isinstance(item, Engine) and item.scratch is scratch else None

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Shelf) and item.scratch is self._packer.scratch:
            self.shelves[item.name] = item
            return WorkerScratch.shared, (item.scratch, item.name)
        if isinstance(item, Scratch):
            raise pickle.PicklingError("it reads the scratch of another run")
        if isinstance(item, Cache):  # each of a worker's threads gets one
            item.empty()
            return Cache, (item.shelf, item.room // self._packer.plan.workers)
        if isinstance(item, Source):
            if _only_here(item):
                return _itself, (self._packer.copy(item),)
            self.files |= {
                path: os.path.getsize(path) for path in item.paths if os.path.isabs(path)
            }
        if type(item) in _LOCKS:
            return _new_lock, (_LOCKS[type(item)],)
        return NotImplemented


class _Unpickler(pickle.Unpickler):
    def __init__(self, data: bytes, engine: Engine) -> None:
        super().__init__(io.BytesIO(data))
        scratch = engine.scratch
        self._ours = {"engine": engine, "scratch": scratch, "traffic": scratch.traffic}

    def persistent_load(self, name: str) -> Any:
        return self._ours[name]


def _itself(item: Any) -> Any:
    return item


def _new_lock(kind: str) -> Any:
    return getattr(threading, kind)()


def _only_here(source: Source) -> bool:
    if isinstance(source, ArraySource | DatasetSource) or source.keeps is not None:
        return True
    relative = not all(map(os.path.isabs, source.paths))  # as in NETCDF:"dem.nc":elevation
    return isinstance(source, FileSource) and (relative or "/vsimem/" in source.name)


class _CopiedSource(Source):
    """A copy in scratch of a raster that only this process can read, such as an array."""

    def __init__(self, source: Source, scratch: Scratch, side: int) -> None:
        self.name, self.georeference = source.name, source.georeference
        self.band, self.size = source.band, source.size
        self._grid = Grid(*source.georeference.shape, side)
        self._values, self._masks = scratch.shelf("copied values"), scratch.shelf("copied masks")
        for cluster in range(self._grid.count):
            values, masked = source.read(self._grid.box(cluster))
            self._values[cluster] = (values,)
            if self.band.masked:
                self._masks[cluster] = (np.zeros(values.shape, bool) if masked is None else masked,)

    def read(self, box: Box) -> Cells:
        values = assemble(self._grid, lambda at: self._values[at][0], box, self.band.dtype)
        if not self.band.masked:
            return Cells(values)
        return Cells(values, assemble(self._grid, lambda at: self._masks[at][0], box, bool))
