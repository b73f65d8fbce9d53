"""Everything that one layer of a vector file holds, read through GDAL."""

import json
import os
import re
import warnings
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.vector.access import LAYER, gdal_path, name_with_layer, vector_library
from hydrogrid.vector.attributes import Attributes, distinct_names, typed_column
from hydrogrid.vector.files.vector_layers import VectorLayer, choose_layer, list_layers

_USUAL_KEY = re.compile(r"((ogc_)?fid|objectid|oid|(feature_|row)?id|pk_uid)(_\d+)?", re.IGNORECASE)
"""What programs call a key of their own making. It is left out if it only counts from 1."""


class NoFeaturesError(InputError):
    """A layer or a table of points can be read, but is empty."""


class Contents(NamedTuple):
    """Features as their file or Python object has them."""

    name: str
    geometries: Array | None
    """Shapely geometries, or None for a table that has only attributes."""
    attributes: Attributes
    crs: Any
    """Whatever pyproj takes, or None."""


def read_vector_file(given: str | os.PathLike[str]) -> Contents:
    """Return the one layer that has features, or the layer that the name asks for."""
    name = name_with_layer(given)
    path, _, wanted = name.partition(LAYER)
    if not os.path.exists(path):
        raise InputError(f"{path} does not exist. Check its name and folder.")
    pyogrio, shapely = vector_library("pyogrio"), vector_library("shapely")
    with warnings.catch_warnings(), gdal_path(path) as opened:
        warnings.simplefilter("ignore")  # about dropped M values
        try:
            return _read(pyogrio, choose_layer(list_layers(opened), wanted, path), name)
        except UnicodeError:
            raise InputError(
                f"The text in {path} is not in the encoding that the file declares. "
                "Save it again as UTF-8, or correct its .cpg file if it is a shapefile."
            ) from None
        except (RuntimeError, ValueError, shapely.errors.ShapelyError) as error:
            cause = str(error).replace(opened, path).partition("; ")[0].strip().rstrip(".")
            raise InputError(f"Cannot read {path} as a vector file: {cause}.") from None


def _read(pyogrio: Any, layer: VectorLayer, name: str) -> Contents:
    info = pyogrio.read_info(layer.dataset, layer=layer.name)
    options = {"DATE_AS_STRING": "YES"} if info["driver"] == "GeoJSON" else {}
    about, fids, shapes, columns = pyogrio.raw.read(
        layer.dataset,
        layer=layer.name,
        force_2d=True,
        datetime_as_string=True,
        return_fids=True,
        **options,
    )
    if not len(fids):
        raise NoFeaturesError(f"{name} has no features.")
    attributes = {
        field: _column(values, declared, field, layer, fids)
        for field, values, declared in zip(about["fields"], columns, about["dtypes"], strict=True)
    }
    if info["driver"] == "ESRI Shapefile":
        attributes = _recoded(attributes, declared=info["encoding"] == "UTF-8", name=name)
    attributes = _key(info, layer, fids, attributes) | attributes
    geometries = None if shapes is None else vector_library("shapely").from_wkb(shapes)
    return Contents(name, geometries, attributes, about["crs"])


def _column(values: Array, declared: str, field: str, layer: VectorLayer, fids: Array) -> Array:
    """Return numbers, or else text. Whole numbers with gaps, which come as floats, are masked."""
    if values.dtype.kind == "f" and str(declared).startswith(("int", "bool")):
        gaps = np.isnan(values)
        if np.abs(values[~gaps]).max(initial=0) < 2**53:
            return np.ma.array(np.nan_to_num(values).astype(declared), mask=gaps)
        # The floats are rounded, so the column is read again without its gaps.
        quoted = field.replace('"', '""')
        _, found, _, (exact,) = vector_library("pyogrio").raw.read(
            layer.dataset,
            layer=layer.name,
            columns=[field],
            where=f'"{quoted}" IS NOT NULL',
            read_geometry=False,
            return_fids=True,
        )
        whole = np.zeros(len(values), np.int64)
        places = np.flatnonzero(~gaps)[np.argsort(fids[~gaps], kind="stable")]
        whole[places] = exact[np.argsort(found, kind="stable")]
        return np.ma.array(whole, mask=gaps)
    if values.dtype.kind in "biuf":
        return values
    return np.array([None if value is None else str(value) for value in values], object)


def _key(info: Any, layer: VectorLayer, fids: Array, attributes: Attributes) -> Attributes:
    """Return the features' key as a column, which GDAL keeps apart, unless it says nothing."""
    column, keys, counted = info["fid_column"], fids, np.arange(1, len(fids) + 1)
    if info["driver"].startswith("GeoJSON") and not column:
        if np.array_equal(fids, counted - 1):
            return {}
        column, keys = "id", _geojson_ids(layer, fids)
        if "id" in map(str.casefold, attributes):
            if any(keys.tolist() == values.tolist() for values in attributes.values()):
                return {}
            column = distinct_names([*attributes, "feature_id"])[-1]
    if not column or column.casefold() in map(str.casefold, attributes):
        return {}
    if _USUAL_KEY.fullmatch(column) and keys.tolist() == counted.tolist():
        return {}
    return {column: keys}


def _geojson_ids(layer: VectorLayer, fids: Array) -> Array:
    """Return the ids as the file has them. GDAL makes up those that are missing or repeated."""
    ids: list[Any] = []

    def note(member: dict[str, Any]) -> None:
        if member.get("type") == "Feature" and "geometry" in member:
            ids.append(member.get("id"))

    with suppress(OSError, ValueError):  # in an archive, GDAL's will have to do
        text = Path(layer.dataset).read_text("utf-8-sig").replace("\x1e", "").strip()
        end, decoder = 0, json.JSONDecoder(object_hook=note)
        while (start := text.find("{", end)) >= 0:
            end = decoder.raw_decode(text, start)[1]
    return typed_column(ids) if len(ids) == len(fids) else fids


def _recoded(attributes: Attributes, declared: bool, name: str) -> Attributes:
    """Return a shapefile's text as it was meant. Without a .cpg file, GDAL takes it for Latin-1."""
    texts = [column for column in attributes.values() if column.dtype == object]
    odd = {text for text in chain(attributes, *texts) if text and not text.isascii()}
    try:
        meant = {text: text.encode("latin-1").decode() for text in odd}
    except UnicodeError:
        if declared:
            return attributes
        notice(
            f"{name} does not declare its encoding, so it is read as Windows-1252. "
            "If names look wrong, add a .cpg file that names the right one."
        )
        meant = {
            text: text.encode("latin-1", "replace").decode("cp1252", "replace") for text in odd
        }
    for column in texts:
        column[:] = [meant.get(text, text) for text in column]
    return {meant.get(field, field): column for field, column in attributes.items()}
