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
from hydrogrid.catalogue import look_up
from hydrogrid.engine import machine
from hydrogrid.engine.ingest import scaled
from hydrogrid.errors import BudgetError, InputError, OptionError
from hydrogrid.jobs.commands.cost import Cost
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import COORDINATES, RASTER
from hydrogrid.jobs.declaring.stream_options import STREAMS
from hydrogrid.jobs.flow_folder import Flow
from hydrogrid.jobs.inputs.option_values import Bounds, vector_or_bounds
from hydrogrid.jobs.inputs.second_rasters import open_beside
from hydrogrid.jobs.inputs.thresholds import Threshold, ThresholdLike
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.options import Options, PathLike, Settings, choice, real_number, whole_number
from hydrogrid.parameters import Option, Output, Widget
from hydrogrid.pictures import require_matplotlib
from hydrogrid.pictures.kinds import KINDS, Kind, kind_of
from hydrogrid.pictures.outlines import read_outlines, read_overlay, several_overlays, window_around
from hydrogrid.pictures.overview import NEEDS as OVERVIEW_NEEDS
from hydrogrid.pictures.overview import Rivers, overview, pixel_shape, river_overview
from hydrogrid.pictures.relief import hillshade, level_ground
from hydrogrid.raster.encodings import ENCODING_TAG, ENCODINGS
from hydrogrid.raster.formats.overviews import Reduction
from hydrogrid.raster.lengths import Lengths
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Source
from hydrogrid.raster.views.windows import WindowSource
from hydrogrid.store.grid import Box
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
_KIND_LABELS = {
    "elevation": "Elevation",
    "accumulation": "Accumulation",
    "direction": "D8 directions",
    "angle": "D-infinity angles",
    "labels": "Labels",
    "order": "Stream order",
    "depth": "Depth",
    "hand": "Height above drainage",
    "length": "Downstream length",
    "upstream-length": "Upstream length",
    "slope": "Slope",
    "wetness": "Wetness index",
    "cost": "Cost distance",
    "index": "Upstream index",
    "values": "Other values",
    "water": "Water depth",
    "truth": "True or false",
    "corridor": "Cost corridor",
}


