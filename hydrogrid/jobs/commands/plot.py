"""`plot`: a map of a raster, or of what `flow` computed.

Rasters are first reduced to the picture's pixels, cluster by cluster, so memory follows the size of
the picture and not that of the raster.
"""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine import machine
from hydrogrid.engine.budget import MIB, Needs
from hydrogrid.engine.ingest import scaled
from hydrogrid.errors import BudgetError, InputError, OptionError
from hydrogrid.jobs.commands.cost import Cost
from hydrogrid.jobs.flow_folder import Flow
from hydrogrid.jobs.inputs.second_rasters import open_beside
from hydrogrid.jobs.inputs.thresholds import Threshold, ThresholdLike
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.options import Options, PathLike, Settings, choice, real_number, whole_number
from hydrogrid.pictures import require_matplotlib
from hydrogrid.pictures.kinds import KINDS, Kind, Reduction, kind_of
from hydrogrid.pictures.overview import overview, pixel_shape, river_overview
from hydrogrid.pictures.relief import hillshade, level_ground
from hydrogrid.raster.encodings import ENCODING_TAG, ENCODINGS
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import DerivedLayer, Layer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from hydrogrid.pictures.frame import Frame
    from hydrogrid.pictures.painting import Painting
    from hydrogrid.pictures.rivers import Least

_FORMATS = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
_SIZE_IN_FILE, _SIZE_ON_SCREEN = 1600, 880
_SMALLEST, _LARGEST = 200, 10_000
_WORKERS = 6  # each takes memory, and a picture should be cheap on any machine


def plot(
    raster: RasterLike,
    output: PathLike | None = None,
    *,
    ax: "Axes | None" = None,
    dem: RasterLike | None = None,
    kind: str | None = None,
    title: str | None = None,
    threshold: ThresholdLike | None = None,
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    size: int | None = None,
    compact: bool = False,
    **options: Unpack[Options],
) -> "Axes":
    """Draw a raster on the scale that suits it, or a flow result or folder as a map of its rivers.

    Returns matplotlib axes in the raster's coordinates: `ax`, or those of a new figure, which is
    pyplot's unless there is an `output` to write. `dem` puts a hillshade under a raster; beside a
    flow result it is the original DEM, and tells lakes from level land. `threshold` is the least
    river, as for `streams`. `kind` overrides the kind of result that the raster seems to be, and
    `cmap`, `vmin` and `vmax` its colours. `size` is the picture's longer side in pixels, about.
    `compact` keeps a PNG to 256 colours, which takes a third of the bytes.
    """
    require_matplotlib()
    from hydrogrid.pictures.frame import MAP_SHARE, Frame, save
    from hydrogrid.pictures.painting import colour_map

    settings, size = Settings.of(options), _size(size, output)
    settings = replace(settings, workers=settings.workers or min(machine.cores(), _WORKERS))
    if output is not None and Path(output).suffix.lower() not in _FORMATS:
        raise OptionError(f"{output} is no picture. End its name in one of {', '.join(_FORMATS)}.")
    main, drainage = _open(raster, settings)
    backdrop = None if dem is None else open_beside(main, dem, "heights")
    style = KINDS[choice("kind", kind or ("elevation" if drainage else kind_of(main.band)), KINDS)]
    if style is KINDS["values"] and main.band.description:
        style = style._replace(quantity=_title(main, False))
    style = style if cmap is None else style._replace(colours=colour_map(cmap))  # type: ignore[arg-type]
    limits = _limits(vmin, vmax)
    least = None if threshold is None else _threshold(threshold, drainage)
    factor = math.ceil(max(main.georeference.shape) / (size * MAP_SHARE))
    pixels = math.prod(pixel_shape(main.georeference.shape, factor))
    pixel_bytes = 72 if least is None else 168  # a low threshold makes every pixel a river
    needs = Needs(task=96, layers=0, fixed=20 * MIB + pixel_bytes * pixels + 42 * size**2)
    job = Job("plot", main, needs, settings, {"picture": output}, 0, None, [backdrop, *drainage])
    with _offering_smaller_size(), job:
        if not abs(main.georeference.transform.determinant) > 0:
            job.lengths.check(main.name)
        frame = Frame(main.georeference, factor)
        if drainage:
            painting, lakes = _land_and_lakes(job, frame, factor, style, limits, backdrop)
            rivers = _rivers(job, factor, *drainage)
        else:
            painting = _painting(job, frame, factor, style, limits, backdrop)
        if "HYDROGRID_COMMAND" not in main.band.tags:  # a result may well be empty
            job.check_input()
        axes = frame.new_axes(size, on_screen=output is None) if ax is None else ax
        if drainage:
            from hydrogrid.pictures.rivers import draw_rivers, fitting_threshold

            least = least or fitting_threshold(rivers[0], drainage[1].band.units)
            to_map = frame.pixels_to_map(axes)
            painting.legend += draw_rivers(axes, to_map, rivers, lakes, least)
            del rivers
        title = _title(main, bool(drainage)) if title is None else str(title)
        frame.draw(axes, painting, title, smooth=style.quantity == "Elevation")
        del painting
        if output is not None:
            save(axes, job.outputs.by_name["picture"].staged, Path(output).suffix, compact)
    return axes


