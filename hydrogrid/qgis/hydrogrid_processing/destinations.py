"""Where an output goes: a file, and in a GeoPackage one layer among others."""

from __future__ import annotations

import re
from typing import Any, Sequence

from qgis.core import QgsDataSourceUri, QgsProcessingContext, QgsProviderRegistry

from .commands import Output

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


def load_instead(
    context: Any, outputs: Sequence[Output], destinations: dict[str, str], sources: dict[str, str]
) -> None:
    """Where Processing is to load an output's destination at the end, make it load its source.

    It has noted a file only once, even if that is the destination of two outputs.
    """
    loading = context.layersToLoadOnCompletion()
    noted = dict(loading)
    for output in outputs:
        destination, source = destinations.get(output.name), sources.get(output.name)
        if source != destination and destination in noted:
            details = noted[destination]
            if details.outputName != output.name:
                details = QgsProcessingContext.LayerDetails(
                    output.label, details.project, output.name, details.layerTypeHint
                )
            loading.pop(destination, None)
            loading[source] = details
    if loading.keys() != noted.keys():
        context.setLayersToLoadOnCompletion(loading)
