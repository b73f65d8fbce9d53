"""The run of hydrogrid that an algorithm takes, with its progress bar and its log."""

from __future__ import annotations

import json
import shlex
from typing import Any

from qgis.core import QgsProcessingUtils

from . import process
from .arguments import Arguments
from .commands import Command, Option, Output
from .destinations import file_and_layer, is_geopackage
from .process import Failure
from .running_qgis import chosen_program, keep_responsive, own_environment

_SHARE_OF_A_PHASE = 0.2


class _Bar:
    """Moves the progress bar, and names each phase once: QGIS puts every text in its log.

    Nobody knows how many phases will follow, so each takes a share of what is left. Compiling goes
    on between them, and takes most of a first run, so once it starts it has half of the way.
    """

    def __init__(self, feedback: Any) -> None:
        self._feedback = feedback
        self._named: set[str] = set()
        self._worked = 0.0
        self._compiled: float | None = None

    def show(self, phase: str, done: float) -> None:
        """Show that this fraction of a phase is done."""
        if phase not in self._named:
            self._named.add(phase)
            beside = self._compiled is not None and self._compiled < 1
            words = phase[:1].upper() + phase[1:] + " (compiling kernels)" * beside
            self._feedback.setProgressText(words)
        if _is_compiling(phase):
            self._compiled = done
        else:
            earlier = sum(not _is_compiling(name) for name in self._named) - 1
            left = (1 - _SHARE_OF_A_PHASE) ** earlier
            self._worked = max(self._worked, 1 - left * (1 - _SHARE_OF_A_PHASE * done))
        share = self._worked if self._compiled is None else (self._worked + self._compiled) / 2
        self._feedback.setProgress(max(100 * share, self._feedback.progress()))


def _is_compiling(words: str) -> bool:
    return words.lower().startswith("compiling kernels")


class Run:
    def __init__(self, command: Command, given: Arguments, feedback: Any) -> None:
        self._command, self._given, self._feedback = command, given, feedback
        self._program = chosen_program()
        self.layers: dict[str, str] = {}
        """The layer that was written in a GeoPackage, by the output's name."""

    def write(self, paths: dict[str, str], overviews: bool) -> bool:
        """Write the outputs that have a path under their name. Return False if cancelled."""
        outputs = self._by_flag(paths)
        targets = {flag: paths[output.name] for flag, output in outputs.items()}
        vectors = [output for output in outputs.values() if output.kind == "vector"]
        packaged = [o for o in vectors if is_geopackage(file_and_layer(paths[o.name])[0])]
        for output in vectors:
            file, layer = file_and_layer(paths[output.name])
            targets[output.flag] = file
            if layer and packaged[:1] == [output]:
                targets["--layer"] = layer
            elif layer:
                targets[output.flag] = f"{file}|layername={layer}"
        if packaged and "--stats" not in targets:  # they give the layers' names
            targets["--stats"] = QgsProcessingUtils.generateTempFilename("stats.json")

        def applies(option: Option) -> bool:
            if option.flag == "--layer":
                return bool(vectors) and "--layer" not in targets
            return option.flag != "--cog"

        more = [f"{flag}={target}" for flag, target in targets.items()]
        if overviews and any(output.kind in ("raster", "folder") for output in outputs.values()):
            more.append("--cog")
        printed = self.call(self._given.words(more, list(filter(applies, self._command.options))))
        if printed is None:
            return False
        if packaged:
            with open(targets["--stats"], encoding="utf-8") as text:
                stats = json.load(text)
            layers = stats["layers"].values() if len(packaged) > 1 else [stats["layer"]]
            self.layers.update(zip((output.name for output in packaged), layers))
        for line in printed.splitlines():
            if not line.startswith("Wrote "):  # QGIS lists the results, by their final names
                self._feedback.pushInfo(line)
        return True

    def call(self, words: list[str]) -> str | None:
        """Run hydrogrid, and return what it printed, or None if it was cancelled."""
        feedback, bar = self._feedback, _Bar(self._feedback)

        def show(line: str) -> None:
            progress = process.PROGRESS.fullmatch(line)
            if progress:
                bar.show(progress[2], int(progress[1]) / 100)
            elif not _is_compiling(line):
                feedback.pushWarning(line)
            elif self._program == own_environment().program():  # which no terminal knows
                feedback.pushInfo(line.replace("`hydrogrid compile`", '"Set up hydrogrid"'))
            else:
                feedback.pushInfo(line)

        def is_cancelled() -> bool:
            keep_responsive()
            return feedback.isCanceled()

        feedback.pushCommandInfo(" ".join(map(shlex.quote, ["hydrogrid", *words])))
        printed = process.run(self._program, words, show, is_cancelled)
        if printed is None:
            feedback.pushInfo("Cancelled.")
        else:
            feedback.setProgress(100)
        return printed

    def _by_flag(self, paths: dict[str, str]) -> dict[str, Output]:
        """Return the outputs that are wanted. Of a result's two forms, features get `--output`."""
        forms = [output for output in self._command.outputs if output.flag == "--output"]
        wanted = [output for output in self._command.outputs if output.name in paths]
        count = sum(output in wanted for output in forms)
        if not count:
            names = " or ".join(f"{output.label} [{output.name}]" for output in forms)
            raise Failure(f"Choose an output: {names}.")
        return {o.beside if o.beside and count > 1 else o.flag: o for o in wanted if o.flag}
