"""Arithmetic, comparisons and logic on rasters, worked out for each box that is read.

The work is done in floats, on the values that the stored numbers stand for, with NaN for invalid
cells. Whole numbers are stored as integers only if no cells of the operands' types could overflow.
"""

import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.georeference import Georeference
from hydrogrid.raster.source import Band, Cells, Source
from hydrogrid.raster.validity import stored_cells
from hydrogrid.raster.views.pieces import PIECE_SIDE, is_scaled, pieces, values_in
from hydrogrid.raster.views.units import (
    FROM_METRES_TAG,
    comes_from_metres,
    report_mixed_units,
    unit_of_result,
)
from hydrogrid.store.grid import Box

Operand = Source | int | float
Span = tuple[float, float]
"""The least and the greatest value that an operand can have."""

KIND_TAG = "HYDROGRID_CALCULATION"
"""Says "truth" on a result of 1 for true and 0 for false, and "number" on any other."""
_LONGEST_NAME = 120
_DEEPEST = 100  # steps within steps: Python's stack must hold them, also to pickle them


class Operation(NamedTuple):
    """One step of a calculation."""

    form: str
    """How it is written, with {} for each operand."""
    apply: Callable[..., Array]
    truth: bool = False
    """Whether it gives true or false."""
    span: Callable[..., Span] | None = None
    """For one that keeps whole numbers whole: the result's span from those of the operands."""
    keeps_unit: bool = False
    """Whether its operands, and a result that is not true or false, are in one unit."""


def _product_span(first: Span, second: Span) -> Span:
    corners = [one * other for one in first for other in second]
    return min(corners), max(corners)


def _sum_span(first: Span, second: Span) -> Span:
    return first[0] + second[0], first[1] + second[1]


def _span_either_sign(*spans: Span) -> Span:
    """Return a span for results that are never further from 0 than some operand."""
    furthest = max(abs(end) for span in spans for end in span)
    return -furthest, furthest


def _difference_span(first: Span, second: Span) -> Span:
    return first[0] - second[1], first[1] - second[0]


def _with_gaps_filled(values: Array, filling: Any) -> Array:
    return np.where(np.isnan(values), filling, values)


def _is_among(values: Array, *wanted: float) -> Array:
    return np.isin(values, np.array(wanted, values.dtype))


OPERATIONS = {
    "<": Operation("{} < {}", np.less, truth=True, keeps_unit=True),
    "<=": Operation("{} <= {}", np.less_equal, truth=True, keeps_unit=True),
    ">": Operation("{} > {}", np.greater, truth=True, keeps_unit=True),
    ">=": Operation("{} >= {}", np.greater_equal, truth=True, keeps_unit=True),
    "&": Operation("{} & {}", np.logical_and, truth=True),
    "|": Operation("{} | {}", np.logical_or, truth=True),
    "^": Operation("{} ^ {}", np.logical_xor, truth=True),
    "~": Operation("~{}", np.logical_not, truth=True),
    "+": Operation("{} + {}", np.add, span=_sum_span, keeps_unit=True),
    "-": Operation("{} - {}", np.subtract, span=_difference_span, keeps_unit=True),
    "*": Operation("{} * {}", np.multiply, span=_product_span),
    "/": Operation("{} / {}", np.true_divide),
    "//": Operation("{} // {}", np.floor_divide, span=_span_either_sign),
    "%": Operation("{} % {}", np.mod, span=_span_either_sign),
    "**": Operation("{} ** {}", np.power),
    "negative": Operation("-{}", np.negative, span=_span_either_sign, keeps_unit=True),
    "abs": Operation("abs({})", np.abs, span=_span_either_sign, keeps_unit=True),
    "fillna": Operation("{} or else {}", _with_gaps_filled, False, _span_either_sign, True),
}


def among(count: int) -> Operation:
    """Return the operation that tests its first operand against so many numbers."""
    return Operation(f"{{}} in [{', '.join(['{}'] * count)}]", _is_among, truth=True)


