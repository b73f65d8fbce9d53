"""The layers in a vector file, a folder or a zip archive, and which of them a user means."""

import os
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from hydrogrid.errors import InputError
from hydrogrid.notices import notice
from hydrogrid.vector.access import LAYER, vector_library

SUFFIXES = (
    *(".shp", ".shz", ".gpkg", ".sqlite", ".gdb", ".fgb", ".tab", ".mif", ".dxf", ".gml", ".gpx"),
    *(".geojson", ".json", ".geojsonl", ".geojsons", ".topojson", ".kml", ".kmz"),
)
"""The extensions that vector data is looked for under, in a folder or an archive."""

_GPX_VERTICES = ("route_points", "track_points")
"""The layers in which GDAL repeats the vertices of a GPX file's lines."""


class VectorLayer(NamedTuple):
    dataset: str
    """What pyogrio opens."""
    name: str
    member: str
    """The dataset's path within the folder or archive, or empty."""
    spatial: bool
    """False for a table that has no geometries."""


def members(path: str) -> list[str] | None:
    """Return the files in a zip archive, or in a folder and the folders in it, else None.

    Hidden files, which macOS adds beside every file that it zips, are left out.
    """
    try:
        if os.path.isdir(path):
            found = [*Path(path).glob("*"), *Path(path).glob("*/*")]
            names = [file.relative_to(path).as_posix() for file in found]
        elif path.lower().endswith(".zip"):
            with zipfile.ZipFile(path) as archive:
                names = [name.replace("\\", "/") for name in archive.namelist()]
        else:
            return None
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return None
    return sorted(name for name in names if not any(map(_hidden, PurePosixPath(name).parts)))


def _hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def datasets_among(names: Iterable[str]) -> list[str]:
    """Return those paths that name vector data. A geodatabase is a folder, and is named once."""
    found = {}
    for name in map(PurePosixPath, names):
        dataset = next((up for up in name.parents if up.suffix.lower() == ".gdb"), name)
        if dataset.suffix.lower() in SUFFIXES:
            found[str(dataset)] = True
    return list(found)


def list_layers(opened: str) -> list[VectorLayer]:
    """Return every layer under a name from `gdal_path`. Passes on GDAL's error if there is none."""
    inside = [] if opened.lower().endswith(".gdb") else datasets_among(members(opened) or [])
    if not inside:
        packed = opened.lower().endswith(".gz") and not opened.lower().endswith(".tar.gz")
        tar = opened.lower().endswith((".tar", ".tar.gz", ".tgz"))
        return _layers_of(("/vsigzip/" if packed else "/vsitar/" if tar else "") + opened, "")
    root = opened if os.path.isdir(opened) else f"/vsizip/{{{opened}}}"
    layers, faults = [], []
    for member in inside:
        try:
            layers += _layers_of(f"{root}/{member}", member)
        except RuntimeError as fault:
            if not member.lower().endswith(".json"):  # which is more often a description
                faults.append(fault)
    if faults and len(layers) < 2:  # else the one that is left would pass for the only one
        raise faults[0]
    return layers


def _layers_of(dataset: str, member: str) -> list[VectorLayer]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about dropped M values
        listed = vector_library("pyogrio").list_layers(dataset)
    return [VectorLayer(dataset, name, member, bool(kind)) for name, kind in listed]


def choose_layer(layers: list[VectorLayer], wanted: str, path: str) -> VectorLayer:
    """Return the layer called `wanted`, or without that the only one that has features."""
    if not layers:
        raise InputError(f"{path} has no geometries. Give a file of points, lines or polygons.")
    offered = [layer for layer in layers if layer.spatial] or layers
    if wanted:
        fitting = [layer for layer in layers if wanted in (layer.name, _full_name(layer))]
    elif len(offered) > 1:
        fitting = offered = [layer for layer in offered if _has_features(layer)] or offered
    else:
        fitting = offered
    if len(fitting) == 1:
        return fitting[0]
    names = [layer.name for layer in offered]
    if len(set(names)) < len(names):
        names = [_full_name(layer) for layer in offered]
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    on_top = [layer for layer in fitting if layer.member.lower() == f"{layer.name}.shp".lower()]
    if len(on_top) == 1:  # which is what GDAL and QGIS open
        notice(
            f'{path} has the layers {listed}. {on_top[0].name} is read; "{LAYER}" names another.'
        )
        return on_top[0]
    raise InputError(f'{path} has the layers {listed}. Name one, as in "{path}{LAYER}{names[0]}".')


def _full_name(layer: VectorLayer) -> str:
    """Return a name that tells layers of one name in several datasets apart."""
    alone = PurePosixPath(layer.member).stem == layer.name
    return layer.member if alone else f"{layer.member}/{layer.name}".lstrip("/")


def _has_features(layer: VectorLayer) -> bool:
    if layer.name in _GPX_VERTICES and layer.dataset.lower().endswith(".gpx"):
        return False
    read = vector_library("pyogrio").read_info
    return bool(read(layer.dataset, layer=layer.name, force_feature_count=True)["features"])
