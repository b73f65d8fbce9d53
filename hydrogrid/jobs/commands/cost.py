"""`cost`: least costs from sources over a friction surface, and the paths that have them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import storing
from hydrogrid.errors import InputError, OptionError
from hydrogrid.graph.paths.searches import SEARCHES, search_needs
from hydrogrid.hydrology.cost.allocation import NEEDS as ALLOCATION_NEEDS
from hydrogrid.hydrology.cost.allocation import allocate
from hydrogrid.hydrology.cost.backlinks import NEEDS as BACKLINK_NEEDS
from hydrogrid.hydrology.cost.backlinks import backlinks
from hydrogrid.hydrology.cost.distance import least_costs, surface_edges
from hydrogrid.hydrology.cost.paths import least_cost_path
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import ANY_RASTER, COORDINATES, WITHOUT_FILE
from hydrogrid.jobs.inputs.cost_inputs import input_needs, open_sources, read_sources, read_surface
from hydrogrid.jobs.inputs.places import Places, values_at
from hydrogrid.jobs.job import Job, open_main
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Batch, Vector, write_features
from hydrogrid.options import Options, PathLike, Settings, choice
from hydrogrid.parameters import Option, Output, Widget
from hydrogrid.raster.encodings import direction_band, encode
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band, Source
from hydrogrid.store.layer import DerivedLayer, Layer
from hydrogrid.vector.access import vector_library
from hydrogrid.vector.points import Points, read_points
from hydrogrid.vector.writing.vector_writer import check_vector_output

PATH_COLUMNS = {"id": np.int64, "source": np.int64, "cost": np.float64, "length_m": np.float64}


@dataclass(frozen=True)
class Cost:
    """What `cost_distance` returns. `numpy.asarray` of it gives the distances.

    Attributes
    ----------
    distance : Raster
        The least costs as float64, with NaN where no source is reached.
    backlink, allocation : Raster or None
        The outputs of those names, if they were asked for.
    stats : dict
        The time, memory and I/O of the run.
    paths : Vector or None
        The least-cost paths, if there were destinations.
    """

    distance: Raster
    backlink: Raster | None
    allocation: Raster | None
    stats: dict[str, Any]
    paths: Vector | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.distance, dtype)

    def plot(self, output: PathLike | None = None, **options: Any) -> Any:
        """Draw the distances as `Raster.plot` does, and return the axes."""
        return self.distance.plot(output, **options)


@Command(
    title="Cost distance and least-cost paths",
    group=Group.TERRAIN,
    input=Option(
        "friction",
        "raster",
        "Friction, or a DEM to walk on",
        "The cost of a metre in each cell. Nodata is a barrier.",
        metavar="FRICTION",
        in_python=ANY_RASTER,
    ),
    options=[
        Option(
            "walk",
            "switch",
            "Walking time on a DEM",
            "Take the raster for a DEM, and give seconds by Tobler's hiking function.",
        ),
        Option("source", "points", "Source", "A point from which costs are counted."),
        Option(
            "sources",
            "features",
            "or a layer of sources",
            "Sources as a raster, a vector file or a table.",
            qgis=[Widget(), Widget("SOURCE_RASTER", "raster", "or sources as a raster", help="")],
        ),
        Option(
            "to",
            "points",
            "Destination",
            "A destination, for the output `path`.",
            qgis=[
                Widget(),
                Widget(
                    "DESTINATIONS", "points", "Layer of destinations", help="", geometry="Point"
                ),
            ],
        ),
        Option(
            "max_cost",
            "number",
            "Greatest cost",
            "Leave out cells that cost more than this.",
            metavar="C",
        ),
        Option(
            "method",
            "choice",
            "Search",
            "How to search. Only the queue gives backlinks, allocation and paths.",
            choices={"queue": "Queue", "separator": "Separator", "hierarchy": "Hierarchy"},
            advanced=True,
        ),
        *COORDINATES,
    ],
    outputs=[
        Output("raster", "Cost distance", "The least costs.", style="cost"),
        Output(
            "raster",
            "Backlinks",
            "Each cell's first step back to a source, as an Esri direction code.",
            style="backlink",
            keyword="backlink",
            in_python=WITHOUT_FILE,
        ),
        Output(
            "raster",
            "Nearest source",
            "The source that each cell is reached from.",
            style="labels",
            keyword="allocation",
            in_python=WITHOUT_FILE,
        ),
        Output(
            "vector",
            "Least-cost paths",
            "The least-cost path to each destination.",
            style="paths",
            keyword="path",
            geometry="Line",
        ),
    ],
    one_of=[("source", "sources")],
    tags="walking time,tobler,route,allocation,travel",
)
def cost_distance(
    friction: RasterLike,
    output: PathLike | None = None,
    *,
    source: Any = None,
    sources: Any = None,
    backlink: PathLike | bool | None = None,
    allocation: PathLike | bool | None = None,
    to: Any = None,
    path: PathLike | None = None,
    max_cost: float | None = None,
    walk: bool = False,
    method: str = "queue",
    point_crs: Any = None,
    xy: Any = None,
    **options: Unpack[Options],
) -> Cost:
    """Find the least cost of reaching each cell from a source.

    For least-cost paths, give both `to` and the output `path`.

    Returns
    -------
    Cost
        The raster `distance`, and `backlink` and `allocation` if they were asked for.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> friction = numpy.array([[1.0, 1.0, 3.0]])
    >>> hydrogrid.cost_distance(friction, source=(0.5, 0.5)).distance.read().tolist()
    [[0.0, 1.0, 3.0]]
    """
    settings, limit = Settings.of(options), _limit(max_cost)
    if (source is None) == (sources is None):
        raise OptionError("Give the sources either as --source X,Y or as --sources FILE.")
    if (to is None) != (path is None):
        raise OptionError("--to and --path go together: destinations, and a file for the paths.")
    method, linked = choice("method", method, SEARCHES), bool(backlink or allocation or path)
    if linked and method != "queue":
        raise OptionError(
            f"The method {method} gives distances only. "
            "Use --method queue for backlinks, allocation and paths."
        )
    if path is not None:
        check_vector_output(path)
    main = open_main(friction, settings)
    starts = open_sources(main, source, sources, point_crs, xy, settings.resample)
    inputs = [starts if isinstance(starts, Source) else Places.of(sources, starts)]
    ends = lines = None
    if to is not None:
        ends = read_points(
            to, main.georeference, point_crs=point_crs, xy=xy, role="Destination", raster=main.name
        )
        inputs.append(Places.of(to, ends))
    files = {"distance": output, "backlink": backlink, "allocation": allocation}
    outputs = {k: None if isinstance(v, bool) else geotiff_path(v) for k, v in files.items()}
    needs = input_needs(main, starts, walk) + search_needs(
        method, main.georeference.shape, settings
    )
    if linked:
        needs += storing(np.float64) + BACKLINK_NEEDS
    if allocation:
        needs += ALLOCATION_NEEDS
    with Job(
        "cost",
        main,
        needs=needs,
        settings=settings,
        outputs=outputs | {"paths": path},
        output_cell=8 + bool(backlink) + 4 * bool(allocation),
        parameters={"max_cost": max_cost, "walk": walk, "method": method},
        others=inputs,
    ) as job:
        engine = job.engine
        job.lengths.check(main.name)
        surface = read_surface(job, walk, local=limit < math.inf and method == "queue")
        if ends is not None:
            ends.require_valid(~np.isnan(values_at(surface, ends)), "a barrier")
        labels, clusters = read_sources(job, starts, surface)
        edges = surface_edges(surface, job.lengths, walk)
        distances = least_costs(engine, edges, labels, clusters, limit, method)
        if linked:
            distances = engine.store("keep distances", distances)
            links = backlinks(engine, edges, distances, labels)
            if ends is not None:
                paths = _paths(job, ends, _costs_at(distances, ends, limit), links, labels)
                lines = write_features(job, "paths", "LineString", PATH_COLUMNS, paths)
            if backlink:
                codes = DerivedLayer(engine.grid, np.uint8, 255, partial(_esri, links))
                job.deliver("backlink", codes, direction_band("esri", "Backlink"))
            if allocation:
                band = Band(labels.dtype, 0, units="label", description="Nearest source")
                job.deliver("allocation", allocate(engine, links, labels), band)
        costs = DerivedLayer(engine.grid, np.float64, np.nan, partial(_reached, distances))
        band = Band(costs.dtype, np.nan, units="s" if walk else "cost", description="Cost distance")
        job.deliver("distance", costs, band)
    return Cost(
        job.raster("distance"),
        job.raster("backlink") if backlink else None,
        job.raster("allocation") if allocation else None,
        job.stats,
        lines,
    )


def _limit(max_cost: Any) -> float:
    """Return `max_cost` as a number, which is infinite if there is no limit."""
    try:
        limit = math.inf if max_cost is None else float(max_cost)
    except (TypeError, ValueError):
        limit = math.nan
    if not limit >= 0:
        raise OptionError(f"--max-cost is {max_cost}. Give a number that is 0 or more.")
    return limit


def _reached(distances: Layer, cluster: int) -> Array:
    """Return a cluster's distances, with NaN where no source is reached."""
    cells = distances.read(cluster)
    return np.where(cells < np.inf, cells, np.nan)


