"""A Processing script that chains hydrogrid's algorithms with one of QGIS's own.

In the Processing toolbox, choose Scripts > Add Script to Toolbox, and pick this file.
"""

from typing import Any

import processing
from qgis.core import (
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingMultiStepFeedback,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterPoint,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
    QgsProcessingParameterVectorDestination,
)


class CatchmentAndRivers(QgsProcessingAlgorithm):
    def name(self) -> str:
        return "catchment_and_rivers"

    def displayName(self) -> str:
        return "Catchment and its rivers"

    def shortHelpString(self) -> str:
        return "Routes a DEM once, outlines what drains to an outlet, and clips the rivers to it."

    def createInstance(self) -> "CatchmentAndRivers":
        return CatchmentAndRivers()

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.addParameter(QgsProcessingParameterRasterLayer("DEM", "Elevation (DEM)"))
        self.addParameter(QgsProcessingParameterPoint("OUTLET", "Outlet"))
        self.addParameter(QgsProcessingParameterString("THRESHOLD", "Stream threshold", "1km2"))
        self.addParameter(QgsProcessingParameterVectorDestination("CATCHMENT", "Catchment"))
        self.addParameter(QgsProcessingParameterFeatureSink("RIVERS", "Rivers"))

    def processAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> dict:
        steps = QgsProcessingMultiStepFeedback(4, feedback)

        def run(step: int, algorithm: str, output: str, **values: Any) -> Any:
            if feedback.isCanceled():
                return None
            steps.setCurrentStep(step)
            values.setdefault(output, QgsProcessing.TEMPORARY_OUTPUT)
            results = processing.run(
                algorithm, values, context=context, feedback=steps, is_child_algorithm=True
            )
            return results.get(output)

        folder = run(0, "hydrogrid:flow", "FOLDER", DEM=parameters["DEM"])
        catchment = run(
            1,
            "hydrogrid:watershed",
            "VECTOR",
            FOLDER=folder,
            OUTLET=parameters["OUTLET"],
            VECTOR=parameters["CATCHMENT"],
        )
        threshold = self.parameterAsString(parameters, "THRESHOLD", context)
        streams = run(2, "hydrogrid:streams", "VECTOR", FOLDER=folder, THRESHOLD=threshold)
        rivers = run(
            3,
            "native:clip",
            "OUTPUT",
            INPUT=streams,
            OVERLAY=catchment,
            OUTPUT=parameters["RIVERS"],
        )
        return {"CATCHMENT": catchment, "RIVERS": rivers}
