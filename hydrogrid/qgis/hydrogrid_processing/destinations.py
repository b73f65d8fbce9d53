"""Where an output goes: a file, and in a GeoPackage one layer among others."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import QgsDataSourceUri, QgsProviderRegistry

_LAYER = "|layername="


def file_and_layer(destination: str) -> tuple[str, str]:
    """Split a destination of Processing, or a layer's source. The layer's name may be empty."""
    if re.match(r"ogr:.*dbname=", destination):  # as "Save to GeoPackage" writes it
        uri = QgsDataSourceUri(destination[len("ogr:") :])
        return uri.database(), uri.table()
    return destination.partition("|")[0], destination.partition(_LAYER)[2].partition("|")[0]


def is_geopackage(path: str) -> bool:
    return path.lower().endswith(".gpkg")


def layer_source(path: str, layer: str) -> str:
    """Return the text by which QGIS opens that layer: the path alone, if it is the only one."""
    layers = QgsProviderRegistry.instance().providerMetadata("ogr").querySublayers(path)
    return path if len(layers) == 1 else f"{path}{_LAYER}{layer}"


def load_instead(context: Any, destination: str, source: str) -> None:
    """If Processing is to load `destination` at the end, make it load `source`."""
    if source != destination and context.willLoadLayerOnCompletion(destination):
        loading = context.layersToLoadOnCompletion()
        loading[source] = loading.pop(destination)
        context.setLayersToLoadOnCompletion(loading)