def thumbnail(source: Source, side: int) -> tuple[Array, float]:
    """A raster's colours alone, and its height over its width on the ground."""
    require_matplotlib()
    from hydrogrid.pictures.frame import Frame

    (rows, cols), needs = source.georeference.shape, Needs(task=96, layers=0)
    factor = math.ceil(max(rows, cols) / side)
    with Job("plot", source, needs, Settings(quiet=True), {}, 0) as job:
        if not abs(source.georeference.transform.determinant) > 0:
            job.lengths.check(source.name)
        frame = Frame(source.georeference, factor)
        painting = _painting(job, frame, factor, KINDS[kind_of(source.band)], (None, None), None)
    return painting.rgba, rows * frame.dy / (cols * frame.dx)


@contextmanager
def _offering_smaller_size() -> Iterator[None]:
    try:
        yield
    except BudgetError as error:
        raise BudgetError(f"{error} A smaller --size needs less.") from None


def _open(raster: RasterLike, settings: Settings) -> tuple[Source, list[Source]]:
    """What is painted, and for a flow result also its direction and accumulation."""
    if isinstance(raster, Flow):
        parts: list[Any] = list(raster)
    elif isinstance(raster, str | os.PathLike) and os.path.isdir(raster):
        parts = [Path(raster, f"{name}.tif") for name in Flow._fields]
        missing = [part.name for part in parts if not part.exists()]
        if len(missing) == len(parts):  # some formats are folders
            return open_main(raster, settings), []
        if missing:
            raise InputError(
                f"{raster} has no {' or '.join(missing)}. Run flow again, or plot one of its files."
            )
    else:
        return open_main(raster.distance if isinstance(raster, Cost) else raster, settings), []
    main, placed = open_main(parts[0], settings), replace(settings, band=None, nodata=None)
    direction, accumulation = (open_main(part, placed) for part in parts[1:])
    return main, [
        open_beside(main, direction, "directions"),
        open_beside(main, accumulation, "sums"),
    ]


def _reduced(job: Job, source: Source, factor: int, how: Reduction) -> Array:
    return overview(job.engine, "reduce", scaled(job.floats(source)), factor, how)


def _painting(
    job: Job, frame: "Frame", factor: int, kind: Kind, limits: Any, backdrop: Source | None
) -> "Painting":
    from hydrogrid.pictures.painting import paint

    heights = values = _reduced(job, job.source, factor, kind.reduction)
    painting = paint(values, kind, job.source.band, *limits)
    if backdrop is not None:
        heights = _reduced(job, backdrop, factor, "mean")
    if backdrop is not None or kind.quantity == "Elevation":
        strength = 0.55 if kind.quantity == "Elevation" else 0.35
        painting.shade(hillshade(heights, frame.dx, frame.dy), ~np.isnan(heights), strength)
    return painting


