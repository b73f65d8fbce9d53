"""Processing's own dialogs, in which what is required does not say "optional".

Where one of several parameters is needed, each must be optional for the sake of models and scripts,
and QGIS says so in its label. The toolbox asks an algorithm for its dialog. The modeller builds its
own, but lets a provider add a widget, which from there can reach the labels.
"""

from __future__ import annotations

from typing import Any

from qgis.gui import (
    QgsGui,
    QgsProcessingAlgorithmConfigurationWidget,
    QgsProcessingAlgorithmConfigurationWidgetFactory,
)
from qgis.PyQt.QtWidgets import QLabel

from .commands import COMMANDS, Command

_BY_ID = {f"hydrogrid:{command.name}": command for command in COMMANDS}


def algorithm_dialog(algorithm: Any, parent: Any) -> Any:
    """Return the dialog, or None to have a QGIS that builds its dialogs otherwise use its own."""
    try:
        from processing.gui.AlgorithmDialog import AlgorithmDialog
    except ImportError:
        return None
    dialog = AlgorithmDialog(algorithm, parent=parent)
    _mend_labels(dialog, algorithm.command)
    return dialog


class ModellerLabels(QgsProcessingAlgorithmConfigurationWidgetFactory):
    """Mends the labels of the modeller's dialogs, from when it is made until it is withdrawn."""

    def __init__(self) -> None:
        super().__init__()
        QgsGui.processingGuiRegistry().addAlgorithmConfigurationWidgetFactory(self)

    def withdraw(self) -> None:
        QgsGui.processingGuiRegistry().removeAlgorithmConfigurationWidgetFactory(self)

    def canCreateFor(self, algorithm: Any) -> bool:
        return algorithm.id() in _BY_ID

    def create(self, algorithm: Any) -> _Mender:
        return _Mender(_BY_ID[algorithm.id()])


class _Mender(QgsProcessingAlgorithmConfigurationWidget):
    """An empty widget. It is made before the labels are, and so waits until it is shown."""

    def __init__(self, command: Command) -> None:
        super().__init__()
        self._command = command

    def configuration(self) -> dict[str, Any]:
        return {}

    def setConfiguration(self, configuration: dict[str, Any]) -> None:
        pass

    def showEvent(self, event: Any) -> None:
        _mend_labels(self.parentWidget(), self._command)


def _mend_labels(panel: Any, command: Command) -> None:
    """Take the word in brackets, in whatever language, off the labels of what is needed."""
    needed = _needed(command)
    for label in panel.findChildren(QLabel):
        words = label.text().rpartition("[")[0].rstrip()
        if words in needed:
            label.setText(words)


def _needed(command: Command) -> set[str]:
    """Return the labels of the parameters of which one is needed, and of the usual output."""
    names = [name for group in command.one_of for name in group]
    names += [name for option in command.options for name in option.unless if option.required]
    labels = {option.label for option in command.options if option.name in names}
    return labels | {output.label for output in command.outputs if output.usual}