@Command(
    title="Plot as a picture",
    group=Group.FILES,
    input=replace(
        RASTER,
        help="Any raster, or a folder that `flow` wrote.",
        metavar="RASTER_OR_FLOW_DIR",
        qgis=[Widget("INPUT", help=""), Widget("FOLDER", "folder", "or a flow folder", help="")],
    ),
    options=[
        Option(
            "ax",
            "object",
            "Axes",
            "The matplotlib axes to draw on.",
            otherwise="those of a new figure",
            only="python",
        ),
        Option(
            "dem",
            "raster",
            "DEM for the shaded relief below it",
            "Heights for a hillshade. Beside a flow folder, its DEM tells lakes from level land.",
        ),
        Option(
            "overlay",
            "vectors",
            "Points, lines or polygons to draw over it",
            "Points, lines or polygons to draw over the map, each file in its own colour.",
        ),
        Option(
            "zoom",
            "vector or bounds",
            "Part to draw",
            "Draw only the part around these features, or within this rectangle.",
        ),
        Option(
            "title",
            "text",
            "Title",
            "The words above the map.",
            otherwise="the raster's description",
        ),
        Option(
            "size",
            "integer",
            "Longer side (pixels)",
            "The picture's longer side in pixels, roughly.",
            metavar="PIXELS",
            otherwise=str(_SIZE_IN_FILE),
            in_python=f"Without `output`, the default is {_SIZE_ON_SCREEN}.",
            qgis=[Widget(default=_SIZE_IN_FILE)],
        ),
        Option(
            "threshold",
            "amount",
            "Least river (cells, or an area such as 2km2)",
            "The least river of a flow folder: cells (500) or an area (2km2, 50ha).",
            advanced=True,
        ),
        replace(STREAMS, advanced=True),
        Option(
            "kind",
            "choice",
            "What the raster holds",
            "What the raster holds, which decides its colours and scale.",
            choices={kind: _KIND_LABELS[kind] for kind in KINDS},
            otherwise="as the file says",
            advanced=True,
        ),
        Option(
            "cmap",
            "text",
            "Name of a matplotlib colour map",
            "One of matplotlib's colour maps.",
            metavar="NAME",
            advanced=True,
        ),
        Option(
            "vmin",
            "number",
            "Low end of the colour scale",
            "The low end of the colour scale.",
            advanced=True,
        ),
        Option(
            "vmax",
            "number",
            "High end of the colour scale",
            "The high end of the colour scale.",
            advanced=True,
        ),
        Option(
            "compact",
            "switch",
            "Keep to 256 colours, for a small file",
            "Keep a PNG to 256 colours, which takes a third of the bytes.",
            advanced=True,
        ),
        *COORDINATES,
    ],
    outputs=[
        Output(
            "file",
            "Picture",
            "The picture: .png, .jpg, .pdf or .svg.",
            style="PNG files (*.png);;JPEG files (*.jpg);;PDF files (*.pdf);;SVG files (*.svg)",
            metavar="PNG",
            in_python="Without it, a new figure is pyplot's.",
        )
    ],
    tags="map,png,hillshade",
)
def plot(
    raster: RasterLike,
    output: PathLike | None = None,
    *,
    ax: "Axes | None" = None,
    dem: RasterLike | None = None,
    overlay: Any = None,
    zoom: Any = None,
    kind: str | None = None,
    title: str | None = None,
    threshold: ThresholdLike | None = None,
    streams: Any = None,
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    size: int | None = None,
    compact: bool = False,
    point_crs: Any = None,
    xy: Any = None,
    **options: Unpack[Options],
) -> "Axes":
    """Draw a map of a raster, or of a flow folder's rivers and lakes.

    The map has axes, a legend, and the colours and scale that suit what the raster holds. Water
    depth is drawn over the relief of `dem`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the map, in the raster's coordinates.

    Examples
    --------
    >>> import hydrogrid, numpy, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dem = numpy.array([[3, 2], [2, 1]])
    ...     axes = hydrogrid.plot(dem, f"{folder}/map.png", title="A hill", size=200)
    >>> axes.get_title(loc="left")
    'A hill'
    """
    require_matplotlib()
    from hydrogrid.pictures.frame import MAP_SHARE, Frame, picture_needs, save
    from hydrogrid.pictures.overlays import draw_overlays, overlay_needs
    from hydrogrid.pictures.painting import colour_map

    settings, size = Settings.of(options), _size(size, output)
    settings = replace(settings, workers=settings.workers or min(machine.cores(), _WORKERS))
    if output is not None and Path(output).suffix.lower() not in _FORMATS:
        raise OptionError(f"{output} is no picture. End its name in one of {', '.join(_FORMATS)}.")
    main, drainage = _open(raster, settings)
    backdrop = None if dem is None else open_beside(main, dem, "heights", settings.resample, "mean")
    style = KINDS[choice("kind", kind or ("elevation" if drainage else kind_of(main.band)), KINDS)]
    if style is KINDS["values"] and main.band.description:
        style = style._replace(quantity=_title(main, False))
    style = style if cmap is None else style._replace(colours=colour_map(cmap))  # type: ignore[arg-type]
    limits = _limits(vmin, vmax)
    least = None if threshold is None else _threshold(threshold, drainage)
    where = main.georeference
    if not abs(where.transform.determinant) > 0:
        Lengths(where).check(main.name)
    window = _window(zoom, main, point_crs, xy)
    overlays = [
        read_overlay(given, main, window, point_crs, xy) for given in several_overlays(overlay)
    ]
    if streams is not None:
        if not drainage or least:
            raise OptionError(
                "--streams picks the rivers of a flow folder, in place of --threshold."
            )
        drainage.append(_mapped_streams(raster, streams, point_crs, xy, settings))
    backdrop, drainage = backdrop and _part(backdrop, window), [_part(s, window) for s in drainage]
    factor = math.ceil(max(window.shape) / (size * MAP_SHARE))
    pixels, chosen = math.prod(pixel_shape(window.shape, factor)), bool(least or drainage[2:])
    job = Job(
        "plot",
        _part(main, window),
        needs=OVERVIEW_NEEDS + picture_needs(pixels, size, chosen) + overlay_needs(overlays),
        settings=settings,
        outputs={"picture": output},
        output_cell=0,
        others=[backdrop, *drainage],
    )
    with _offering_smaller_size(), job:
        frame = Frame(where, factor, window)
        if drainage:
            painting, lakes = _land_and_lakes(job, frame, factor, style, limits, backdrop)
            rivers = _rivers(job, factor, *drainage)
        else:
            painting = _painting(job, frame, factor, style, limits, backdrop)
        if "HYDROGRID_COMMAND" not in main.band.tags:  # a result may well be empty
            job.check_input()
        axes = frame.new_axes(size, on_screen=output is None) if ax is None else ax
        if drainage:
            from hydrogrid.pictures.rivers import draw_rivers, fitting_threshold, least_of_all

            choose = fitting_threshold if streams is None else least_of_all
            least = least or choose(rivers.accumulation, drainage[1].band.units)
            to_map = frame.pixels_to_map(axes)
            painting.legend += draw_rivers(axes, to_map, rivers, lakes, least)
            del rivers
        painting.legend += draw_overlays(axes, frame.cells_to_map(axes), overlays)
        title = _title(main, bool(drainage)) if title is None else str(title)
        frame.draw(axes, painting, title, smooth=style.quantity == "Elevation")
        del painting
        if output is not None:
            save(axes, job.outputs.by_name["picture"].staged, Path(output).suffix, compact)
    return axes


