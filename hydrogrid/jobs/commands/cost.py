"""`cost`: least costs from sources over a friction surface, and the paths that have them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Unpack

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.budget import storing
from hydrogrid.errors import OptionError
from hydrogrid.graph.paths.searches import SEARCHES, search_needs
from hydrogrid.hydrology.cost.allocation import NEEDS as ALLOCATION_NEEDS
from hydrogrid.hydrology.cost.allocation import allocate
from hydrogrid.hydrology.cost.backlinks import NEEDS as BACKLINK_NEEDS
from hydrogrid.hydrology.cost.backlinks import backlinks
from hydrogrid.hydrology.cost.corridor import corridor_needs, extra_costs
from hydrogrid.hydrology.cost.distance import least_costs, surface_edges
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.cost_options import COST_OPTIONS, COST_OUTPUTS, taking_second_friction
from hydrogrid.jobs.declaring.shared_options import ANY_RASTER
from hydrogrid.jobs.inputs.cost_inputs import open_sources, read_sources, source_needs
from hydrogrid.jobs.inputs.places import Places
from hydrogrid.jobs.inputs.travel.destinations import Destinations, check_destinations
from hydrogrid.jobs.inputs.travel.surface import Surface
from hydrogrid.jobs.job import Job
from hydrogrid.jobs.output_names import geotiff_path
from hydrogrid.jobs.result import Raster
from hydrogrid.jobs.vector_output import Vector
from hydrogrid.options import Options, PathLike, Settings, choice
from hydrogrid.parameters import Option
from hydrogrid.raster.encodings import direction_band, encode
from hydrogrid.raster.opening import RasterLike
from hydrogrid.raster.source import Band, Source
from hydrogrid.store.layer import DerivedLayer, Layer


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
    corridor : Raster or None
        The extra cost of going by each cell as float64, if it was asked for.
    """

    distance: Raster
    backlink: Raster | None
    allocation: Raster | None
    stats: dict[str, Any]
    paths: Vector | None = None
    corridor: Raster | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.distance, dtype)

    def plot(self, output: PathLike | None = None, **options: Any) -> Any:
        """Draw the distances as `Raster.plot` does, and return the axes."""
        return self.distance.plot(output, **options)


def _summary(result: Cost) -> Iterator[str]:
    """Yield what the cheapest route costs, to which a corridor's values add."""
    if result.corridor is not None:
        cost = result.stats["cheapest_route"]
        yield f"The cheapest route costs {cost:{',.0f' if cost >= 1000 else '.4g'}}."


