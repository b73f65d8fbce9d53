"""A kernel and the types of its arguments as a line of text, which names its machine code.

    hydrogrid.hydrology.routing.steepest._steepest(float32[2, C], int64, (uint8[1, C], none))

An array gives its dimensions and its layout, and a NamedTuple is written as a call of its class.
Here the line is made from the arguments of a call, and in `numba_types.py` from numba's types.
"""

from typing import Any

import numpy as np

_BY_ROWS, _BY_COLUMNS, _WRITEABLE = 0x1, 0x2, 0x400  # bits of an array's flags
_FLAGS = _BY_ROWS | _BY_COLUMNS | _WRITEABLE
_ARRAYS = frozenset({np.ndarray, np.memmap})
_OF_PYTHON = {bool: "bool", int: "int64", float: "float64", type(None): "none"}


def kinds_of(values: tuple[Any, ...]) -> tuple[Any, ...]:
    """Return a key that is quick to make, and the same only for tuples of the same types."""
    kinds: list[Any] = [type(values)]
    for value in values:
        kind = type(value)
        if kind in _ARRAYS:
            kinds.append((value.dtype, value.ndim, value.flags.num & _FLAGS))
        else:
            kinds.append(kinds_of(value) if isinstance(value, tuple) else kind)
    return tuple(kinds)


def signature_of_call(function: Any, kinds: tuple[Any, ...]) -> str | None:
    """Return the line for arguments of these kinds, or None if only numba can tell their types."""
    try:
        return _call(function, kinds[1:])
    except LookupError:
        return None


def _call(function: Any, kinds: tuple[Any, ...]) -> str:
    return f"{function.__module__}.{function.__qualname__}({', '.join(map(_text, kinds))})"


def _text(kind: Any) -> str:
    if isinstance(kind, type):
        return _name(np.dtype(kind)) if issubclass(kind, np.generic) else _OF_PYTHON[kind]
    if isinstance(kind[0], np.dtype):
        dtype, dimensions, flags = kind
        layout = "C" if flags & _BY_ROWS else "F" if flags & _BY_COLUMNS else "A"
        return f"{_name(dtype)}[{dimensions}, {layout}{', readonly' * (not flags & _WRITEABLE)}]"
    if kind[0] is tuple:
        return f"({', '.join(map(_text, kind[1:]))}{',' * (len(kind) == 2)})"
    return _call(kind[0], kind[1:])


def _name(dtype: np.dtype) -> str:
    if dtype.kind not in "biuf" or not dtype.isnative:
        raise LookupError(dtype)
    return dtype.name
