"""The runs of hydrogrid that one algorithm takes, shown on one progress bar and in one log.

A command writes one form of its result. For a raster and features it runs twice, and so that the
DEM is routed only once, `flow` then goes first, into a hidden folder that both runs read.
"""

from __future__ import annotations

import json
import os
import shlex
import shutil
from dataclasses import replace
from typing import Any

from qgis.core import QgsProcessingUtils

from . import process
from .arguments import Arguments
from .commands import Command, Option
from .destinations import file_and_layer, is_geopackage
from .process import Failure
from .running_qgis import chosen_program, keep_responsive

_SHARE_OF_A_PHASE = 0.2
_END_OF_ROUTING = 60  # on the progress bar


class _Bar:
    """Moves the progress bar during one run, from where it stands to `end`.

    Nobody knows how many phases will follow, so each takes a share of what is left. Compiling goes
    on between them, and takes most of a first run, so once it starts it has half of the way.
    """

    def __init__(self, feedback: Any, end: float) -> None:
        self._feedback, self._start, self._end = feedback, feedback.progress(), end
        self._phases: list[str] = []
        self._last = ""
        self._worked = 0.0
        self._compiled: float | None = None

    def show(self, phase: str, done: float) -> None:
        """Show that this fraction of a phase is done."""
        is_new = phase not in self._phases  # some take turns many times, and QGIS logs each text
        if _is_compiling(phase):
            self._compiled = done
        else:
            self._phases += [phase] * is_new
            left = (1 - _SHARE_OF_A_PHASE) ** (len(self._phases) - 1)
            self._worked = max(self._worked, 1 - left * (1 - _SHARE_OF_A_PHASE * done))
        if phase != self._last and (is_new or _is_compiling(self._last)):
            self._feedback.setProgressText(phase[:1].upper() + phase[1:])
        self._last = phase
        share = self._worked if self._compiled is None else (self._worked + self._compiled) / 2
        reached = self._start + (self._end - self._start) * share
        self._feedback.setProgress(max(reached, self._feedback.progress()))


def _is_compiling(words: str) -> bool:
    return words.lower().startswith("compiling kernels")


class Runs:
    def __init__(self, command: Command, given: Arguments, feedback: Any) -> None:
        self._command, self._given, self._feedback = command, given, feedback
        self._program = chosen_program()
        self._routed = ""
        """The hidden flow folder, once it is written."""
        self._said: set[str] = set()
        """What earlier runs put in the log."""
        self.layers: dict[str, str] = {}
        """The layer that was written in a GeoPackage, by the output's name."""

    def write(self, paths: dict[str, str], overviews: bool) -> bool:
        """Write the outputs that have a path under their name. Return False if cancelled."""
        wanted = [o for o in self._command.outputs if o.name in paths and o.flag]
        forms = sorted(
            (o for o in wanted if o.flag == "--output"), key=lambda o: o.kind != "vector"
        )
        if not forms:
            names = [f"{o.label} [{o.name}]" for o in self._command.outputs if o.flag == "--output"]
            raise Failure(f"Choose an output: {' or '.join(names)}.")
        first = [forms[0], *(output for output in wanted if output.flag != "--output")]
        if len(forms) == 1:
            return self._write(first, paths, overviews, 100)
        if forms[1].beside:
            return self._write(
                [*first, replace(forms[1], flag=forms[1].beside)], paths, overviews, 100
            )
        raster = os.path.abspath(paths[forms[1].name])
        hidden = os.path.join(os.path.dirname(raster), f".{os.path.basename(raster)[:200]}.flow")
        try:
            if self._would_route() and not self._route(hidden):
                return False  # its work stays, for the next attempt
            halfway = (100 + self._feedback.progress()) / 2
            return self._write(first, paths, overviews, halfway) and self._write(
                forms[1:], paths, overviews, 100, features=False
            )
        except Failure as failure:
            raise Failure(self._in_users_terms(str(failure))) from None
        finally:
            if self._routed:
                shutil.rmtree(self._routed, ignore_errors=True)

    def run(self, words: list[str], end: float = 100) -> str | None:
        """Run hydrogrid, and return what it printed, or None if it was cancelled.

        The progress bar moves on to `end`.
        """
        feedback, earlier = self._feedback, set(self._said)
        bar = _Bar(feedback, end)

        def show(line: str) -> None:
            progress = process.PROGRESS.fullmatch(line)
            if progress:
                bar.show(progress[2], int(progress[1]) / 100)
                return
            line = self._in_users_terms(line)
            self._said.add(line)
            if line not in earlier:
                (feedback.pushInfo if _is_compiling(line) else feedback.pushWarning)(line)

        def is_cancelled() -> bool:
            keep_responsive()
            return feedback.isCanceled()

        feedback.pushCommandInfo(" ".join(map(shlex.quote, ["hydrogrid", *words])))
        printed = process.run(self._program, words, show, is_cancelled)
        if printed is None:
            feedback.pushInfo("Cancelled.")
        else:
            feedback.setProgress(end)
        return printed

    def _would_route(self) -> bool:
        """Return whether a DEM is given where a flow folder would do. A flood to a level needs
        the DEM itself, and does not route it."""
        given = self._given
        dem = given.value("INPUT")
        takes_folder = "FOLDER" in given.values and not given.value("LEVEL")
        return takes_folder and bool(dem) and not os.path.isfile(os.path.join(dem, "direction.tif"))

    def _route(self, folder: str) -> bool:
        options = [o for o in self._command.options if o.run in ("routing", "every")]
        words = self._given.words([f"--output={folder}", "--overwrite"], options)
        if self.run(["flow", *words[1:]], _END_OF_ROUTING) is None:
            return False
        self._routed = folder
        return True

    def _in_users_terms(self, message: str) -> str:
        return (
            message.replace(self._routed, self._given.value("INPUT")) if self._routed else message
        )

    def _write(
        self,
        outputs: list,
        paths: dict[str, str],
        overviews: bool,
        end: float,
        features: bool = True,
    ) -> bool:
        """Run the command once. Without `features`, options that only shape those are left out."""
        targets = {output.flag: paths[output.name] for output in outputs}
        vectors = [output for output in outputs if output.kind == "vector"]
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
            if option.flag == "--cog":
                return False
            return features if option.run == "features" else option.run != "routing" or not routed

        routed, more = self._routed, [f"{flag}={target}" for flag, target in targets.items()]
        if overviews and any(output.kind in ("raster", "folder") for output in outputs):
            more.append("--cog")
        words = self._given.words(more, list(filter(applies, self._command.options)))
        printed = self.run([*words, *(["--", routed] if routed else [])], end)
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
