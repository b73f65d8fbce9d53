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
        self._written: list[str] = []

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
        """As QGIS checks them, but hydrogrid also reads files that QGIS does not."""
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
        """A layer of the project would go on showing the file that has been replaced."""
        project, written = context.project(), set(map(os.path.realpath, self._written))
        if project is not None and project.thread() == QThread.currentThread():
            for layer in project.mapLayers().values():
                if os.path.realpath(layer.source().partition("|")[0]) in written:
                    layer.reload()
                    options = QgsDataProvider.ProviderOptions()
                    layer.setDataSource(layer.source(), layer.name(), layer.providerType(), options)
                    layer.triggerRepaint()
        return {}

    def _process(self, given: Arguments, parameters: dict, context: Any, feedback: Any) -> dict:
        if self.name() == "info":
            return _describe(given, feedback)
        paths = self._destinations(parameters, context)
        if self.name() == "flow":
            files = FlowFiles(paths, QgsProcessingUtils.tempFolder())
            files.check(given.files(), bool(given.value("OVERWRITE")))
            try:
                if not self._write(given, {**paths, "FOLDER": str(files.folder)}, feedback):
                    return {}
                files.deliver()
            finally:
                files.tidy()
        elif not self._write(given, paths, feedback):
            return {}
        self._written = list(paths.values())
        styles.apply_on_loading(self.command.outputs, paths, given, context)
        return paths

    def _destinations(self, parameters: dict, context: Any) -> dict[str, str]:
        paths = {}
        for output in self.command.outputs:
            is_layer = output.kind in ("raster", "vector")
            convert = self.parameterAsOutputLayer if is_layer else self.parameterAsFileOutput
            if output.required or not is_empty(parameters.get(output.name)):
                paths[output.name] = convert(parameters, output.name, context)
        return {name: path for name, path in paths.items() if path}

    def _write(self, given: Arguments, paths: dict[str, str], feedback: Any) -> bool:
        """One run for each form of the main output. False if cancelled."""
        flags = [
            (o.flag, paths[o.name]) for o in self.command.outputs if o.name in paths and o.flag
        ]
        main = [path for flag, path in flags if flag == "--output"]
        others = [f"{flag}={path}" for flag, path in flags if flag != "--output"]
        if not main:
            labels = [f"{o.label} [{o.name}]" for o in self.command.outputs if o.flag == "--output"]
            raise Failure(f"Choose an output: {' or '.join(labels)}.")
        for number, path in enumerate(main):
            words = given.words([f"--output={path}", *([] if number else others)])
            printed = _run(
                words, feedback, 100 * number / len(main), 100 * (number + 1) / len(main)
            )
            if printed is None:
                return False
            for line in printed.splitlines():
                if not line.startswith("Wrote "):  # QGIS lists the results, by their final names
                    feedback.pushInfo(line)
        return True


def _describe(given: Arguments, feedback: Any) -> dict[str, Any]:
    printed = _run(given.words(["--json"]), feedback)
    if printed is None:
        return {}
    feedback.pushConsoleInfo(printed)
    facts = json.loads(printed)
    return {**{name: facts[name.lower()] for name in _FACTS}, "JSON": printed}


def _run(words: list[str], feedback: Any, start: float = 0, end: float = 100) -> str | None:
    """Nobody knows how many phases will follow, so each takes a share of the bar that is left."""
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
    """'Flow folder' for 'or a flow folder', and without what is in brackets."""
    noun = re.sub(r"^or (a )?| \(.*", "", label)
    return noun[0].upper() + noun[1:]
