"""From stored numbers to the floats that kernels work on, with NaN for invalid cells."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel
from hydrogrid.errors import InputError
from hydrogrid.raster.source import Band, Cells, holds
from hydrogrid.store.packing import as_int16

HUGE = 1e38
"""Software rounds float32's limit, a favourite nodata value, in many ways. Where the nodata value
lies beyond this, every value beyond this on its side is invalid."""
_LARGEST_EXACT = 2**53
_LANES = 1024


class Floats(NamedTuple):
    """Some cells as floats, with NaN where invalid."""

    cells: Array
    lowest: float
    """Of the valid cells, or inf if there is none."""
    highest: float
    has_gaps: bool


def working_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return float32 if that holds every value of the dtype, else float64."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


class Validity:
    """Which of a band's cells are invalid: masked, not finite, or equal to a nodata value."""

    def __init__(self, band: Band, name: str) -> None:
        self.name, self.dtype = name, working_dtype(band.dtype)
        given = [value for value in (band.nodata, band.extra_nodata) if value is not None]
        self._values = [band.dtype.type(value) for value in given if holds(band.dtype, value)]
        self._lowest = -HUGE if any(-math.inf < value < -HUGE for value in given) else -math.inf
        self._highest = HUGE if any(HUGE < value < math.inf for value in given) else math.inf

    def floats(self, cells: Cells) -> Array:
        """Return a new array of the stored numbers, before scale and offset."""
        return self.measured(cells).cells

    def measured(self, cells: Cells, in_place: bool = False) -> Floats:
        """Return `floats` with their extremes. `in_place` allows using the room of `cells`."""
        values, masked = cells
        first, second = map(self.dtype.type, [*self._values, math.nan, math.nan][:2])
        if values.dtype.kind in "iu" and values.dtype.itemsize == 8:
            masked = np.isin(values, self._values) | (False if masked is None else masked)
            self._check_exact(values[~masked])
            first = second = self.dtype.type(math.nan)
        lowest, highest = self.dtype.type(self._lowest), self.dtype.type(self._highest)
        if in_place:
            floats = np.require(values, self.dtype, ["C", "A", "W", "E"])
        else:
            floats = np.array(values, self.dtype, order="C")
        if masked is not None:
            floats[masked] = np.nan
        lows, highs = (np.full(_LANES, end, self.dtype) for end in (np.inf, -np.inf))
        gaps = _blank(floats.reshape(-1), (first, second), (lowest, highest), lows, highs)
        return Floats(floats, lows.min(), highs.max(), gaps)

    def invalid(self, cells: Cells) -> Array:
        return np.isnan(self.floats(cells))

    def _check_exact(self, values: Array) -> None:
        if (
            values.size
            and (extreme := max(int(values.max()), int(values.min()), key=abs))
            and (abs(extreme) > _LARGEST_EXACT)
        ):
            raise InputError(
                f"{self.name} holds {extreme}, which is too large to compute with exactly. "
                "If it stands for no data, give it with --nodata."
            )


@kernel
def _blank(
    cells: Array, marks: tuple[Any, Any], limits: tuple[Any, Any], lows: Array, highs: Array
) -> bool:
    """Put NaN in cells that hold a mark or lie beyond the limits. Return whether any is now NaN.

    The extremes of the others are gathered in many `lows` and `highs` side by side, since the
    compiler would not use vectors for a single one.
    """
    gaps = False
    for start in range(0, cells.size, lows.size):
        some = cells[start : start + lows.size]
        for i in range(some.size):
            z = some[i]
            valid = (z > limits[0]) & (z < limits[1]) & (z != marks[0]) & (z != marks[1])
            some[i] = z = select(valid, z, np.float32(np.nan))
            lows[i], highs[i] = select(z < lows[i], z, lows[i]), select(z > highs[i], z, highs[i])
            gaps |= not valid
    return gaps


def plainly_invalid(cells: Cells, band: Band) -> bool:
    """Return whether every cell is masked, NaN or the nodata tag, so that none need be kept."""
    for part in (np.s_[:1, :1], np.s_[:, :]):  # the first cell usually settles it
        values = cells.values[part]
        invalid = (
            values != values if cells.masked is None else (values != values) | cells.masked[part]
        )
        if band.nodata is not None and holds(band.dtype, band.nodata):
            invalid |= values == band.fill_value
        if not invalid.all():
            return False
    return True


def stored_cells(floats: Array, band: Band) -> Cells:
    """Return floats in a band's own dtype, with its nodata value or mask where they were NaN."""
    if band.dtype == np.int16 and not band.masked:  # as in most DEMs, and three times as fast
        return Cells(as_int16(floats, band.fill_value)[0])
    if not np.isnan(floats.min(initial=0)):
        return Cells(floats.astype(band.dtype, copy=False))
    invalid = np.isnan(floats)
    with np.errstate(invalid="ignore"):  # whatever NaN becomes is replaced
        values = floats.astype(band.dtype)
    np.copyto(values, band.fill_value, where=invalid)
    return Cells(values, invalid if band.masked else None)


def untaggable(band: Band) -> bool:
    """Return whether some cells are invalid by a value that a file's tag cannot give.

    There is one tag, and rasterio garbles it for integers beyond 2^53.
    """
    if band.extra_nodata is not None:
        return True
    if band.nodata is None or band.dtype.kind == "f":
        return False
    return holds(band.dtype, band.nodata) and abs(band.nodata) > _LARGEST_EXACT


def self_contained(band: Band) -> Band:
    """Return the band as a file can hold it: with one nodata value that its dtype can store, or a
    mask."""
    plain = replace(band, masked=False, extra_nodata=None)
    if band.nodata is not None and holds(band.dtype, band.nodata) and not untaggable(plain):
        return plain
    if band.dtype.kind == "f":
        return replace(plain, nodata=math.nan)
    return replace(plain, nodata=None, masked=band.masked or untaggable(band))


def no_valid_cell(name: str) -> InputError:
    return InputError(
        f"{name} has no valid cell: all of it is nodata. "
        "Check its nodata value, and that it covers the area."
    )
