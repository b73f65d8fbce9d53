"""The ways of routing water over a filled surface, and what each one delivers."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from hydrogrid.engine.budget import Needs
from hydrogrid.errors import OptionError
from hydrogrid.graph.forests.subtree_sums import Known
from hydrogrid.hydrology.routing import accumulation
from hydrogrid.hydrology.routing.flats import Flats
from hydrogrid.jobs.inputs.conditioning import Surface
from hydrogrid.jobs.inputs.directions import deliver_directions
from hydrogrid.jobs.inputs.weighting import Amounts, Weighting
from hydrogrid.jobs.job import Job
from hydrogrid.options import D8_ENCODINGS, METHODS, choice, real_number
from hydrogrid.raster.encodings import ANGLES, angle_band, direction_band
from hydrogrid.store.layer import Layer

if TYPE_CHECKING:
    from hydrogrid.hydrology.routing.losses import Losses


@dataclass(frozen=True)
class Method:
    """D8, D-infinity or MFD, with the exponent of MFD and the codes in which D8 is written."""

    name: str
    exponent: float
    encoding: str

    @classmethod
    def of(cls, name: str, exponent: float = 1.1, encoding: str = "esri") -> "Method":
        if not 0 <= (exponent := float(real_number("exponent", exponent))) < math.inf:
            raise OptionError(f"The exponent must be a number from 0 up, not {exponent:g}.")
        encoding = "esri" if name == encoding == ANGLES else encoding
        encoding = choice("encoding", encoding, D8_ENCODINGS)
        if name == "dinf" and encoding != "esri":
            raise OptionError(
                f"--method dinf writes angles, so --encoding {encoding} cannot apply."
            )
        return cls(choice("method", name, METHODS), exponent, encoding)

    @property
    def parameters(self) -> dict[str, Any]:
        return {
            "method": self.name,
            "encoding": ANGLES if self.name == "dinf" else self.encoding,
            "exponent": self.exponent if self.name == "mfd" else None,
        }

    def cell_bytes(self, weighting: Weighting) -> int:
        """Return the bytes a cell of the direction and accumulation rasters together."""
        band = angle_band() if self.name == "dinf" else direction_band(self.encoding)
        return band.dtype.itemsize + weighting.cell_bytes(shared=self.name != "d8")

    def needs(self, losing: bool = False) -> Needs:
        """Return the needs of `directions` and `accumulate`, with losses if it is `losing`."""
        if self.name == "d8":
            return d8_needs(losing)
        from hydrogrid.hydrology.routing import angles, dispersal

        return angles.NEEDS + dispersal.DINF_NEEDS if self.name == "dinf" else dispersal.MFD_NEEDS

    def deliver(
        self, job: Job, surface: Surface, routed: Flats, weighting: Weighting, amounts: Amounts
    ) -> None:
        """Deliver the outputs "direction" and "accumulation", and tell what voids swallow.

        D-infinity retires the surface.
        """
        directions = self.directions(job, filled := surface.filled, routed)
        if self.name == "dinf":
            job.engine.retire(filled)
            job.deliver("direction", directions, angle_band())
        else:
            swallowing = surface.voids is not None and not surface.bridged
            deliver_directions(job, directions, self.encoding, swallowing)
        swallowed = surface.report_swallowing(job, routed.directions)
        counted = swallowed.counted if swallowed else None
        totals = self.accumulate(
            job, filled, routed, directions, amounts.own, amounts.losses, counted
        )
        weighting.deliver(job, totals, amounts, routed.directions)

    def directions(self, job: Job, filled: Layer, routed: Flats) -> Layer:
        """Return the D8 directions or, for D-infinity, the angles."""
        if self.name != "dinf":
            return routed.directions
        from hydrogrid.hydrology.routing.angles import facet_angles

        return facet_angles(job.engine, filled, routed.directions, job.lengths)

    def accumulate(
        self,
        job: Job,
        filled: Layer,
        routed: Flats,
        directions: Layer,
        amounts: Layer | None,
        losses: "Losses | None" = None,
        counted: Known | None = None,
    ) -> Layer:
        """Return what drains through each cell, where each adds its `amounts`, or else 1.

        `counted` gives the summaries for counting cells by D8, if another pass has found them.
        """
        if self.name == "d8" and amounts is None and losses is None:
            return accumulation.accumulate(job.engine, directions, known=counted)
        if self.name == "d8":
            return accumulate_along(job, directions, amounts, losses)
        from hydrogrid.hydrology.routing.dispersal import accumulate_dinf, accumulate_mfd

        if self.name == "dinf":
            surface = filled, routed
            return accumulate_dinf(job.engine, directions, job.lengths, amounts, surface, losses)
        return accumulate_mfd(
            job.engine, filled, routed, job.lengths, amounts, self.exponent, losses
        )


def d8_needs(losing: bool) -> Needs:
    """Return the needs of `accumulate_along`."""
    if not losing:
        return accumulation.NEEDS
    from hydrogrid.hydrology.routing.dispersal import D8_NEEDS

    return D8_NEEDS


def accumulate_along(
    job: Job, directions: Layer, amounts: Layer | None, losses: "Losses | None"
) -> Layer:
    """Return the accumulation along D8 directions. Only losses need time-forward processing."""
    if losses is None:
        return accumulation.accumulate(job.engine, directions, amounts)
    from hydrogrid.hydrology.routing.dispersal import accumulate_d8

    return accumulate_d8(job.engine, directions, amounts, losses)
