"""Arctangents and powers as series, good to about 1e-15.

The C library's take 25 ns each, and differ between machines. These are plain arithmetic, which the
compiler vectorises, so they take a few nanoseconds and give the same bits everywhere.
"""

import math

import numpy as np

from hydrogrid.compiled.branchless import polynomial, select
from hydrogrid.compiled.jit import inline

_ARCTAN = tuple((-1) ** n / (2 * n + 1) for n in reversed(range(18)))
_ARTANH = tuple(1 / (2 * n + 1) for n in reversed(range(10)))
_EXP = tuple(1 / math.factorial(n) for n in reversed(range(13)))
_TAN_EIGHTH, _LN2 = math.tan(math.pi / 8), math.log(2)
_ROOT_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ROUNDER = 1.5 * 2**52  # added to a float, leaves the nearest whole number in its lowest bits


@inline
def bearing(east: float, north: float) -> float:
    """Return the direction of a step, in radians anticlockwise from east, from 0 to 2 pi."""
    short, long = min(abs(east), abs(north)), max(abs(east), abs(north))
    wide = short > _TAN_EIGHTH * long
    t = select(wide, short - long, short) / select(wide, short + long, long)
    angle = t * polynomial(_ARCTAN, t * t) + select(wide, math.pi / 4, 0.0)
    angle = select(abs(north) > abs(east), math.pi / 2 - angle, angle)
    angle = select(east < 0, math.pi - angle, angle)
    return select(north < 0, 2 * math.pi - angle, angle)


@inline
def log_two(value: float) -> float:
    """Return the binary logarithm of a positive number that is not subnormal."""
    bits = np.float64(value).view(np.int64)
    twos = (bits - _ROOT_HALF) >> 52
    near_one = np.int64(bits - (twos << 52)).view(np.float64)
    t = (near_one - 1) / (near_one + 1)
    return np.int32(twos) + t * polynomial(_ARTANH, t * t) * (2 / _LN2)


@inline
def two_to(exponent: float) -> float:
    """Return 2^exponent, but at least 2^-1000, for an exponent of at most 0."""
    wanted = max(exponent, -1000.0)
    rounded = wanted + _ROUNDER
    scale = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return polynomial(_EXP, (wanted - (rounded - _ROUNDER)) * _LN2) * scale
