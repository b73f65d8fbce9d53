"""Which outputs have a layer with a name, and which names can be used."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from hydrogrid.errors import OptionError
from hydrogrid.vector.access import LAYER

_NAMING_SUFFIXES = (".gpkg", ".geojson", ".fgb")
_UNUSABLE = re.compile("[|\0-\x1f\ud800-\udfff]")  # QGIS and hydrogrid put options after a bar


def usable_name(stem: str) -> str:
    """Return a file's stem as the name of a layer."""
    return _UNUSABLE.sub("_", stem)


def split_layer(output: str | os.PathLike[str]) -> tuple[str, str | None]:
    """Return an output's file, and its layer if it is given as "study.gpkg|layername=NAME"."""
    path, named, layer = os.fspath(output).partition(LAYER)
    if not named:
        return path, None
    if not path.lower().endswith(".gpkg") or not layer.strip() or _UNUSABLE.search(layer):
        raise OptionError(
            f"{os.fspath(output)!r} names no layer of a GeoPackage. "
            f'Give it as "study.gpkg{LAYER}NAME", or give the file alone.'
        )
    return path, layer


def check_layer_name(layer: object, outputs: Iterable[Path]) -> None:
    """Refuse a `--layer` that is no name, or that would name none of these outputs."""
    if not isinstance(layer, str) or not layer.strip() or _UNUSABLE.search(layer):
        raise OptionError(
            f"{layer!r} cannot name a layer. Give --layer a text without | or control characters."
        )
    if not any(path.suffix.lower() in _NAMING_SUFFIXES for path in outputs):
        raise OptionError(
            "--layer names the layer in a .gpkg, .geojson or .fgb, and no output is one. "
            "Leave it out, or change the output's extension."
        )
