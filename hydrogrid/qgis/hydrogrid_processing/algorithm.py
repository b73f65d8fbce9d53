"""A command as a Processing algorithm."""

from __future__ import annotations

import json
import os
import re
import shlex
from typing import Any

from qgis.core import (
    QgsApplication,
    QgsDataProvider,
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputNumber,
    QgsProcessingOutputString,
    QgsProcessingUtils,
    QgsSettings,
)
from qgis.PyQt.QtCore import QThread

from . import process, styles
from .arguments import Arguments, is_empty, is_literal
from .commands import Command
from .destinations import file_and_layer, is_geopackage, layer_source, load_instead
from .flow_files import FlowFiles
from .parameters import input_parameter, output_parameter
from .process import Failure

PATH_SETTING = "HYDROGRID_PATH"
_PROGRESS = re.compile(r"progress (\d+) (.*)")
_SHARE_OF_A_PHASE = 0.2
_FACTS = {
    "ROWS": "Rows",
    "COLS": "Columns",
    "MEMORY_BYTES": "Least memory for flow (bytes)",
    "SCRATCH_BYTES": "Scratch for flow (bytes)",
    "OUTPUT_BYTES": "Outputs of flow (bytes)",
}


class Algorithm(QgsProcessingAlgorithm):
    def __init__(self, command: Command) -> None:
        super().__init__()
        self.command = command
        self._arguments: Arguments | Failure = Failure("The algorithm was not prepared.")
        self._layers: dict[str, str] = {}
        """The layer that a run wrote in a GeoPackage, by the output's flag."""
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
        if self.name() == "info":
            return _describe(given, feedback)
        paths, self._layers, self._written = self._destinations(parameters, context), {}, set()
        if self.name() == "flow":
            files = FlowFiles(paths, QgsProcessingUtils.tempFolder(), bool(given.value("SYNC")))
            files.check(given.files(), bool(given.value("OVERWRITE")))
            try:
                if not self._write(given, {**paths, "FOLDER": str(files.folder)}, feedback):
                    return {}
                files.deliver()
            finally:
                files.tidy()
        elif not self._write(given, paths, feedback):
            return {}
        destinations = dict(paths)
        for output in (output for output in self.command.outputs if output.name in paths):
            path = file_and_layer(paths[output.name])[0]
            layer = self._layers.get(output.flag, "") if output.kind == "vector" else ""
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

    def _write(self, given: Arguments, paths: dict[str, str], feedback: Any) -> bool:
        """Run the command once for each form of the main output. Return False if cancelled."""
        flags = [
            (o.flag, paths[o.name]) for o in self.command.outputs if o.name in paths and o.flag
        ]
        main = [path for flag, path in flags if flag == "--output"]
        others = {flag: path for flag, path in flags if flag != "--output"}
        if not main:
            labels = [f"{o.label} [{o.name}]" for o in self.command.outputs if o.flag == "--output"]
            raise Failure(f"Choose an output: {' or '.join(labels)}.")
        vectors = [paths.get(o.name) for o in self.command.outputs if o.kind == "vector"]
        for number, path in enumerate(main):
            targets = {"--output": path, **({} if number else others)}
            features = {flag: to for flag, to in targets.items() if to in vectors}
            packaged = [f for f, to in features.items() if is_geopackage(file_and_layer(to)[0])]
            if packaged and "--stats" not in targets:  # they give the layers' names
                targets["--stats"] = QgsProcessingUtils.generateTempFilename("stats.json")
            layer = ""
            for flag, destination in features.items():
                file, name = file_and_layer(destination)
                if packaged[:1] == [flag]:
                    targets[flag], layer = file, name
                else:
                    targets[flag] = f"{file}|layername={name}" if name else file
            words = given.words([f"{flag}={target}" for flag, target in targets.items()])
            if layer or not features:
                words = _with_layer(words, layer)
            printed = _run(
                words, feedback, 100 * number / len(main), 100 * (number + 1) / len(main)
            )
            if printed is None:
                return False
            if packaged:
                with open(targets["--stats"], encoding="utf-8") as text:
                    stats = json.load(text)
                names = stats["layers"].values() if len(packaged) > 1 else [stats["layer"]]
                self._layers.update(zip(packaged, names))
            for line in printed.splitlines():
                if not line.startswith("Wrote "):  # QGIS lists the results, by their final names
                    feedback.pushInfo(line)
        return True


def _with_layer(words: list[str], layer: str) -> list[str]:
    """Return a command with this name, or with none, in place of the parameter LAYER."""
    command, *rest = (word for word in words if not word.startswith("--layer="))
    return [command, *([f"--layer={layer}"] if layer else []), *rest]


def _describe(given: Arguments, feedback: Any) -> dict[str, Any]:
    """Run `info`, and return its facts as the algorithm's results."""
    printed = _run(given.words(["--json"]), feedback)
    if printed is None:
        return {}
    feedback.pushConsoleInfo(printed)
    facts = json.loads(printed)
    return {**{name: facts[name.lower()] for name in _FACTS}, "JSON": printed}


def _run(words: list[str], feedback: Any, start: float = 0, end: float = 100) -> str | None:
    """Run hydrogrid, and return what it printed, or None if it was cancelled.

    The progress bar moves from `start` to `end`. Nobody knows how many phases will follow, so each
    takes a share of what is left.
    """
    setting = QgsSettings().value(f"Processing/Configuration/{PATH_SETTING}", "", type=str)
    phases: list[str] = []
    width = 0.0

    def show(line: str) -> None:
        nonlocal start, width
        progress = _PROGRESS.fullmatch(line)
        if progress is None:
            feedback.pushWarning(line)
            return
        phase = progress[2]
        if phase not in phases:  # some take turns, many times over
            phases.append(phase)
            start += width
            width = (end - start) * _SHARE_OF_A_PHASE
            feedback.setProgressText(phase[:1].upper() + phase[1:])
        feedback.setProgress(max(start + width * int(progress[1]) / 100, feedback.progress()))

    def is_cancelled() -> bool:
        application = QgsApplication.instance()
        if application is not None and QThread.currentThread() == application.thread():
            application.processEvents()  # batch mode runs here, and its Cancel button must work
        return feedback.isCanceled()

    feedback.setProgress(start)
    feedback.pushCommandInfo(" ".join(map(shlex.quote, ["hydrogrid", *words])))
    printed = process.run(process.find_program(setting), words, show, is_cancelled)
    if printed is None:
        feedback.pushInfo("Cancelled.")
    else:
        feedback.setProgress(end)
    return printed


def _noun(label: str) -> str:
    """Return a label without its brackets, and 'Flow folder' for 'or a flow folder'."""
    noun = re.sub(r"^or (a )?| \(.*", "", label)
    return noun[0].upper() + noun[1:]
