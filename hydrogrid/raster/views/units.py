"""The unit of a calculation's result, so that feet are never taken for metres in silence."""

from collections.abc import Sequence

from hydrogrid.notices import notice
from hydrogrid.raster.height_units import same_unit
from hydrogrid.raster.source import Source
from hydrogrid.raster.unit_names import metres_in, names_a_unit

FROM_METRES_TAG = "HYDROGRID_CALCULATED_FROM_METRES"
"""Marks a result that has lost the unit metres. Heights default to that, but rain does not."""
_CHANGED = "calculated from "
"""Before a unit that arithmetic may have changed. No job understands that, so each says what it
takes the values for."""


def unit_of_result(sources: Sequence[Source], kept: bool) -> str:
    """Return the unit of a result of these operands, where the operation `kept` theirs or not.

    An operand without a unit counts as a plain number does. But beside metres it leaves the unit
    open, since a DEM that names none may be in the feet of its CRS.
    """
    units = [source.band.units for source in sources]
    named = [unit for unit in units if names_a_unit(unit) and not unit.startswith(_CHANGED)]
    agreed = kept and named and all(_are_one(unit, named[0]) for unit in named)
    if agreed and (all(map(names_a_unit, units)) or metres_in(named[0]) != 1):
        return named[0]
    for unit in (unit.removeprefix(_CHANGED) for unit in units):
        if metres_in(unit) not in (None, 1):
            return _CHANGED + unit
    return ""


def comes_from_metres(source: Source) -> bool:
    """Return whether a source is in metres, or was calculated from one that is."""
    return metres_in(source.band.units) == 1 or FROM_METRES_TAG in source.band.tags


def report_mixed_units(sources: Sequence[Source]) -> None:
    """Tell if two operands that should be in one unit declare different units of length."""
    first, last = sources[0], sources[-1]
    ours, theirs = metres_in(first.band.units), metres_in(last.band.units)
    if ours and theirs and not same_unit(ours, theirs):
        notice(
            f"{first.name} is in {first.band.units!r} and {last.name} in {last.band.units!r}, but "
            f"their numbers are combined as they are. Multiply the second by {theirs / ours:.7g} "
            "to convert it."
        )


def _are_one(first: str, second: str) -> bool:
    ours, theirs = metres_in(first), metres_in(second)
    return same_unit(ours, theirs) if ours and theirs else first == second
