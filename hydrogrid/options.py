"""The options that every job takes, and their checks. Light enough for `--help` to import."""

import operator
import os
import re
from collections.abc import Collection
from dataclasses import dataclass, fields
from typing import Any, TypedDict

from hydrogrid.errors import OptionError
from hydrogrid.sizes import parse_size

PathLike = str | os.PathLike[str]

COMPRESSIONS = ("deflate", "zstd", "lzw", "none")
D8_ENCODINGS = ("esri", "whitebox", "taudem", "grass", "ldd", "saga")
METHODS = ("d8", "dinf", "mfd")
UNITS = ("cells", "m2", "km2")
Z_UNITS = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "us-ft": 1200 / 3937}


class Options(TypedDict, total=False):
    """Keywords that every job accepts. docs/options.md describes them."""

    memory: str | int | None
    workers: int | None
    cluster_size: int | None
    scratch: PathLike | None
    compress: str
    overwrite: bool
    layer: str | None
    sync: bool
    quiet: bool
    stats: PathLike | None
    band: int | None
    nodata: float | None
    crs: Any
    transform: Any
    z_unit: str | None
    resample: bool
    scheduler: str | None


class ConditioningOptions(Options, total=False):
    """With the keywords that shape a DEM before it is routed. `hydrogrid.fill` describes them."""

    sinks: Any
    voids: str | None
    burn: Any
    burn_depth: float | None
    breach: int | None
    sea_level: float | None


class RoutingOptions(ConditioningOptions, total=False):
    """With the keywords that say how to read the coordinates of sinks and lines."""

    point_crs: Any
    xy: Any


@dataclass(frozen=True)
class Settings:
    """`Options`, checked and with defaults. None leaves the choice to hydrogrid."""

    memory: int | None = None
    workers: int | None = None
    cluster_size: int | None = None
    scratch: PathLike | None = None
    compress: str = "deflate"
    overwrite: bool = False
    quiet: bool = False
    stats: PathLike | None = None
    band: int | None = None
    nodata: float | None = None
    crs: Any = None
    transform: Any = None
    z_unit: str | None = None
    resample: bool = False
    scheduler: str | None = None
    layer: str | None = None
    sync: bool = False

    @classmethod
    def of(cls, options: Options, besides: Collection[str] = ()) -> "Settings":
        """`besides` names the job's other keywords, for the error about one that is unknown."""
        known = [*(field.name for field in fields(cls)), *besides]
        for name in options:
            choice("option", name, known)
        given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
        if "memory" in given:
            given["memory"] = parse_size(given["memory"])
        for name in given.keys() & {"workers", "cluster_size", "band"}:
            given[name] = whole_number(name, given[name])
        if (side := given.get("cluster_size", 4)) < 4 or side & (side - 1):
            raise OptionError(f"The cluster size must be a power of two from 4 up, not {side}.")
        if "nodata" in given:
            given["nodata"] = real_number("nodata", given["nodata"])
        choice("compression", given.get("compress", "deflate"), COMPRESSIONS)
        choice("height unit", given.get("z_unit", "m"), Z_UNITS)
        return cls(**given)


def choice(what: str, value: Any, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise OptionError(f"Unknown {what} {value!r}. Choose from {', '.join(choices)}.")
    return value


def whole_number(what: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise OptionError(f"{what} must be a whole number from {least} up, not {value!r}.")
    return operator.index(value)


def real_number(what: str, value: Any) -> float:
    """Whole numbers stay whole: a float would round the largest 64-bit ones."""
    try:
        if isinstance(value, str) and re.fullmatch(r"\s*[+-]?[0-9]{1,20}\s*", value):
            return int(value)
        real = float(value)
        return operator.index(value) if hasattr(value, "__index__") else real
    except (TypeError, ValueError, OverflowError):
        raise OptionError(f"{what} must be a number, not {value!r}.") from None