def _esri(links: Layer, cluster: int) -> Array:
    """Return a cluster's backlinks as Esri direction codes."""
    return encode(links.read(cluster), "esri")


def _costs_at(distances: Layer, ends: Points, limit: float) -> Array:
    """Return the cost of each destination, and refuse one that cannot be reached."""
    costs = values_at(distances, ends)
    if len(lost := np.flatnonzero(costs == np.inf)):
        fix = "Barriers cut it off: move it" if limit == math.inf else "Raise --max-cost, move it"
        raise InputError(
            f"{ends.label(int(lost[0]))} cannot be reached from any source. {fix}, or leave it out."
        )
    return costs


def _paths(job: Job, ends: Points, costs: Array, links: Layer, labels: Layer) -> Iterator[Batch]:
    """Yield the least-cost path to each destination, with `PATH_COLUMNS`."""
    where, side = job.georeference, links.grid.side
    for number, (cell, cost) in enumerate(zip(ends.cells, costs, strict=True), 1):
        cells, metres = least_cost_path(links, job.lengths, *cell)
        row, col = cells[0]
        label = labels.read(links.grid.numbers[row // side, col // side])[row % side, col % side]
        centres = (cells if len(cells) > 1 else cells[[0, 0]]) + 0.5
        line = vector_library("shapely").linestrings(*where.xy(*centres.T))
        yield [line], {"id": [number], "source": [label], "cost": [cost], "length_m": [metres]}
