"""The types of the keywords that jobs take as `**options`.

Written by `python -m generate`. Do not edit.
"""

import os
from typing import Any, TypedDict


class Options(TypedDict, total=False):
    layer: str | None
    vector: bool
    band: int | None
    nodata: float | None
    crs: Any
    transform: Any
    z_unit: str | None
    resample: bool
    memory: str | int | None
    workers: int | None
    cluster_size: int | None
    scratch: str | os.PathLike[str] | None
    scheduler: str | None
    compress: str | None
    cog: bool
    overwrite: bool
    sync: bool
    quiet: bool
    stats: str | os.PathLike[str] | None


class ConditioningOptions(Options, total=False):
    sinks: Any
    voids: str | None
    burn: Any
    burn_depth: float | None
    breach: int | None
    sea_level: float | None
    keep_depth: float | None
    keep_volume: float | None


class RoutingOptions(ConditioningOptions, total=False):
    point_crs: Any
    xy: Any
