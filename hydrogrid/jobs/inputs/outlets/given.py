"""Outlets as the user gives them: points, lines and polygons, or the values of a raster."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.engine.run import Input
from hydrogrid.errors import OptionError
from hydrogrid.hydrology.products.catchments.exits import ShapesApart
from hydrogrid.jobs.inputs.conditioning import Conditions
from hydrogrid.jobs.inputs.drainage import Drainage
from hydrogrid.jobs.inputs.places import Places
from hydrogrid.jobs.inputs.second_rasters import open_beside
from hydrogrid.notices import notice
from hydrogrid.raster.source import Source
from hydrogrid.vector.access import vector_library
from hydrogrid.vector.attributes import Attributes
from hydrogrid.vector.burning import shapes_of
from hydrogrid.vector.features import Features
from hydrogrid.vector.given_places import gather
from hydrogrid.vector.points import Points, locate, name_among
from hydrogrid.vector.recognition import holds_features

SKIP_HINT = " --skip-bad leaves such outlets out."


@dataclass(frozen=True)
class GivenOutlets:
    """Features are numbered from 1 in their order, and the outlets of a raster by their value."""

    places: Points | ShapesApart | Source
    input: Input
    name: str
    """What a message calls them all."""
    count: int = 0
    """How many features there are. It is 0 for a raster."""
    attributes: Attributes = field(default_factory=dict)
    """The row of number n is n - 1."""
    names: Array | None = None

    @classmethod
    def read(
        cls,
        given: Any,
        drainage: Drainage,
        conditions: Conditions,
        *,
        id_column: str | None = None,
        skip_bad: bool | None = None,
    ) -> "GivenOutlets":
        """Return the outlets on the drainage's grid. With `skip_bad`, points may lie outside it."""
        main, raster = drainage.source, drainage.name
        given = list(given) if isinstance(given, Iterator) else given
        if _is_raster(given):
            source = open_beside(main, given, "outlets", drainage.settings.resample, keep="marks")
            find_column({}, id_column, "--id", source.name)
            return cls(source, source, source.name)
        where, (crs, xy) = main.georeference, (conditions.point_crs, conditions.xy)
        found = gather(
            given,
            where,
            point_crs=crs,
            xy=xy,
            raster=raster,
            points_only=_bare(given),
            gaps=bool(skip_bad),
        )
        name = found.name if isinstance(found, Features) else found.file or "the list of outlets"
        names = find_column(found.attributes, id_column, "--id", name)
        if isinstance(found, Features) and (vertices := _vertices(found)).max(initial=0) > 1:
            _tell_of_points(found, vertices)
            shapes = shapes_of(found, where, raster=raster)
            places = Places.of(given, (shapes, found.attributes))
            return cls(ShapesApart(shapes), places, name, len(found), found.attributes, names)
        anywhere, hint = bool(skip_bad), SKIP_HINT if skip_bad is False else ""
        located = locate(
            found,
            where,
            role="Outlet",
            raster=raster,
            names=names,
            anywhere=anywhere,
            otherwise=hint,
        )
        return cls(located, Places.of(given, located), name, len(located), found.attributes, names)

    @property
    def decimal_mark(self) -> str:
        """The one that the coordinates of a table of text show, if any."""
        return self.places.given.coordinates.decimal_mark if isinstance(self.places, Points) else ""

    def label(self, number: int) -> str:
        """Return how a message names the outlet with this number."""
        if isinstance(self.places, Points):
            return self.places.label(number - 1)
        if name := name_among(self.names, number - 1):
            return f"Outlet {name} (feature {number} of {self.name})"
        return f"Outlet {number} of {self.name}"


def find_column(attributes: Attributes, column: Any, flag: str, name: str) -> Array | None:
    """Return the column that an option names, in any case if that leaves no doubt."""
    if column is None:
        return None
    if isinstance(column, str):
        alike = [key for key in attributes if key.casefold() == column.strip().casefold()]
        if column in attributes or len(alike) == 1:
            return attributes[column if column in attributes else alike[0]]
    if not attributes:
        raise OptionError(
            f"{flag} names the column {column!r:.60}, but {name} has no column besides its places. "
            "Give --outlets a table or a vector file that has it."
        )
    listed = ", ".join(list(attributes)[:20]) + (", ..." if len(attributes) > 20 else "")
    raise OptionError(f"{name} has no column {column!r:.60}. Give {flag} one of: {listed}.")


def _vertices(features: Features) -> Array:
    return np.asarray(vector_library("shapely").get_num_coordinates(features.geometries))


def _tell_of_points(features: Features, vertices: Array) -> None:
    """Tell of points that are taken as lines and polygons are, and so are not snapped."""
    name, dimensions = features.name, vector_library("shapely").get_dimensions(features.geometries)
    if several := np.count_nonzero((dimensions == 0) & (vertices > 1)):
        notice(
            f"Features of {name} that hold several points: {several:,}. Each is one outlet, and no "
            "outlet is snapped. For an outlet at each point, split them into single points."
        )
    elif points := np.count_nonzero(vertices == 1):
        notice(f"Points among the lines or polygons of {name} are not snapped: {points:,}.")


def _is_raster(given: Any) -> bool:
    if isinstance(given, str | os.PathLike):
        likely = os.path.exists(given) or Path(given).suffix.lower() in (".tif", ".tiff")
        return likely and not holds_features(given)
    if isinstance(given, np.ndarray):  # rows of two or three numbers are meant as points
        return given.dtype != object and given.ndim == 2 and given.shape[1] > 3
    return (hasattr(type(given), "transform") and hasattr(type(given), "read")) or hasattr(
        type(given), "dims"
    )


def _bare(given: Any) -> bool:
    """Return whether it holds no shapely line or polygon, so that it may be read as points."""
    items = np.ravel(given) if isinstance(given, np.ndarray) else given
    items = items if isinstance(items, list | tuple | np.ndarray) else [items]
    kinds = (getattr(item, "geom_type", None) for item in items)
    return all(not isinstance(kind, str) or kind.endswith("Point") for kind in kinds)