def _land_and_lakes(
    job: Job, frame: "Frame", factor: int, kind: Kind, limits: Any, dem: Source | None
) -> tuple["Painting", Array]:
    from hydrogrid.pictures.painting import paint
    from hydrogrid.pictures.rivers import LAKE

    if dem is None:
        heights = _reduced(job, job.source, factor, "mean")
        lakes, name = level_ground(heights, 3 if factor == 1 else 2), "Lake or level ground"
    else:
        filled, grid = scaled(job.floats()), job.engine.grid
        under = partial(_submerged, filled, scaled(job.floats(dem)))
        heights = overview(job.engine, "reduce", filled, factor, "mean")
        flooded = DerivedLayer(grid, np.float32, np.nan, under)
        lakes, name = overview(job.engine, "reduce lakes", flooded, factor, "mean") >= 0.5, "Lake"
    painting = paint(heights, kind, job.source.band, *limits)
    painting.shade(hillshade(heights, frame.dx, frame.dy), ~np.isnan(heights), 0.5)
    painting.cover(lakes, LAKE, name)
    return painting, lakes


def _submerged(filled: Layer, dem: Layer, cluster: int) -> Array:
    return np.asarray(filled.read(cluster) > dem.read(cluster), np.float32)


def _rivers(
    job: Job, factor: int, direction: Source, accumulation: Source
) -> tuple[Array, Array, Array]:
    encoding = choice(
        "encoding", direction.band.tags.get(ENCODING_TAG, "esri"), [*ENCODINGS, "dinf"]
    )
    amounts, codes = scaled(job.floats(accumulation)), job.floats(direction)
    return river_overview(job.engine, amounts, codes, encoding, factor)


def _title(source: Source, flow: bool) -> str:
    if flow:
        return "Rivers and lakes"
    words = source.band.description
    return words[:1].upper() + words[1:] or (os.path.basename(source.name) if source.paths else "")


def _size(size: Any, output: PathLike | None) -> int:
    if size is None:
        return _SIZE_ON_SCREEN if output is None else _SIZE_IN_FILE
    if (size := whole_number("size", size, _SMALLEST)) > _LARGEST:
        raise OptionError(f"A picture of {size} pixels is too large. Give at most {_LARGEST}.")
    return int(size)


def _limits(vmin: Any, vmax: Any) -> tuple[float | None, float | None]:
    low = None if vmin is None else real_number("vmin", vmin)
    high = None if vmax is None else real_number("vmax", vmax)
    given = [limit for limit in (low, high) if limit is not None]
    if not all(map(math.isfinite, given)) or (len(given) == 2 and given[0] >= given[1]):
        raise OptionError("vmin and vmax must be finite, and vmin the smaller.")
    return low, high


def _threshold(given: ThresholdLike, drainage: list[Source]) -> "Least":
    """Between cells and areas, all cells count as large as those of the middle row."""
    from hydrogrid.pictures.rivers import Least

    if not drainage:
        raise OptionError("A threshold picks the rivers of a flow folder. Leave it out here.")
    where, units = drainage[1].georeference, drainage[1].band.units or "cells"
    cell = float(Lengths(where).rows(where.shape[0] // 2, 1).area[0])
    areas = {"cells": cell, "m2": 1.0, "ha": 1e4, "km2": 1e6}
    if units not in areas:
        if not 0 < (amount := real_number(f"A threshold in {units}", given)) < math.inf:
            raise OptionError(f"The threshold must be above 0, not {given}.")
        return Least(amount, amount, units)
    threshold = Threshold.of(given)
    amount, ratio = float(threshold.amount), areas[threshold.unit] / areas[units]
    return Least(amount * ratio * (1 - 1e-9), amount, threshold.unit)  # sums of areas are rounded