def thumbnail(source: Source, side: int) -> tuple[Array, float]:
    """Return a raster's colours alone, as RGBA, and its height over its width on the ground."""
    require_matplotlib()
    from hydrogrid.pictures.frame import Frame

    (rows, cols), needs = source.georeference.shape, OVERVIEW_NEEDS
    factor = math.ceil(max(rows, cols) / side)
    with Job(
        "plot", source, needs=needs, settings=Settings(quiet=True), outputs={}, output_cell=0
    ) as job:
        if not abs(source.georeference.transform.determinant) > 0:
            job.lengths.check(source.name)
        frame = Frame(source.georeference, factor)
        painting = _painting(job, frame, factor, KINDS[kind_of(source.band)], (None, None), None)
    return painting.rgba, rows * frame.dy / (cols * frame.dx)


@contextmanager
def _offering_smaller_size() -> Iterator[None]:
    """Add to an error about the budget that a smaller picture needs less."""
    try:
        yield
    except BudgetError as error:
        raise BudgetError(f"{error} A smaller --size needs less.") from None


def _open(raster: RasterLike, settings: Settings) -> tuple[Source, list[Source]]:
    """Return the raster to paint, and for a flow result also its direction and accumulation."""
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


def _window(zoom: Any, main: Source, point_crs: Any, xy: Any) -> Box:
    """Return the cells to draw, counted from the north-west."""
    if (zoom := vector_or_bounds("--zoom", zoom)) is None:
        return Box(0, 0, *main.georeference.shape)
    if bounded := isinstance(zoom, Bounds):  # in another CRS its sides may bend
        xs, ys = np.meshgrid(*np.linspace(zoom[:2], zoom[2:], 9).T)
        zoom = np.column_stack([xs.ravel(), ys.ravel()])
    return window_around(read_outlines(zoom, main, point_crs, xy), main, margin=not bounded)


def _part(source: Source, window: Box) -> Source:
    """Return a source that reads only the window."""
    if window.shape == source.georeference.shape:
        return source
    rows, cols = source.georeference.flip_box(window).slices
    return WindowSource(source, range(rows.start, rows.stop), range(cols.start, cols.stop))


