"""From a DEM to its filled surface, by way of `--burn`, `--voids`, `--breach` and `--sinks`.

What an option needs is imported only when it is given.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import Needs
from hydrogrid.engine.run import Input
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.fill import fill
from hydrogrid.hydrology.gaps import Gaps
from hydrogrid.jobs.heights import deliver_filled, metres_per_number, read_heights
from hydrogrid.jobs.job import Job
from hydrogrid.notices import notice
from hydrogrid.options import Settings, choice, real_number, whole_number
from hydrogrid.raster.source import Source
from hydrogrid.raster.validity import working_dtype
from hydrogrid.store.layer import DerivedLayer, Layer, StoredLayer

if TYPE_CHECKING:
    from hydrogrid.jobs.marks import Burning, Sinks


class Surface(NamedTuple):
    """Heights are stored numbers that grow with height."""

    original: Layer
    filled: Layer
    """A bridged void has the level of the water that crosses it."""
    sinks: Layer | None
    bridged: Gaps | None
    """The DEM's invalid cells, if `filled` has a level for some of them."""


@dataclass(frozen=True)
class Conditioning:
    sinks: "Sinks | None" = None
    bridge: bool = False
    burning: "Burning | None" = None
    breach: int = 0

    @classmethod
    def of(
        cls,
        dem: Source,
        settings: Settings,
        sinks: Any,
        voids: str,
        burn: Any,
        burn_depth: float | None,
        breach: int | None,
        point_crs: Any,
    ) -> "Conditioning":
        bridge = choice("--voids", voids, ("drain", "bridge")) == "bridge"
        steps = 0 if breach is None else whole_number("--breach", breach, least=0)
        if (burn is None) != (burn_depth is None):
            raise OptionError(
                "--burn and --burn-depth go together: the lines, and the metres to lower them by."
            )
        if sinks is None and burn is None:
            return cls(bridge=bridge, breach=steps)
        from hydrogrid.jobs.marks import Burning, Sinks

        burning = None
        if burn is not None:
            burning = Burning.of(dem, burn, metres_given("--burn-depth", burn_depth), point_crs)
        marked = None if sinks is None else Sinks.of(dem, sinks, point_crs, settings.resample)
        return cls(marked, bridge, burning, steps)

    @property
    def parameters(self) -> dict[str, Any]:
        """None for what is not in use."""
        return {
            "sinks": self.sinks is not None or None,
            "voids": "bridge" if self.bridge else None,
            "burn_depth": self.burning and self.burning.metres,
            "breach": self.breach or None,
        }

    @property
    def inputs(self) -> list[Input]:
        return [part.input for part in (self.sinks, self.burning) if part]

    def filled_dtype(self, dem: Source) -> np.dtype:
        return working_dtype(dem.band.dtype) if self.burning else dem.band.dtype

    def needs(self, dem: Source, plain: Needs, settings: Settings) -> Needs:
        """From what the same job takes without conditioning."""
        dtype, needs = working_dtype(dem.band.dtype), plain
        layers = dtype.itemsize * (self.bridge + bool(self.breach)) + (self.sinks is not None)
        if self.breach:
            from hydrogrid.hydrology.breaching import RESERVED_REACH, window_bytes

            side, needs = settings.cluster_size or needs.sides[0], replace(needs, roomy=0)
            window = window_bytes(
                dem.georeference.shape, side, dtype, min(self.breach, RESERVED_REACH)
            )
            needs = replace(needs, fixed=needs.fixed + window, layers=needs.layers + 2)
        return replace(needs, layers=needs.layers + layers)

    def fill(self, job: Job, keep_original: bool = False, metres: float = 0) -> Surface:
        """With `keep_original`, the DEM is stored so that it is cheap to read again. Give the
        `metres_per_number` if they are known, so that their notice comes once."""
        engine, gaps = job.engine, Gaps(job.engine)
        heights = original = read_heights(job)
        if surveyed := keep_original or self.bridge:
            heights = original = _stored(job, original, gaps)
        if self.burning:
            heights = self.burning.lower(heights, metres or metres_per_number(job))
        bridged = None
        if self.bridge and gaps.any():
            from hydrogrid.hydrology.voids import Voids

            heights, bridged = Voids(engine, gaps).bridged(heights), gaps
        if self.breach:
            heights = engine.store("ground", heights)
        sinks = self.sinks.mark(job, heights) if self.sinks else None
        if self.breach:
            from hydrogrid.hydrology.breaching import breach

            heights = breach(engine, heights, sinks, self.breach)
        filled = fill(engine, heights, sinks, None if surveyed else gaps)
        job.check_input()
        if not self.bridge and gaps.any():
            _notice_voids(job, gaps)
        return Surface(original, filled, sinks, bridged)

    def deliver(self, job: Job, surface: Surface) -> None:
        """As the output "filled"."""
        filled = surface.filled
        if surface.bridged:
            compute = partial(_without_voids, filled, surface.bridged)
            filled = DerivedLayer(filled.grid, filled.dtype, np.nan, compute)
        deliver_filled(job, filled, floating=self.burning is not None)


def metres_given(flag: str, value: Any) -> float:
    if not 0 <= (metres := float(real_number(flag, value))) < math.inf:
        raise OptionError(f"{flag} is {metres:g}. Give a depth in metres, from 0 up.")
    return metres


def _stored(job: Job, heights: Layer, gaps: Gaps) -> Layer:
    stored = job.engine.layer("DEM", heights.dtype, np.nan)
    job.engine.map("read DEM", partial(_store, heights, stored, gaps), writes=[stored, gaps.shelf])
    return stored


def _store(heights: Layer, stored: StoredLayer, gaps: Gaps, cluster: int) -> None:
    cells = heights.read(cluster)
    gaps.note(cluster, cells)
    stored.write(cluster, cells)


def _without_voids(filled: Layer, gaps: Gaps, cluster: int) -> Array:
    cells = filled.read(cluster)
    return np.where(gaps.read(cluster), np.nan, cells) if gaps.count(cluster) else cells


def _notice_voids(job: Job, gaps: Gaps) -> None:
    from hydrogrid.hydrology.voids import Voids

    if cell := Voids(job.engine, gaps).first_cell():
        notice(
            f"{job.source.name} has enclosed voids, the first at row {cell[0]}, column {cell[1]}, "
            "and water drains away into them. To let rivers cross them, give --voids bridge to "
            "flow, fill or lakes."
        )
