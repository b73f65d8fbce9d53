"""The ground that `cost_distance` crosses: friction, heights to walk on, or both."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.ingest import InputLayer, scaled, stored_number
from hydrogrid.engine.run import Input
from hydrogrid.errors import InputError, OptionError
from hydrogrid.jobs.doubts import check_header_of_heights
from hydrogrid.jobs.inputs.places import Places, values_at
from hydrogrid.jobs.inputs.second_rasters import open_beside, report_cover
from hydrogrid.jobs.inputs.travel.friction_tables import FrictionTable, read_friction_table
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.options import Settings
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.resampling import ResampledSource
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import DerivedLayer, Layer, LazyLayer, StoredLayer
from hydrogrid.vector.points import Points

_LISTED = 12  # missing classes that an error names


class Ground(NamedTuple):
    """A surface, once it is read."""

    layers: tuple[Layer, ...]
    """Stored: metres of height if it is walked on, and then the friction if there is any."""
    barrier: str
    """What a message calls a barrier, before "of" and the main raster's name."""

    @property
    def passable(self) -> Layer:
        """The layer that is NaN at every barrier."""
        return self.layers[-1]

    def require_passable(self, points: Points) -> None:
        """Refuse the first point that lies on a barrier."""
        points.require_valid(~np.isnan(values_at(self.passable, points)), self.barrier)


@dataclass(frozen=True)
class Surface:
    """The rasters and the table that say what each step costs, opened and checked."""

    main: Source
    walk: bool
    toward: bool
    second: Source | None
    """The friction, if `main` is a DEM."""
    table: FrictionTable | None

    @classmethod
    def of(
        cls,
        raster: RasterLike,
        walk: bool,
        toward: bool,
        second: RasterLike | None,
        table: Any,
        settings: Settings,
    ) -> "Surface":
        if toward and not walk:
            raise OptionError(
                "--toward needs --walk. Without it a step costs the same both ways: leave it out."
            )
        if second is not None and not walk:
            raise OptionError(
                "--friction slows a walk on a DEM, so it needs --walk. "
                "Without a DEM, give the friction as the only raster."
            )
        if table is not None and walk and second is None:
            raise OptionError(
                "With --walk, --table turns the classes of --friction into friction. "
                "Give that raster too."
            )
        classes = None if table is None else read_friction_table(table)
        main, beside = open_main(raster, settings, codes=bool(classes) and not walk), None
        if second is not None:
            keep: Any = "nearest" if classes else "mean"
            beside = open_beside(main, second, "frictions", settings.resample, keep)
        return cls(main, bool(walk), bool(toward), beside, classes)

    @property
    def planes(self) -> int:
        """How many values each cell has."""
        return 1 if self.second is None else 2

    @property
    def parameters(self) -> dict[str, Any]:
        """What the outputs' tags say of the options that were given."""
        given = {"toward": self.toward, "friction": self.second, "table": self.table}
        return {name: True for name, value in given.items() if value}

    @property
    def inputs(self) -> list[Input | None]:
        """The inputs beside the main one."""
        table = self.table
        return [self.second, Places.of(table.name, table[1:]) if table else None]

    @property
    def needs(self) -> Needs:
        """A cell takes up to six float64s while it is read, scaled and checked, and eight if it is
        resampled. Each plane is stored."""
        band = self.main.band
        narrow = (band.scale, band.offset) == (1, 0) and np.can_cast(band.dtype, np.float32)
        if self.second is not None:
            return Needs(task=64, layers=16)
        return Needs(task=48, layers=4 if narrow and not (self.walk or self.table) else 8)

    def read(self, job: Job, local: bool) -> Ground:
        """Return the stored layers.

        For a `local` search on one plain raster, a cluster is read only when the search reaches it.
        """
        if not self.walk:
            given = job.floats(self.main)
            if self.table:
                return Ground((_read_classes(job, given, self.table, None),), "a barrier")
            return Ground((_kept(job, _friction(given, None), local),), "a barrier")
        check_header_of_heights(self.main, job.settings)
        heights = scaled(job.floats())
        if (metres := job.metres_per_height) != 1:
            heights = DerivedLayer(
                heights.grid, np.float64, np.nan, partial(_heights, metres, heights)
            )
        heights = _kept(job, heights, local and self.second is None)
        if self.second is None:
            return Ground((heights,), "a barrier")
        given = job.floats(self.second)
        if self.table:
            friction = _read_classes(job, given, self.table, heights)
        else:
            friction = job.engine.store("friction", _friction(given, heights))
        if isinstance(self.second, ResampledSource):
            report_cover(job, given, heights, "The others are barriers.")
        return Ground((heights, friction), f"a barrier of {self.second.name} or")


