"""The Processing parameter for each kind of option and output."""

from __future__ import annotations

from typing import Any, Callable

from qgis import core

from . import versions
from .commands import Command, Option, Output

DEFINITIONS: dict[str, Callable[..., Any]] = {
    "raster": core.QgsProcessingParameterRasterLayer,
    "rasters": core.QgsProcessingParameterMultipleLayers,
    "named rasters": core.QgsProcessingParameterMultipleLayers,
    "vectors": core.QgsProcessingParameterMultipleLayers,
    "field": core.QgsProcessingParameterField,
    "extent": core.QgsProcessingParameterExtent,
    "features": core.QgsProcessingParameterFeatureSource,
    "points": core.QgsProcessingParameterFeatureSource,
    "point": core.QgsProcessingParameterPoint,
    "file": core.QgsProcessingParameterFile,
    "folder": core.QgsProcessingParameterFile,
    "choice": core.QgsProcessingParameterEnum,
    "flags": core.QgsProcessingParameterEnum,
    "switch": core.QgsProcessingParameterBoolean,
    "integer": core.QgsProcessingParameterNumber,
    "number": core.QgsProcessingParameterNumber,
    "metres": core.QgsProcessingParameterNumber,
    "numbers": core.QgsProcessingParameterString,
    "text": core.QgsProcessingParameterString,
    "band": core.QgsProcessingParameterBand,
    "crs": core.QgsProcessingParameterCrs,
}
_DESTINATIONS = {
    "raster": core.QgsProcessingParameterRasterDestination,
    "vector": core.QgsProcessingParameterVectorDestination,
    "file": core.QgsProcessingParameterFileDestination,
    "folder": core.QgsProcessingParameterFolderDestination,
}


def input_parameter(option: Option, command: Command) -> Any:
    """Return the Processing parameter for one of a command's options."""
    kind = option.kind
    given = {
        "defaultValue": option.default,
        "optional": not option.required and option.default is None,
    }
    if option.choices:
        given.update(options=list(option.choices.values()), defaultValue=0)
    elif kind == "switch":
        given.update(defaultValue=bool(option.default), optional=False)
    elif kind in ("integer", "number"):
        given.update(type=versions.INTEGER if kind == "integer" else versions.DOUBLE)
    elif kind == "metres":
        given.update(type=versions.DOUBLE, minValue=0)
    elif kind == "field":
        given.update(parentLayerParameterName=option.parent)
    elif kind == "vectors":
        given.update(layerType=versions.GEOMETRIES[option.geometry])
    elif kind in ("features", "points"):
        given.update(types=[versions.GEOMETRIES[option.geometry]])
    elif kind in ("rasters", "named rasters"):
        given.update(layerType=versions.RASTERS)
    elif kind == "folder":
        given.update(behavior=versions.FOLDER)
    elif kind == "band":
        main = command.options[0]
        if main.kind != "raster":
            kind = "integer"
        else:
            given.update(parentLayerParameterName=main.name)
    parameter = DEFINITIONS[kind](option.name, option.label, **given)
    parameter.setHelp(option.help)
    if option.advanced:
        parameter.setFlags(parameter.flags() | versions.ADVANCED)
    return parameter


def output_parameter(output: Output) -> Any:
    """Return the Processing parameter that says where an output goes."""
    given: dict[str, Any] = {"optional": not output.required}
    given.update(createByDefault=output.required or output.usual)
    if output.required:
        given.update(defaultValue=core.QgsProcessing.TEMPORARY_OUTPUT)
    if output.kind == "vector":
        given.update(type=versions.GEOMETRIES[output.geometry])
    elif output.kind == "file":
        given.update(fileFilter=output.style)
    parameter = _DESTINATIONS[output.kind](output.name, output.label, **given)
    if output.flag == "--stats":
        parameter.setFlags(parameter.flags() | versions.ADVANCED)
    return parameter
