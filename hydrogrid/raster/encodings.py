"""The codes in which other software stores D8 directions.

They exist only here. Inside hydrogrid a direction is a neighbour's number, `LEAVES` or `INVALID`.
"""

from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.branchless import select
from hydrogrid.compiled.jit import kernel
from hydrogrid.raster.source import Band
from hydrogrid.store.neighbours import COL_STEP, INVALID, LEAVES, ROW_STEP, TIE_ORDER

ENCODING_TAG = "HYDROGRID_ENCODING"
ANGLES = "dinf"
UNKNOWN = 255
"""What `decode` gives for a value that is no code."""
ESRI_247, ESRI_255, ESRI_SUM = range(INVALID + 1, INVALID + 4)
"""What `decode_esri` gives for those two bytes, and for any other that is a sum of codes."""
_LOWEST, _HIGHEST, _LOWEST_GRASS = -128, 255, -8
_STRANGE_KEY, _NAN_KEY = _HIGHEST - _LOWEST + 1, _HIGHEST - _LOWEST + 2
_FEW = 12
"""The most bytes that mean something: eight codes, two for leaving and two for no data."""
_FULL_TURN = 2 * np.pi + 1e-5  # as float32 or a few decimals round it


class Encoding(NamedTuple):
    """One program's codes for the eight directions, for leaving and for no data."""

    codes: tuple[int, ...]
    """For E, SE, S, SW, W, NW, N, NE."""
    leaves: tuple[int, ...]
    """Codes by which water leaves. The first is the one written."""
    dtype: str = "uint8"
    invalid: tuple[int, ...] = ()
    """Codes for no data, even without a tag."""

    @property
    def nodata(self) -> int:
        return 255 if self.dtype == "uint8" else -32768


ENCODINGS = {
    "esri": Encoding((1, 2, 4, 8, 16, 32, 64, 128), (0,), invalid=(247, 255)),
    "whitebox": Encoding((2, 4, 8, 16, 32, 64, 128, 1), (0,)),
    "taudem": Encoding((1, 8, 7, 6, 5, 4, 3, 2), (0,), "int16"),
    "grass": Encoding((8, 7, 6, 5, 4, 3, 2, 1), tuple(range(0, -9, -1)), "int16"),
    "ldd": Encoding((6, 3, 2, 1, 4, 7, 8, 9), (5,)),
    "saga": Encoding((2, 3, 4, 5, 6, 7, 0, 1), (-1,), "int16"),
}


def direction_band(name: str, description: str = "D8 flow direction") -> Band:
    """Return the band of an output of D8 directions in the encoding of that name."""
    encoding = ENCODINGS[name]
    return Band(
        np.dtype(encoding.dtype),
        encoding.nodata,
        units=f"{name} code",
        description=description,
        tags={ENCODING_TAG: name},
    )


def angle_band() -> Band:
    """Return the band of an output of D-infinity angles."""
    description = "D-infinity flow angle, anticlockwise from east"
    tags = {ENCODING_TAG: ANGLES}
    return Band(np.dtype(np.float32), np.nan, units="radians", description=description, tags=tags)


def not_angles(values: Array) -> Array:
    """Return where floats are neither an angle, nor -1 for leaving, nor NaN."""
    return ((values < 0) & (values != -1)) | (values > _FULL_TURN)


def encode(directions: Array, name: str) -> Array:
    """Return directions as the codes of an encoding."""
    encoding = ENCODINGS[name]
    table = np.array([*encoding.codes, encoding.leaves[0], encoding.nodata], encoding.dtype)
    return _replaced(directions, np.arange(len(table)), table, encoding.nodata)


def point_outward(padded: Array) -> Array:
    """Return a cluster's directions as TauDEM has them, from the cluster within its halo.

    TauDEM has no code for leaving, so such a cell points at its first missing neighbour.
    """
    directions = padded[1:-1, 1:-1].copy()
    rows, cols = np.nonzero(directions == LEAVES)
    for k in reversed(TIE_ORDER):
        missing = padded[rows + 1 + ROW_STEP[k], cols + 1 + COL_STEP[k]] == INVALID
        directions[rows[missing], cols[missing]] = k
    return directions


