"""A command as a Processing algorithm."""

from __future__ import annotations

import json
import os
import re
from typing import Any

from qgis.core import (
    QgsDataProvider,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingUtils,
)
from qgis.PyQt.QtCore import QThread

from . import styles
from .arguments import Arguments, is_empty, is_literal
from .commands import Command
from .destinations import file_and_layer, layer_source, load_instead
from .dialog import algorithm_dialog
from .flow_files import FlowFiles
from .offer import Offer
from .parameters import input_parameter, output_parameter
from .process import Failure
from .run import Run

LARGE_CELLS = 4_000_000
"""A result of more cells gets overviews if it is loaded, or each redraw would read it all."""
_FACTS = {
    "ROWS": "Rows",
    "COLS": "Columns",
    "MEMORY_BYTES": "Least memory for flow (bytes)",
    "SCRATCH_BYTES": "Scratch for flow (bytes)",
    "OUTPUT_BYTES": "Outputs of flow (bytes)",
}


class Algorithm(QgsProcessingAlgorithm):
    offer: Offer | None = None
    """How to ask whether to set up hydrogrid, if QGIS has a window."""

    def __init__(self, command: Command) -> None:
        super().__init__()
        self.command = command
        self._arguments: Arguments | Failure = Failure("The algorithm was not prepared.")
        self._written: set[tuple[str, str]] = set()
        """The files that a run wrote, each with its layer in lower case if it is a GeoPackage."""

    def createInstance(self) -> Algorithm:
        return Algorithm(self.command)

    def name(self) -> str:
        return self.command.name

    def displayName(self) -> str:
        return self.command.title

    def group(self) -> str:
        return self.command.group

    def groupId(self) -> str:
        return self.command.group.lower().replace(" ", "_")

    def tags(self) -> list[str]:
        return ["hydrology", self.command.name, *filter(None, self.command.tags.split(","))]

    def icon(self) -> Any:
        return self.provider().icon() if self.provider() else super().icon()

    def svgIconPath(self) -> str:
        return self.provider().svgIconPath() if self.provider() else super().svgIconPath()

    def shortDescription(self) -> str:
        return self.command.help.partition(". ")[0].rstrip(".") + "."

    def shortHelpString(self) -> str:
        plain = [option for option in self.command.options if option.help and not option.advanced]
        notes = [f"<b>{_noun(option.label)}</b>: {option.help}" for option in plain]
        return "\n".join(
            [self.command.help, *notes, f"Runs the command <code>hydrogrid {self.name()}</code>."]
        )

    def initAlgorithm(self, configuration: Any = None) -> None:
        for option in self.command.options:
            self.addParameter(input_parameter(option, self.command))
        for output in self.command.outputs:
            self.addParameter(output_parameter(output))
        if self.name() == "info":
            for name, label in _FACTS.items():
                self.addOutput(QgsProcessingOutputNumber(name, label))
            self.addOutput(QgsProcessingOutputString("JSON", "All facts as JSON"))

    def createCustomParametersWidget(self, parent: Any = None) -> Any:
        return algorithm_dialog(self, parent)

    def checkParameterValues(self, parameters: dict, context: Any) -> tuple[bool, str]:
        """Check the values as QGIS does, but let files pass that only hydrogrid can read."""
        literal = [o.name for o in self.command.options if is_literal(o, parameters.get(o.name))]
        for definition in self.parameterDefinitions():
            name, value = definition.name(), parameters.get(definition.name())
            if name in literal or (is_empty(value) and not is_empty(definition.defaultValue())):
                continue
            if not definition.checkValueIsAcceptable(value, context):
                what = f"{definition.description()} [{name}]"
                return False, f"Give {what}." if is_empty(value) else f"{what}: cannot use {value}."
        return True, ""

    def prepareAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> bool:
        try:
            self._arguments = Arguments(self, parameters, context)
            if self.offer is not None:
                self.offer.before_run()
        except Failure as failure:
            self._arguments = failure  # raised from here, its words would not reach a script
        return True

    def processAlgorithm(self, parameters: dict, context: Any, feedback: Any) -> dict[str, Any]:
        try:
            if isinstance(self._arguments, Failure):
                raise self._arguments
            return self._process(self._arguments, parameters, context, feedback)
        except Failure as failure:
            message = str(failure)
        raise QgsProcessingException(message)

    def postProcessAlgorithm(self, context: Any, feedback: Any) -> dict[str, Any]:
        """Reload the project's layers that the run replaced, or they would show the old data."""
        project = context.project()
        if project is not None and project.thread() == QThread.currentThread():
            for layer in project.mapLayers().values():
                if self._has_replaced(layer):
                    layer.reload()
                    options = QgsDataProvider.ProviderOptions()
                    layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options)
                    layer.triggerRepaint()
        return {}

    def _has_replaced(self, layer: Any) -> bool:
        """Return whether the run wrote this layer.

        Other layers of its GeoPackage do not count: they may have edits that are not saved.
        """
        path, name = file_and_layer(layer.source())
        written = {own for file, own in self._written if file == os.path.realpath(path)}
        if not any(written):
            return bool(written)
        if name:
            return name.lower() in written
        return layer.providerType() == "ogr" and not layer.isModified()

    def _process(self, given: Arguments, parameters: dict, context: Any, feedback: Any) -> dict:
        """Run the command, and return the results by name. There are none if it is cancelled."""
        feedback.setProgress(0)
        run = Run(self.command, given, feedback)
        if self.name() == "info":
            return _describe(run, given, feedback)
        paths, self._written = self._destinations(parameters, context), set()
        overviews = "COG" in given.values and self._wants_overviews(given, paths, context)
        if self.name() == "flow":
            files = FlowFiles(paths, QgsProcessingUtils.tempFolder(), bool(given.value("SYNC")))
            files.check(given.files(), bool(given.value("OVERWRITE")))
            try:
                if not run.write({**paths, "FOLDER": str(files.folder)}, overviews):
                    return {}
                files.deliver()
            finally:
                files.tidy()
        elif not run.write(paths, overviews):
            return {}
        destinations = dict(paths)
        for output in (output for output in self.command.outputs if output.name in paths):
            path = file_and_layer(paths[output.name])[0]
            layer = run.layers.get(output.name, "")
            self._written.add((os.path.realpath(path), layer.lower()))
            if layer:
                paths[output.name] = layer_source(path, layer)
        load_instead(context, self.command.outputs, destinations, paths)
        styles.apply_on_loading(self.command.outputs, paths, given, context)
        return paths

    def _destinations(self, parameters: dict, context: Any) -> dict[str, str]:
        """Return the path of each output that is wanted, by its parameter's name."""
        paths = {}
        for output in self.command.outputs:
            is_layer = output.kind in ("raster", "vector")
            convert = self.parameterAsOutputLayer if is_layer else self.parameterAsFileOutput
            if output.required or not is_empty(parameters.get(output.name)):
                paths[output.name] = convert(parameters, output.name, context)
        return {name: path for name, path in paths.items() if path}

    def _wants_overviews(self, given: Arguments, paths: dict[str, str], context: Any) -> bool:
        """Return whether they are asked for, or a raster that may be large is about to be drawn."""
        rasters = [paths.get(o.name, "") for o in self.command.outputs if o.kind == "raster"]
        drawn = any(map(context.willLoadLayerOnCompletion, rasters))
        return bool(given.value("COG")) or (drawn and not 0 < given.cells <= LARGE_CELLS)


def _describe(run: Run, given: Arguments, feedback: Any) -> dict[str, Any]:
    """Run `info`, and return its facts as the algorithm's results."""
    printed = run.call(given.words(["--json"]))
    if printed is None:
        return {}
    feedback.pushConsoleInfo(printed)
    facts = json.loads(printed)
    return {**{name: facts[name.lower()] for name in _FACTS}, "JSON": printed}


def _noun(label: str) -> str:
    """Return a label without its brackets, and 'Flow folder' for 'or a flow folder'."""
    noun = re.sub(r"^or (a )?| \(.*", "", label)
    return noun[0].upper() + noun[1:]