def _kept(job: Job, values: Layer, local: bool) -> Layer:
    """Return the main raster's values, stored now or, for a `local` search, when first needed."""
    if local:
        return LazyLayer(values, job.engine.layer("surface", values.dtype, np.nan))
    stored = job.engine.store("surface", values)
    job.check_input()
    return stored


def _heights(metres: float, values: Layer, cluster: int) -> Array:
    return values.read(cluster).astype(np.float64) * metres


def _friction(given: InputLayer, heights: Layer | None) -> Layer:
    """Return a raster's friction, which is NaN also where there are `heights` and they are."""
    values = scaled(given)
    return DerivedLayer(
        values.grid, values.dtype, np.nan, partial(_checked, given, values, heights)
    )


def _checked(given: InputLayer, values: Layer, heights: Layer | None, cluster: int) -> Array:
    """Return a cluster's friction. If resampled, it is the mean over the part that has a value."""
    friction, source = values.read(cluster), given.source
    if isinstance(source, ResampledSource):
        cover = given.covered(cluster)
        friction = friction / np.where(cover > 0, cover, np.nan)
    if (negative := friction < 0).any():
        box, (row, col) = values.grid.box(cluster), np.argwhere(negative)[0]
        fix = "give it as --nodata" if heights is None else "set the raster's nodata tag to it"
        raise InputError(
            f"{source.name} has a negative friction, {friction[row, col]:g} at "
            f"{source.georeference.place(box.row + row, box.col + col)}. "
            f"If that marks a barrier, {fix}."
        )
    return _barred(friction, heights, cluster)


def _barred(friction: Array, heights: Layer | None, cluster: int) -> Array:
    """Return a cluster's friction, with NaN where it has no height."""
    if heights is None:
        return friction
    return np.where(np.isnan(heights.read(cluster)), friction.dtype.type(np.nan), friction)


def _read_classes(
    job: Job, given: InputLayer, table: FrictionTable, heights: Layer | None
) -> Layer:
    """Return the stored friction of a raster's classes, and refuse those that the table lacks.

    All of it is read, so that one error names them all, however far a search would go.
    """
    band = given.source.band
    numbers = np.array([stored_number(band, value) for value in table.classes], given.dtype)
    order, friction = np.argsort(numbers), job.engine.layer("friction cells", np.float64, np.nan)
    task = partial(_look_up, given, numbers[order], table.frictions[order], heights, friction)
    found = job.engine.map("friction", task, writes=[friction])
    missing = np.empty(0, given.dtype)
    for cluster in range(given.grid.count):
        for more in found[cluster]:
            missing = np.union1d(missing, more)[: _LISTED + 1]
    if len(missing):
        # Imported late, since it brings kernels that nothing else here needs.
        from hydrogrid.jobs.inputs.columns.classes import class_words

        words = ", ".join(class_words(missing[:_LISTED], band)) + " and more" * (
            len(missing) > _LISTED
        )
        raise InputError(
            f"{table.name} lacks the class{'es' * (len(missing) > 1)} {words} of "
            f"{given.source.name}. Give every class a row, with an empty friction for a barrier."
        )
    job.check_input()
    return friction


def _look_up(
    given: Layer,
    numbers: Array,
    frictions: Array,
    heights: Layer | None,
    stored: StoredLayer,
    cluster: int,
) -> Arrays:
    """Store a cluster's friction, and return the first of its classes that are not in `numbers`."""
    cells = given.read(cluster)
    places = numbers[:-1].searchsorted(cells)
    known = numbers[places] == cells
    stored.write(cluster, _barred(np.where(known, frictions[places], np.nan), heights, cluster))
    missing = cells[~known & ~np.isnan(cells)]
    return (np.unique(missing)[: _LISTED + 1].copy(),) if missing.size else ()
