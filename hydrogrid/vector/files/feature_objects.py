"""Features from Python objects: geopandas and pandas tables, GeoJSON as dicts, and geometries.

They are recognised by what they offer, so that none of those libraries is imported for it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import OptionError
from hydrogrid.vector.access import vector_library
from hydrogrid.vector.attributes import Attributes, distinct_names, typed_column
from hydrogrid.vector.files.vector_files import Contents

GEOJSON = "the GeoJSON"
"""What messages call features that came as GeoJSON, and not as bare geometries."""


def is_feature_object(given: Any) -> bool:
    """Return whether it is a geometry, GeoJSON as a dict, or a pandas or geopandas table."""
    if isinstance(given, Mapping) and "type" in given:
        return True
    marks = ("__geo_interface__", "geom_type", "iloc")
    # The class is asked first, because a GeoDataFrame would build all its GeoJSON to answer.
    return any(hasattr(type(given), mark) for mark in marks) or hasattr(given, marks[0])


def read_object(given: Any) -> Contents:
    """Return the features of one such object, or of a sequence of geometries or features."""
    if hasattr(given, "iloc") and (hasattr(given, "columns") or hasattr(type(given), "crs")):
        return _from_pandas(given)
    whole = isinstance(given, Mapping) or hasattr(given, "__geo_interface__")
    several = np.iterable(given) and not whole
    shapely = vector_library("shapely")
    features: list[Any] = []
    crs, name = getattr(given, "crs", None), "the geometries"
    try:
        for item in given if several else [given]:
            if item is None or isinstance(item, shapely.Geometry):
                features.append({"geometry": item})
                continue
            mapping = getattr(item, "__geo_interface__", item)
            crs = _one_crs(crs, getattr(item, "crs", None) or mapping.get("crs"))
            if mapping["type"] in ("FeatureCollection", "Feature"):
                features += mapping.get("features", [mapping])
                name = GEOJSON
            else:
                features.append({"geometry": mapping})
        features = [getattr(feature, "__geo_interface__", feature) for feature in features]
        geometries = np.full(len(features), None, object)
        geometries[:] = [_geometry(feature["geometry"]) for feature in features]
        return Contents(name, geometries, _properties(features), _crs_text(crs) or None)
    except OptionError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise OptionError(
            f"{given!r:.60} is neither a vector file nor shapely geometries or GeoJSON."
        ) from None


def _geometry(given: Any) -> Any:
    shapely = vector_library("shapely")
    if given is None or isinstance(given, shapely.Geometry):
        return given
    return shapely.geometry.shape(given)


def _crs_text(crs: Any) -> Any:
    """Return the name in GeoJSON's `crs` member, or any other CRS as it is."""
    return crs["properties"]["name"] if isinstance(crs, Mapping) and "properties" in crs else crs


def _one_crs(so_far: Any, another: Any) -> Any:
    if so_far and another and so_far != another:
        raise OptionError("The features are in different CRSs. Give them all in one.")
    return so_far or another


def _properties(features: list[Any]) -> Attributes:
    """Return the properties as columns, after the features' ids unless those only count."""
    rows = [feature.get("properties") or {} for feature in features]
    fields = list(dict.fromkeys(field for row in rows for field in row))
    columns = [[row.get(field) for row in rows] for field in fields]
    ids = [feature.get("id") for feature in features]
    counting = ([str(start + at) for at in range(len(ids))] for start in (0, 1))
    if any(key is not None for key in ids) and [*map(str, ids)] not in counting:
        if "id" not in fields:
            fields, columns = ["id", *fields], [ids, *columns]
        elif ids not in columns:
            fields, columns = [*fields, "feature_id"], [*columns, ids]
    return dict(zip(distinct_names(map(str, fields)), map(typed_column, columns), strict=True))


def _from_pandas(given: Any) -> Contents:
    """An index is a column too, if it has a name or is not integers, as when geopandas saves."""
    index, framed = given.index, hasattr(given, "columns")
    shapes = getattr(given, "geometry", None) if hasattr(type(given), "crs") else None
    columns = [
        (name or "index", index.get_level_values(level))
        for level, name in enumerate(index.names)
        if name is not None or index.dtype.kind not in "iu"
    ]
    if framed:
        own = [item for item in given.items() if shapes is None or item[0] != shapes.name]
        columns = [item for item in columns if item[0] not in given.columns] + own
    names = distinct_names(str(name) for name, _ in columns)
    attributes = {name: _column(item[1]) for name, item in zip(names, columns, strict=True)}
    name = f"the {type(given).__name__}"
    if shapes is None:
        return Contents(name, None, attributes, None)
    return Contents(name, np.array(shapes.array, object), attributes, shapes.crs)


def _column(series: Any) -> Array:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "biuf":
        return np.array(series)
    gaps = np.asarray(series.isna())
    values = series.astype(object).tolist()
    return typed_column([None if gap else value for value, gap in zip(values, gaps, strict=True)])
