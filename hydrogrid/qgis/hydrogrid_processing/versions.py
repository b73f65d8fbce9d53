"""Enums that moved into the class Qgis in 3.36 and 3.38, under one name for every version."""

from typing import Any

from qgis.core import (
    Qgis,
    QgsColorRampShader,
    QgsProcessing,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsRasterBandStats,
)


def _moved(enum: str, member: str, old_class: Any, old_member: str = "") -> Any:
    """Return a member of an enum in Qgis, or of the class that had it in older versions."""
    if hasattr(Qgis, enum):
        return getattr(getattr(Qgis, enum), member)
    return getattr(old_class, old_member or member)


ADVANCED = _moved(
    "ProcessingParameterFlag", "Advanced", QgsProcessingParameterDefinition, "FlagAdvanced"
)
INTEGER = _moved("ProcessingNumberParameterType", "Integer", QgsProcessingParameterNumber)
DOUBLE = _moved("ProcessingNumberParameterType", "Double", QgsProcessingParameterNumber)
FOLDER = _moved("ProcessingFileParameterBehavior", "Folder", QgsProcessingParameterFile)
RASTERS = _moved("ProcessingSourceType", "Raster", QgsProcessing, "TypeRaster")
GEOMETRIES = {
    name: _moved("ProcessingSourceType", f"Vector{name}", QgsProcessing, f"TypeVector{name}")
    for name in ("Point", "Line", "Polygon", "AnyGeometry")
}
LINEAR = _moved("ShaderInterpolationMethod", "Linear", QgsColorRampShader, "Interpolated")
DISCRETE = _moved("ShaderInterpolationMethod", "Discrete", QgsColorRampShader)
MINIMUM = _moved("RasterBandStatistic", "Min", QgsRasterBandStats)
MAXIMUM = _moved("RasterBandStatistic", "Max", QgsRasterBandStats)
