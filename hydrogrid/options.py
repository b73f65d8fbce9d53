"""The options that every job takes, and their checks.

Each is declared here alone, as a field of `Settings`. `python -m generate` derives the rest.
"""

# ruff: noqa: RUF009 (`_option` returns a dataclass field)

import operator
import os
import re
from collections.abc import Collection
from dataclasses import dataclass, field, fields, replace
from typing import Any

from hydrogrid.errors import OptionError
from hydrogrid.keywords import ConditioningOptions as ConditioningOptions
from hydrogrid.keywords import Options as Options
from hydrogrid.keywords import RoutingOptions as RoutingOptions
from hydrogrid.parameters import Option, Widget
from hydrogrid.sizes import parse_size

PathLike = str | os.PathLike[str]

# Each word, with its label in QGIS. Saved models know a choice by its place, so new ones go last.
COMPRESSION_LABELS = {"deflate": "Deflate", "zstd": "Zstandard", "lzw": "LZW", "none": "None"}
ENCODING_LABELS = {
    "esri": "Esri",
    "whitebox": "Whitebox",
    "taudem": "TauDEM",
    "grass": "GRASS",
    "ldd": "PCRaster LDD",
    "saga": "SAGA",
}
METHOD_LABELS = {"d8": "D8", "dinf": "D-infinity", "mfd": "Multiple flow directions (MFD)"}
UNIT_LABELS = {"cells": "Cells", "m2": "Square metres", "km2": "Square kilometres"}
_HEIGHT_UNITS = {
    "m": ("Metres", 1.0),
    "ft": ("Feet", 0.3048),
    "us-ft": ("US survey feet", 1200 / 3937),
    "dm": ("Decimetres", 0.1),
    "cm": ("Centimetres", 0.01),
    "mm": ("Millimetres", 0.001),
}

COMPRESSIONS = tuple(COMPRESSION_LABELS)
D8_ENCODINGS = tuple(ENCODING_LABELS)
METHODS = tuple(METHOD_LABELS)
UNITS = tuple(UNIT_LABELS)
Z_UNITS = {unit: metres for unit, (_, metres) in _HEIGHT_UNITS.items()}


def _option(kind: str, label: str, help: str, default: Any = None, **more: Any) -> Any:
    """Return a field of `Settings` that carries an `Option`, whose keyword is the field's name."""
    option = Option("", kind, label, help, default=default, advanced=True, **more)
    return field(default=default, metadata={"option": option})


@dataclass(frozen=True)
class Settings:
    """The common options, checked and with defaults. None leaves the choice to hydrogrid."""

    layer: str | None = _option(
        "text",
        "Name of the layer in a GeoPackage",
        "The layer to write in a GeoPackage, whose other layers are kept.",
        metavar="NAME",
        otherwise="the file's stem",
    )
    vector: bool = _option(
        "switch",
        "Features",
        "Give features without being given an output's name. They go to a temporary GeoPackage, "
        "which lasts until Python exits.",
        default=False,
        only="python",
    )
    band: int | None = _option("band", "Band", "The input's band.", otherwise="1")
    nodata: float | None = _option(
        "cell value", "Additional nodata value", "One more stored value that means no data."
    )
    crs: Any = _option(
        "crs",
        "CRS of the input, if it lacks one or has it wrong",
        "The input's CRS, if it lacks one or has it wrong. Nothing is reprojected.",
    )
    transform: Any = _option(
        "object",
        "Transform",
        "The `affine.Affine` that places the input's cells, which an array lacks.",
        only="python",
    )
    z_unit: str | None = _option(
        "choice",
        "Unit of heights",
        "The unit of heights.",
        choices={unit: label for unit, (label, _) in _HEIGHT_UNITS.items()},
        otherwise="as the file says",
    )
    resample: bool = _option(
        "switch",
        "Resample other input rasters to the main one's grid",
        "Accept tiles, weights, sources or sinks on another grid.",
        default=False,
    )
    memory: int | None = _option(
        "amount",
        "Memory budget, such as 2G",
        "The memory budget, such as 512M or 2G.",
        metavar="SIZE",
        otherwise="half of what is free",
        in_python="A number is bytes. It bounds growth during the call, not the whole process.",
    )
    workers: int | None = _option(
        "integer",
        "Threads",
        "Threads. Fewer are used if the budget has no room for them.",
        otherwise="one for each core",
    )
    cluster_size: int | None = _option(
        "integer",
        "Cluster size",
        "The side of the squares of cells that are worked on: a power of two from 4 up.",
        otherwise="chosen to suit the budget",
    )
    scratch: PathLike | None = _option(
        "folder",
        "Folder for working files",
        "Keep working files here, even those that would fit in memory.",
        otherwise="beside the output",
    )
    scheduler: str | None = _option(
        "text",
        "Address of a Dask scheduler",
        "Run on this Dask scheduler's workers.",
        metavar="ADDRESS",
    )
    compress: str = _option(
        "choice",
        "GeoTIFF compression",
        "The compression of GeoTIFF outputs.",
        default="deflate",
        choices=COMPRESSION_LABELS,
    )
    cog: bool = _option(
        "switch",
        "Cloud-optimised GeoTIFF, with overviews",
        "Write GeoTIFFs cloud-optimised, with overviews in which rivers stay visible.",
        default=False,
    )
    overwrite: bool = _option(
        "switch",
        "Replace existing outputs",
        "Replace existing outputs.",
        default=False,
        qgis=[Widget(default=True)],  # its file dialog has asked already
    )
    sync: bool = _option(
        "switch",
        "Wait for the disk, so that a power cut is safe",
        "Wait for the disk, so that outputs outlast a power cut.",
        default=False,
    )
    quiet: bool = _option(
        "switch", "Quiet", "Print only notices and errors.", default=False, short="-q", qgis=[]
    )
    stats: PathLike | None = _option(
        "output",
        "Time, memory and I/O counts",
        "Write time, memory and I/O counts as JSON.",
    )

    @classmethod
    def of(cls, options: Options, besides: Collection[str] = ()) -> "Settings":
        """Return a job's keywords, checked and with defaults.

        `besides` names the job's other keywords, for the error about one that is unknown.
        """
        known = [*(field.name for field in fields(cls)), *besides]
        for name in options:
            choice("option", name, known)
        given: dict[str, Any] = {key: value for key, value in options.items() if value is not None}
        if given.get("vector"):  # a function that gives features has taken it out
            raise OptionError("This function gives no features. Leave out vector=True.")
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
    """Return the value if it is one of the choices. The error calls it `what`."""
    if not isinstance(value, str) or value not in choices:
        raise OptionError(f"Unknown {what} {value!r}. Choose from {', '.join(choices)}.")
    return value


def whole_number(what: str, value: Any, least: int = 1) -> int:
    """Return the value as an int if it is a whole number from `least` up."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise OptionError(f"{what} must be a whole number from {least} up, not {value!r}.")
    return operator.index(value)


def real_number(what: str, value: Any) -> float:
    """Return the value as a number. Whole ones stay whole: a float would round the largest."""
    try:
        if isinstance(value, str) and re.fullmatch(r"\s*[+-]?[0-9]{1,20}\s*", value):
            return int(value)
        real = float(value)
        return operator.index(value) if hasattr(value, "__index__") else real
    except (TypeError, ValueError, OverflowError):
        raise OptionError(f"{what} must be a number, not {value!r}.") from None


COMMON = tuple(replace(each.metadata["option"], keyword=each.name) for each in fields(Settings))
"""The declarations of the common options."""
