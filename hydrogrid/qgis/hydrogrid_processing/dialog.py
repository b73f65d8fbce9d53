"""Processing's own dialog, in which what is required does not say "optional".

Where one of several parameters is needed, each must be optional for the sake of models and scripts,
and QGIS says so in its label.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from .commands import Command


def algorithm_dialog(algorithm: Any, parent: Any) -> Any:
    """Return the dialog, or None to have a QGIS that builds its dialogs otherwise use its own."""
    try:
        from processing.gui.AlgorithmDialog import AlgorithmDialog
    except ImportError:
        return None
    dialog = AlgorithmDialog(algorithm, parent=parent)
    for name in _needed(algorithm.command):
        with suppress(AttributeError, KeyError):
            label = dialog.mainWidget().wrappers[name].wrappedLabel()
            label.setText(algorithm.parameterDefinition(name).description())
    return dialog


def _needed(command: Command) -> list[str]:
    """Return the parameters of which one is needed, and the usual form of the main output."""
    names = [name for group in command.one_of for name in group]
    names += [name for option in command.options for name in option.unless if option.required]
    return [*names, *(output.name for output in command.outputs if output.usual)]