def _mapped_streams(flow: Any, streams: Any, point_crs: Any, xy: Any, settings: Settings) -> Source:
    """Return the streams that the user has mapped, and all downstream of them, from a run of its
    own: they may start outside the window."""
    shared = "crs transform resample memory workers cluster_size scratch scheduler quiet"
    options = {name: getattr(settings, name) for name in shared.split()}
    return look_up("streams")(flow, streams=streams, point_crs=point_crs, xy=xy, **options).source


def _reduced(job: Job, source: Source, factor: int, how: Reduction) -> Array:
    """Return one value for each square of `factor` by `factor` cells."""
    return overview(job.engine, "reduce", scaled(job.floats(source)), factor, how)


def _painting(
    job: Job, frame: "Frame", factor: int, kind: Kind, limits: Any, backdrop: Source | None
) -> "Painting":
    """Return the main raster in colour, shaded by the backdrop or by its own heights."""
    from hydrogrid.pictures.painting import paint

    heights = values = _reduced(job, job.source, factor, kind.reduction)
    painting = paint(values, kind, job.source.band, *limits)
    if backdrop is not None:
        heights = _reduced(job, backdrop, factor, "mean")
    if backdrop is not None or kind.quantity == "Elevation":
        strength = 0.55 if kind.quantity == "Elevation" or kind.scale == "water" else 0.35
        painting.shade(hillshade(heights, frame.dx, frame.dy), ~np.isnan(heights), strength)
    return painting


def _land_and_lakes(
    job: Job, frame: "Frame", factor: int, kind: Kind, limits: Any, dem: Source | None
) -> tuple["Painting", Array]:
    """Return a flow result's shaded relief with its lakes, and which pixels are lake."""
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
    """Return 1 for a cluster's cells that filling has raised, and 0 for the others."""
    return np.asarray(filled.read(cluster) > dem.read(cluster), np.float32)


def _rivers(
    job: Job, factor: int, direction: Source, accumulation: Source, streams: Source | None = None
) -> Rivers:
    """Return the `river_overview` of a flow result, or of those of its cells that are `streams`."""
    encoding = choice(
        "encoding", direction.band.tags.get(ENCODING_TAG, "esri"), [*ENCODINGS, "dinf"]
    )
    amounts, codes = scaled(job.floats(accumulation)), job.floats(direction)
    if streams is not None:
        on_streams = partial(_where_valid, amounts, job.floats(streams))
        amounts = DerivedLayer(amounts.grid, amounts.dtype, np.nan, on_streams)
    return river_overview(job.engine, amounts, codes, encoding, factor)


def _where_valid(values: Layer, other: Layer, cluster: int) -> Array:
    return np.where(np.isnan(other.read(cluster)), np.nan, values.read(cluster))


def _title(source: Source, flow: bool) -> str:
    """Return the default title: the raster's description, or else its file's name."""
    if flow:
        return "Rivers and lakes"
    words = source.band.description
    return words[:1].upper() + words[1:] or (os.path.basename(source.name) if source.paths else "")


def _size(size: Any, output: PathLike | None) -> int:
    """Return the picture's longer side in pixels."""
    if size is None:
        return _SIZE_ON_SCREEN if output is None else _SIZE_IN_FILE
    if (size := whole_number("size", size, _SMALLEST)) > _LARGEST:
        raise OptionError(f"A picture of {size} pixels is too large. Give at most {_LARGEST}.")
    return int(size)


def _limits(vmin: Any, vmax: Any) -> tuple[float | None, float | None]:
    """Return the ends of the colour scale, with None for one that the data decide."""
    low = None if vmin is None else real_number("vmin", vmin)
    high = None if vmax is None else real_number("vmax", vmax)
    given = [limit for limit in (low, high) if limit is not None]
    if not all(map(math.isfinite, given)) or (len(given) == 2 and given[0] >= given[1]):
        raise OptionError("vmin and vmax must be finite, and vmin the smaller.")
    return low, high


def _threshold(given: ThresholdLike, drainage: list[Source]) -> "Least":
    """Return the least river in the units of the accumulation, and as the user gave it.

    Between cells and areas, all cells count as large as those of the middle row.
    """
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