class CalculatedSource(Source):
    """An operation on sources that share a grid, and on numbers.

    A cell is invalid where any operand is, and where the result is not finite.
    """

    def __init__(self, operation: Operation, operands: Sequence[Operand]) -> None:
        self._operation, self._operands = operation, list(operands)
        self._sources = sources = [each for each in operands if isinstance(each, Source)]
        self.georeference = self._where = _shared_grid(sources)
        words = operation.form.format(*map(_words, operands))
        self.name = words if len(words) <= _LONGEST_NAME else f"{words[: _LONGEST_NAME - 3]}..."
        if operation.keeps_unit:
            report_mixed_units(sources)
        self._floats = _working_type(operands)
        self.span = _whole_span(operation, operands)
        """The span of the results, if they are whole numbers."""
        self.band = self._stored = self._band()
        self.size = sum(source.size for source in sources)
        self.striped = any(source.striped for source in sources)
        self.paths = tuple(dict.fromkeys(path for source in sources for path in source.paths))
        self.depth: int = 1 + max(getattr(source, "depth", 0) for source in sources)
        """How many steps lie within one another."""
        if self.depth > _DEEPEST:
            raise OptionError(
                f"A calculation may be {_DEEPEST} steps deep. Save what you have so far with "
                "save(), and go on from that."
            )
        self.block = self._block()
        if all(source.identity for source in sources):
            facts = operation.form, [getattr(each, "identity", each) for each in operands]
            self.identity = hashlib.sha256(ascii(facts).encode()).hexdigest()

    def read(self, box: Box) -> Cells:
        where, values = self._where, np.empty(box.shape, self._stored.dtype)
        for piece in pieces(box, self.striped):
            cells = stored_cells(self._calculate(where.flip_box(piece)), self._stored)
            values[piece.within(box)] = where.flip(cells.values)
        return Cells(values)

    @property
    def open_files(self) -> int:
        return sum(source.open_files for source in self._sources)

    def close(self) -> None:
        for source in self._sources:
            source.close()

    def _calculate(self, box: Box) -> Array:
        """Return the result in a box that is counted from the north-west, with NaN if invalid."""
        with np.errstate(all="ignore"):
            given = [_operand_in(box, self._floats, operand) for operand in self._operands]
            found = self._operation.apply(*given).astype(self._floats, copy=False)
        found[np.isinf(found)] = np.nan
        if self._operation.apply is not _with_gaps_filled:
            for values in given:
                found[np.isnan(values)] = np.nan
        return found

    def _band(self) -> Band:
        operation, truths = self._operation, list(map(is_truth, self._operands))
        truth = operation.truth or (operation.apply is _with_gaps_filled and all(truths))
        tags = {"HYDROGRID_COMMAND": "calculation", KIND_TAG: "truth" if truth else "number"}
        if truth:
            return Band(np.dtype(np.uint8), 255, description=self.name, tags=tags)
        measured = [source for source in self._sources if not is_truth(source)]
        masks = operation.apply is np.multiply and any(truths)
        unit = unit_of_result(measured, kept=operation.keeps_unit or masks)
        if not unit and any(map(comes_from_metres, measured)):
            tags[FROM_METRES_TAG] = "yes"
        for limits in (np.iinfo(np.int16), np.iinfo(np.int32)):
            if self.span and limits.min < self.span[0] and self.span[1] <= limits.max:
                return Band(limits.dtype, limits.min, units=unit, description=self.name, tags=tags)
        return Band(self._floats, math.nan, units=unit, description=self.name, tags=tags)

    def _block(self) -> tuple[int, int]:
        """Return a block so large that the budget, which keeps room for three, has enough.

        A piece takes 32 bytes a cell for the step under way, and 16 for each that waits for it.
        """
        working = min(PIECE_SIDE**2, self._where.cells) * (16 + 16 * self.depth) // 3
        decoded = [math.prod(source.block) * source.band.dtype.itemsize for source in self._sources]
        return 1, -(-max(working, *decoded) // self.band.dtype.itemsize)


def is_truth(operand: Operand) -> bool:
    """Return whether it is the result of a comparison or of logic, or else the number 0 or 1."""
    if isinstance(operand, Source):
        return operand.band.tags.get(KIND_TAG) == "truth"
    return operand in (0, 1)


def as_number(value: Any) -> int | float:
    """Return a number of Python's or numpy's as a plain one."""
    number = value.item() if isinstance(value, np.generic) else value
    try:
        return number + 0 if isinstance(number, int) and math.isfinite(number) else float(number)
    except (OverflowError, TypeError, ValueError):
        raise OptionError(
            f"A raster cannot be combined with {value!r:.60}. Give a number."
        ) from None


def _operand_in(box: Box, floats: np.dtype[Any], operand: Operand) -> Any:
    if isinstance(operand, Source):
        return values_in(operand, box).astype(floats, copy=False)
    return floats.type(operand)


def _shared_grid(sources: Sequence[Source]) -> Georeference:
    """Return the grid of the operands. A plain array only needs the shape of the others."""
    first = max(sources, key=lambda s: (s.georeference.placed, s.georeference.crs is not None))
    ours = first.georeference
    for source in sources:
        theirs = source.georeference
        if not (ours.same_grid(theirs) if theirs.placed else theirs.shape == ours.shape):
            raise InputError(
                f"{source.name} has {theirs}, but {first.name} has {ours}. "
                "Put them on one grid before you combine them."
            )
    return ours


def _working_type(operands: Sequence[Operand]) -> np.dtype[Any]:
    """Return float32 where numpy would work in it too, and otherwise float64."""
    sources = [each for each in operands if isinstance(each, Source)]
    shared = np.result_type(*(np.float64 if is_scaled(s) else s.band.dtype for s in sources))
    return shared if shared.kind == "f" else np.dtype(np.float64)


def _whole_span(operation: Operation, operands: Sequence[Operand]) -> Span | None:
    """Return the span of the results, or None unless they must be whole numbers."""
    if operation.truth:
        return 0, 1
    spans = [_span_of(operand) for operand in operands]
    return operation.span(*spans) if operation.span and all(spans) else None


def _span_of(operand: Operand) -> Span | None:
    if not isinstance(operand, Source):
        return (operand, operand) if isinstance(operand, int) else None
    if isinstance(operand, CalculatedSource):
        return operand.span
    if operand.band.dtype.kind == "f" or is_scaled(operand):
        return None
    limits = np.iinfo(operand.band.dtype)
    return limits.min, limits.max


def _words(operand: Operand) -> str:
    """Return what the name of a result calls one of its operands."""
    if not isinstance(operand, Source):
        return f"{operand:.12g}"
    words = operand.band.description or operand.name
    return f"({words})" if KIND_TAG in operand.band.tags else words
