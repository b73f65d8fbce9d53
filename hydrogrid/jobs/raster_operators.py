"""The operators of a `Raster`, which give another that is worked out only where it is read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from hydrogrid.errors import InputError, OptionError
from hydrogrid.raster.source import Source
from hydrogrid.raster.views.calculations import (
    OPERATIONS,
    CalculatedSource,
    Operand,
    Operation,
    as_number,
    is_truth,
)

_NUMBERS = Real | np.bool_


def _binary(symbol: str, reflected: bool = False) -> Callable[..., Any]:
    def operator(self: "Operators", other: Any) -> Any:
        if not isinstance(other, Operators | _NUMBERS):
            return NotImplemented  # an array then takes over, and gives an array
        return self._calculated(OPERATIONS[symbol], [other, self] if reflected else [self, other])

    return operator


def _unary(symbol: str) -> Callable[..., Any]:
    return lambda self: self._calculated(OPERATIONS[symbol], [self])


class Operators(ABC):
    """`==` is not among them: it tells whether two names mean one object, so that it can hash."""

    _sources: list[Source]
    """One for each band."""

    __array_priority__ = -1  # above that of numpy's numbers, and below that of its arrays

    __lt__, __le__, __gt__, __ge__ = map(_binary, ("<", "<=", ">", ">="))
    __and__, __rand__ = _binary("&"), _binary("&", reflected=True)
    __or__, __ror__ = _binary("|"), _binary("|", reflected=True)
    __xor__, __rxor__ = _binary("^"), _binary("^", reflected=True)
    __add__, __radd__ = _binary("+"), _binary("+", reflected=True)
    __sub__, __rsub__ = _binary("-"), _binary("-", reflected=True)
    __mul__, __rmul__ = _binary("*"), _binary("*", reflected=True)
    __truediv__, __rtruediv__ = _binary("/"), _binary("/", reflected=True)
    __floordiv__, __rfloordiv__ = _binary("//"), _binary("//", reflected=True)
    __mod__, __rmod__ = _binary("%"), _binary("%", reflected=True)
    __pow__, __rpow__ = _binary("**"), _binary("**", reflected=True)
    __invert__, __neg__, __abs__ = map(_unary, ("~", "negative", "abs"))

    def __pos__(self) -> Any:
        return self

    def __bool__(self) -> bool:
        if isinstance(source := self._sources[0], CalculatedSource) and is_truth(source):
            raise OptionError(
                f"{source.name} is true or false cell by cell, not as a whole. Combine comparisons "
                "as (a > 1) & (a < 5); max() tells if any cell is true, and min() if all are."
            )
        return True

    @abstractmethod
    def _of(self, sources: Sequence[Source]) -> Any:
        """Return a raster with these bands."""

    def _calculated(self, operation: Operation, operands: Sequence[Any]) -> Any:
        """Return the result band by band. A raster of one band goes with each of the others'."""
        given: list[Sequence[Operand]] = [
            each._sources if isinstance(each, Operators) else [as_number(each)] for each in operands
        ]
        if len(counts := {len(bands) for bands in given} - {1}) > 1:
            raise InputError(
                f"Rasters of {min(counts)} and {max(counts)} bands cannot be combined. "
                "Take one band with band(n)."
            )
        return self._of(
            [
                CalculatedSource(operation, [bands[at % len(bands)] for bands in given])
                for at in range(max(counts, default=1))
            ]
        )
