"""Setting up hydrogrid as an algorithm, which also serves `qgis_process` and repairs."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingAlgorithm, QgsProcessingException, QgsProcessingOutputFolder

from .environment import SetUp
from .offer import WHAT_IT_DOES
from .process import Failure
from .running_qgis import chosen_program, keep_responsive, own_environment


class SetUpAlgorithm(QgsProcessingAlgorithm):
    def createInstance(self) -> SetUpAlgorithm:
        return SetUpAlgorithm()

    def name(self) -> str:
        return "setup"

    def displayName(self) -> str:
        return "Set up hydrogrid"

    def icon(self) -> Any:
        return self.provider().icon() if self.provider() else super().icon()

    def shortHelpString(self) -> str:
        return f"{WHAT_IT_DOES}\nIt all goes into {own_environment().folder}."

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.addOutput(QgsProcessingOutputFolder("FOLDER", "Where it is installed"))

    def processAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> dict[str, Any]:
        steps = [""]

        def show(percent: float, step: str) -> None:
            if step != steps[-1]:  # each is a line of the log
                steps.append(step)
                feedback.setProgressText(step)
            feedback.setProgress(percent)

        def is_cancelled() -> bool:
            keep_responsive()
            return feedback.isCanceled()

        environment = own_environment()
        try:
            if not SetUp(environment, show, feedback.pushConsoleInfo, is_cancelled).run():
                return {}
            chosen = chosen_program()
            if chosen != environment.program():
                feedback.pushWarning(
                    f"{chosen.words[0]} is still used. Clear the path under Settings > Options > "
                    "Processing > Providers > hydrogrid."
                )
            return {"FOLDER": str(environment.folder)}
        except Failure as failure:
            message = str(failure)
        raise QgsProcessingException(message)
