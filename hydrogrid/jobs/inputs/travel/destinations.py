"""The destinations of `cost_distance`, and the least-cost paths to them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.hydrology.cost.corridor import Route
from hydrogrid.hydrology.cost.paths import least_cost_path
from hydrogrid.jobs.inputs.places import Places, values_at
from hydrogrid.jobs.job import Job
from hydrogrid.jobs.vector_output import Batch, Vector, write_features
from hydrogrid.options import PathLike
from hydrogrid.raster.source import Source
from hydrogrid.store.layer import Layer
from hydrogrid.vector.access import vector_library
from hydrogrid.vector.attributes import Attributes
from hydrogrid.vector.points import Points, read_points
from hydrogrid.vector.writing.vector_writer import check_vector_output

_MEASURED = {"source": np.int64, "cost": np.float64, "length_m": np.float64}


def check_destinations(to: Any, destinations: Any, path: PathLike | None, corridor: Any) -> None:
    """Refuse destinations that no output uses, and outputs that lack their destinations."""
    if to is not None and destinations is not None:
        raise OptionError("Give the destinations either as --to X,Y or as --destinations FILE.")
    if to is None and destinations is None:
        if path is not None or corridor:
            raise OptionError(
                f"{'--corridor' if corridor else '--path'} and destinations go together. "
                "Give --to X,Y or --destinations FILE."
            )
    elif path is None and not corridor:
        raise OptionError(
            f"{'--destinations' if to is None else '--to'} and --path go together: destinations, "
            "and a file for the paths. Or give --corridor."
        )
    if path is not None:
        check_vector_output(path)


@dataclass(frozen=True)
class Destinations:
    """Points on the raster, and the columns that their paths get from them."""

    points: Points
    input: Places
    key: str
    """The name of the column that numbers them."""
    attributes: Attributes

    @classmethod
    def of(
        cls, main: Source, to: Any, destinations: Any, point_crs: Any, xy: Any, for_paths: bool
    ) -> "Destinations | None":
        """Read whichever of `to` and `destinations` is given. Only the second keeps attributes."""
        if (given := destinations if to is None else to) is None:
            return None
        points = read_points(
            given,
            main.georeference,
            point_crs=point_crs,
            xy=xy,
            role="Destination",
            raster=main.name,
        )
        key, kept = "id", Attributes()
        if to is None and for_paths:
            # Imported late: it brings all that outlines catchments, which would slow every start.
            from hydrogrid.jobs.inputs.outlets.rows import named_apart

            key, kept = named_apart(points.attributes, _MEASURED, "destination", "paths")
        return cls(points, Places.of(given, (points, list(kept))), key, kept)

    def cells(self, job: Job) -> dict[int, Array]:
        """Return their row-major positions within each cluster that holds any."""
        grid, found = job.engine.grid, dict[int, set[int]]()
        for row, col in self.points.cells:
            box = grid.box(cluster := int(grid.numbers[row // grid.side, col // grid.side]))
            found.setdefault(cluster, set()).add((row - box.row) * box.width + col - box.col)
        return {cluster: np.array(sorted(places)) for cluster, places in found.items()}

    def costs(self, distances: Layer, limit: float) -> Array:
        """Return the cost of each, and refuse those that cannot be reached."""
        costs = values_at(distances, self.points)
        if len(lost := np.flatnonzero(costs == np.inf)):
            more = f", nor can {len(lost) - 1:,} more" if len(lost) > 1 else ""
            fix = (
                "Barriers cut it off: move it" if limit == math.inf else "Raise --max-cost, move it"
            )
            raise InputError(
                f"{self.points.label(int(lost[0]))} cannot be reached from any source{more}. "
                f"{fix}, or leave it out."
            )
        return costs

    def cheapest_route(self, job: Job, costs: Array, links: Layer) -> Route:
        """Return the route to the first of those that cost least."""
        first = int(costs.argmin())
        cells, _ = least_cost_path(links, job.lengths, *self.points.cells[first])
        return Route(float(costs[first]), len(cells) - 1)

    def write_paths(
        self, job: Job, costs: Array, links: Layer, labels: Layer, toward: bool
    ) -> Vector:
        """Write the path of each, drawn as it is travelled: from its source, or `toward` that."""
        dtypes = {name: column.dtype for name, column in self.attributes.items()}
        paths = self._paths(job, costs, links, labels, toward)
        return write_features(
            job, "paths", "LineString", {self.key: np.int64, **_MEASURED, **dtypes}, paths
        )

    def _paths(
        self, job: Job, costs: Array, links: Layer, labels: Layer, toward: bool
    ) -> Iterator[Batch]:
        where, side = job.georeference, links.grid.side
        for index, cell in enumerate(self.points.cells):
            cells, metres = least_cost_path(links, job.lengths, *cell)
            row, col = cells[0]
            label = labels.read(links.grid.numbers[row // side, col // side])[
                row % side, col % side
            ]
            cells = cells[::-1] if toward else cells
            centres = (cells if len(cells) > 1 else cells[[0, 0]]) + 0.5
            line = vector_library("shapely").linestrings(*where.xy(*centres.T))
            measured = {"source": [label], "cost": [costs[index]], "length_m": [metres]}
            own = {name: column[index : index + 1] for name, column in self.attributes.items()}
            yield [line], {self.key: [index + 1], **measured, **own}