def decode(values: Array, name: str) -> Array:
    """Return directions from floats that are NaN where invalid."""
    directions = _decoded(values, _table(ENCODINGS[name]))
    if name == "grass":
        directions[(values < _LOWEST_GRASS) & (values == np.floor(values))] = LEAVES
    return directions


def decode_esri(values: Array, signed: bool, sinks: bool) -> Array:
    """Return directions or `ESRI_...` marks, from esri codes as other programs write them.

    `signed` says that they were stored as signed bytes. With `sinks`, water leaves at 255 and -1.
    """
    table = _table(ENCODINGS["esri"])
    by_byte = table[-_LOWEST : 256 - _LOWEST]
    by_byte[by_byte == UNKNOWN] = ESRI_SUM
    by_byte[247], by_byte[255] = ESRI_247, LEAVES if sinks else ESRI_255
    negative = np.arange(-128, 0) if signed else np.array([-128, -9, -1][: 2 + sinks])
    table[negative - _LOWEST] = by_byte[negative]
    return _decoded(values, table)


def _table(encoding: Encoding) -> Array:
    """Return the direction for each of the `_keys`."""
    table = np.full(_NAN_KEY + 1, UNKNOWN, np.uint8)
    table[_NAN_KEY] = INVALID
    table[np.array(encoding.codes) - _LOWEST] = np.arange(8)
    table[np.array(encoding.leaves) - _LOWEST] = LEAVES
    table[np.array(encoding.invalid, int) - _LOWEST] = INVALID
    return table


def _decoded(values: Array, table: Array) -> Array:
    directions = np.empty(values.shape, np.uint8)
    _look_up(table, _keys(values.reshape(-1)), directions.reshape(-1))
    return directions


def decode_bytes(codes: Array, table: Array) -> Array:
    """Return the direction that a table has for each byte, or UNKNOWN for any oddity."""
    usual = np.flatnonzero(table <= INVALID)[:_FEW]
    return _replaced(codes, usual, table[usual], UNKNOWN)


def _replaced(cells: Array, old: Array, new: Array, other: int) -> Array:
    """Return bytes with each of a few `old` ones replaced by the `new`, and the rest by `other`."""
    given, pairs = np.require(cells, None, ["C", "A", "W"]).reshape(-1), np.arange(_FEW) % len(old)
    found = _compare(given, old[pairs].astype(np.uint8), new[pairs], new.dtype.type(other))
    return found.reshape(cells.shape)


def fitting(values: Array) -> set[str]:
    """Return the encodings in which all these values are codes."""
    names = {name for name in ENCODINGS if decode(values, name).max() != UNKNOWN}
    return names if not_angles(values).any() else names | {ANGLES}


@kernel
def _compare(cells: Array, old: Array, new: Array, other: Any) -> Array:
    """Do `_replaced`. Comparisons are vectorised, and so several times as fast as a table."""
    found = np.empty(cells.size, new.dtype)
    for i in range(cells.size):
        value = other
        for pair in range(_FEW):
            value = select(cells[i] == old[pair], new[pair], value)
        found[i] = value
    return found


@kernel
def _look_up(table: Array, keys: Array, out: Array) -> None:
    for i in range(keys.size):
        out[i] = table[keys[i]]


@kernel
def _keys(values: Array) -> Array:
    """Return each value's place in a `_table`."""
    keys = np.empty(values.size, np.uint16)
    for i in range(values.size):
        value = values[i]
        code = np.int32(select((value >= _LOWEST) & (value <= _HIGHEST), value, np.float32(0)))
        other = select(value == value, _STRANGE_KEY, _NAN_KEY)
        keys[i] = select(np.float32(code) == value, code - _LOWEST, other)
    return keys
