"""A job that reads only the clusters of a flow folder that its outlets or sources need.

Once a search has found those, they become the engine's grid, and every step runs on them as it
would on the whole raster. If they are most of the raster, or too many to merge at once, the job
takes the whole raster instead. The results are the same either way.
"""

import hashlib
from collections.abc import Callable, Collection
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import stored_bytes
from hydrogrid.engine.ingest import Reader
from hydrogrid.errors import BudgetError
from hydrogrid.hydrology.products.catchments.search import Cells, Search, TooWideError
from hydrogrid.hydrology.products.swallowing import Swallowing
from hydrogrid.jobs.inputs.directions import SWALLOWING_TAG
from hydrogrid.jobs.inputs.drainage import Drainage
from hydrogrid.jobs.inputs.drainage_job import DrainageJob
from hydrogrid.jobs.inputs.places import values_of_cells
from hydrogrid.jobs.job import OnZeros
from hydrogrid.raster import encodings
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import Validity
from hydrogrid.store.grid import Box, Grid
from hydrogrid.store.layer import DerivedLayer
from hydrogrid.store.neighbours import INVALID, LEAVES
from hydrogrid.store.part import Part

_STAND_IN = 4096  # the side of the raster that is planned for, if the real one is beyond the budget
_PER_BOUNDARY_CELL = 2
"""Times `Needs.boundary`: in a part every boundary cell is at a seam, in a quadrant half are."""


class LocalJob(DrainageJob):
    """A `DrainageJob` that can be narrowed to a `Part`, before any of its layers is asked for.

    Give `everywhere` if it has to read or write the whole raster anyway.
    """

    def __init__(self, command: str, drainage: Drainage, *, everywhere: bool, **rest: Any) -> None:
        super().__init__(command, drainage, **rest)
        self.local = not everywhere and _can_be_searched(drainage)
        """Whether it still keeps to the clusters that it needs."""
        self._whole_refused: BudgetError | None = None
        self._whole_disk: Callable[[], None] = lambda: None

    @property
    def may_swallow(self) -> bool:
        """Whether water may end in an enclosed void, for all that the folder tells."""
        direction = self.drainage.direction
        denied = direction is not None and direction.band.tags.get(SWALLOWING_TAG) == "no"
        return not (denied or self.drainage.bridged)

    @property
    def has_areas(self) -> bool:
        """Whether `areas` are read from the folder, and so need no cluster upstream."""
        return self.drainage.has_counts and not self.lengths.on_ellipsoid

    def look_at(self, positions: Collection[int]) -> None:
        """Keep to the clusters at these positions for now. Only what the folder has may be read."""
        if self.local and len(positions) > self._most_clusters:
            self.widen()
        if self.local:
            self._use(Part(self._whole, positions))

    def valid_at(self, rows: Array, cols: Array) -> Array:
        """Return whether each of some cells has a direction. The job must `look_at` them."""
        if not self.local:
            return np.asarray(values_of_cells(self.directions, rows, cols) != INVALID)
        grid = self.engine.grid
        codes = DerivedLayer(grid, np.uint8, INVALID, lambda at: self._codes(grid.box(at)))
        return np.asarray(values_of_cells(codes, rows, cols) != INVALID)

    def narrow(
        self, seeds: Cells, positions: Collection[int], grow: Callable[[Search], None]
    ) -> None:
        """Keep to the clusters that `grow` adds to a `Search` from the seeds at these positions."""
        if not self.local:
            return
        try:
            search = Search(self.engine, self._codes, seeds, positions, self._most_clusters)
            grow(search)
        except TooWideError:
            self.widen()
            return
        self._use(part := search.part)
        if self.engine.plan.disk:
            share = stored_bytes(self._whole, self.needs) * part.count // self._whole.count
            super()._check_disk(share, [])

    def widen(self) -> None:
        """Take the whole raster after all, if the memory and the disk allow that."""
        if self._whole_refused:
            raise self._whole_refused
        if self.local:
            self.local = False
            self._use(self._whole)
            self._whole_disk()

    @cached_property
    def swallowing(self) -> Swallowing | None:
        """As for any `DrainageJob`. On a part it holds where `Search.add_voids` has been."""
        return None if self.local and not self.may_swallow else super().swallowing

    def check_input(self, on_zeros: OnZeros | None = None) -> None:
        """Check what was read. A part does not show whether zeros line the raster's edge."""
        super().check_input((lambda *_: None) if self.local else on_zeros)

    def _begin(self) -> None:
        """Plan for the whole raster. If that does not fit the budget, a part still may."""
        shape = self.shape
        try:
            super()._begin()
        except BudgetError as refusal:
            if not self.local or max(shape) <= _STAND_IN:
                raise
            self._whole_refused = refusal
            self.shape = min(shape[0], _STAND_IN), min(shape[1], _STAND_IN)
            try:
                super()._begin()
            except BudgetError:
                raise refusal from None
        self._whole = Grid(*shape, self.engine.grid.side)
        if self.local:
            self._use(self._whole)

    def _check_disk(self, scratch_bytes: int, sources: list[Source]) -> None:
        """Put the check off until it is known how many clusters the job takes."""
        self._whole_disk = partial(super()._check_disk, scratch_bytes, sources)
        if not self.local:
            self._whole_disk()

    @cached_property
    def _most_clusters(self) -> int:
        plan, whole = self.engine.plan, self._whole
        each = _PER_BOUNDARY_CELL * plan.boundary * max(whole.most_boundary_cells, 1)
        fitting = int((plan.working + plan.spare) // each)
        return fitting if self._whole_refused else min(fitting, whole.count // 2)

    @cached_property
    def _codes(self) -> Cells:
        source, encoding = self.drainage.direction, self.drainage.encoding
        assert source and encoding
        return partial(_read_codes, Reader(self.engine, source), encoding.name)

    def _use(self, grid: Grid) -> None:
        """Make this the engine's grid. What is stored for it is kept apart from any other's."""
        engine = self.engine
        engine.grid, engine.plan = grid, replace(engine.plan, grid=grid)
        engine.scratch.prefix = ""
        if isinstance(grid, Part):
            digest = hashlib.sha256(grid.positions.tobytes()).hexdigest()[:16]
            engine.scratch.prefix = f"part {digest} "
        for layer in ("stored_accumulation", "counts", "areas"):
            vars(self).pop(layer, None)


def _can_be_searched(drainage: Drainage) -> bool:
    """Return whether the directions are D8 codes as `flow` wrote them, which need no check.

    TauDEM's codes do not show where water leaves into a void, and so serve only if it never does.
    """
    source, encoding = drainage.direction, drainage.encoding
    if not (drainage.from_flow and source and encoding) or drainage.angles or encoding.assumed:
        return False
    tags = source.band.tags
    plain = encoding.name != "taudem" or tags.get(SWALLOWING_TAG) == "no"
    in_strips = source.striped and source.georeference.shape[1] > 256  # a `Reader` cuts it whole
    return plain and tags.get("HYDROGRID_COMMAND") == "flow" and not in_strips


def _read_codes(reader: Reader, encoding: str, box: Box) -> Array:
    """Return a box of directions. A value that is no code is left for the job's own reading."""
    source = reader.source
    codes = encodings.decode(Validity(source.band, source.name).floats(reader.read(box)), encoding)
    codes[codes == encodings.UNKNOWN] = LEAVES
    return codes