@taking_second_friction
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
    options=COST_OPTIONS,
    outputs=COST_OUTPUTS,
    one_of=[("source", "sources")],
    tags="walking time,tobler,route,allocation,travel,corridor,land cover,accessibility",
    summary=_summary,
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
    destinations: Any = None,
    path: PathLike | None = None,
    corridor: PathLike | bool | None = None,
    max_cost: float | None = None,
    walk: bool = False,
    toward: bool = False,
    walk_friction: RasterLike | None = None,
    table: Any = None,
    method: str = "queue",
    point_crs: Any = None,
    xy: Any = None,
    **options: Unpack[Options],
) -> Cost:
    """Find the least cost of reaching each cell from a source.

    For least-cost paths, give `to` or `destinations`, and the output `path`. The output `corridor`
    shows where else a route could go at little more cost.

    Returns
    -------
    Cost
        The raster `distance`, and those of `backlink`, `allocation`, `paths` and `corridor` that
        were asked for.

    Examples
    --------
    >>> import hydrogrid, numpy
    >>> friction = numpy.array([[1.0, 1.0, 3.0]])
    >>> hydrogrid.cost_distance(friction, source=(0.5, 0.5)).distance.read().tolist()
    [[0.0, 1.0, 3.0]]

    A table turns classes into friction, and None makes one a barrier:

    >>> cover, table = numpy.array([[10, 20, 80]]), {10: 1, 20: 4, 80: None}
    >>> hydrogrid.cost_distance(cover, source=(0.5, 0.5), table=table).distance.read().tolist()
    [[0.0, 2.5, nan]]
    """
    settings, limit = Settings.of(options), _limit(max_cost)
    if (source is None) == (sources is None):
        raise OptionError("Give the sources either as --source X,Y or as --sources FILE.")
    check_destinations(to, destinations, path, corridor)
    method = choice("method", method, SEARCHES)
    linked = bool(backlink or allocation or path or corridor)
    if linked and method != "queue":
        raise OptionError(
            f"The method {method} gives distances only. "
            "Use --method queue for backlinks, allocation, paths and corridors."
        )
    surface = Surface.of(friction, walk, toward, walk_friction, table, settings)
    main = surface.main
    starts = open_sources(main, source, sources, point_crs, xy, settings.resample)
    inputs = [starts if isinstance(starts, Source) else Places.of(sources, starts), *surface.inputs]
    lines, ends = None, Destinations.of(main, to, destinations, point_crs, xy, bool(path))
    files = {
        "distance": output,
        "backlink": backlink,
        "allocation": allocation,
        "corridor": corridor,
    }
    outputs = {k: None if isinstance(v, bool) else geotiff_path(v) for k, v in files.items()}
    needs = surface.needs + source_needs(main, starts)
    needs += search_needs(method, main.georeference.shape, settings, surface.planes)
    if linked:
        needs += storing(np.float64) + BACKLINK_NEEDS
    if allocation:
        needs += ALLOCATION_NEEDS
    if corridor:
        needs += corridor_needs(kept=corridor is True)
    with Job(
        "cost",
        main,
        needs=needs,
        settings=settings,
        outputs=outputs | {"paths": path},
        output_cell=8 + bool(backlink) + 4 * bool(allocation) + 8 * bool(corridor),
        parameters={"max_cost": max_cost, "walk": walk, "method": method, **surface.parameters},
        others=[*inputs, ends.input if ends else None],
    ) as job:
        engine, units = job.engine, "s" if walk else "cost"
        job.lengths.check(main.name)
        ground = surface.read(job, local=limit < math.inf and method == "queue")
        if ends:
            ground.require_passable(ends.points)
        labels, clusters = read_sources(job, starts, ground)
        edges = surface_edges(ground.layers, job.lengths, walk, bool(toward))
        distances = least_costs(engine, edges, labels, clusters, limit, method)
        if linked:
            distances = engine.store("keep distances", distances)
            links = backlinks(engine, edges, distances, labels)
            if ends:
                costs = ends.costs(distances, limit)
                if path:
                    lines = ends.write_paths(job, costs, links, labels, bool(toward))
                if corridor:
                    route = ends.cheapest_route(job, costs, links)
                    job.add_stats(cheapest_route=route.cost)
                    extra = extra_costs(engine, edges, distances, ends.cells(job), route, limit)
                    band = Band(extra.dtype, np.nan, units=units, description="Cost corridor")
                    job.deliver("corridor", extra, band)
            if backlink:
                codes = DerivedLayer(engine.grid, np.uint8, 255, partial(_esri, links))
                job.deliver("backlink", codes, direction_band("esri", "Backlink"))
            if allocation:
                band = Band(labels.dtype, 0, units="label", description="Nearest source")
                job.deliver("allocation", allocate(engine, links, labels), band)
        reached = DerivedLayer(engine.grid, np.float64, np.nan, partial(_reached, distances))
        band = Band(reached.dtype, np.nan, units=units, description="Cost distance")
        job.deliver("distance", reached, band)
    return Cost(
        job.raster("distance"),
        job.raster("backlink") if backlink else None,
        job.raster("allocation") if allocation else None,
        job.stats,
        lines,
        job.raster("corridor") if corridor else None,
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
