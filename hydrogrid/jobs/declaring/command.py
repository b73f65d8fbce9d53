"""`@Command`: the one declaration of a command, on the function that runs it.

The function's docstring gives the help, and its signature the defaults. `python -m generate`
derives the flags, the QGIS algorithm and the reference page.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, TypeVar

from hydrogrid.docstrings import with_parameters
from hydrogrid.jobs.declaring.unnamed_vectors import naming_vectors
from hydrogrid.options import COMMON
from hydrogrid.parameters import Option, Output
from hydrogrid.sizes import format_size

Function = TypeVar("Function", bound=Callable[..., Any])
Given = Mapping[str, Any]
"""The options on a command line, by keyword."""

_READING = ("band", "nodata", "crs")
_METAVARS = {"raster": "TIF", "vector": "VECTOR", "folder": "DIR", "file": "FILE"}
_KEPT = "Without it, the result stays in memory or in a temporary file."


class Group(Enum):
    """The headings of `hydrogrid --help`, the QGIS toolbox and the reference, in their order."""

    ROUTING = "Flow routing"
    NETWORK = "Basins and streams"
    TERRAIN = "Terrain"
    FILES = "Files and pictures"


@dataclass(frozen=True, kw_only=True)
class Command:
    """A declaration. Its name is that of the function's module."""

    title: str
    """What the QGIS toolbox and the reference call it."""
    group: Group
    input: Option
    """The function's first argument, which on the command line has no flag."""
    options: Sequence[Option] = ()
    """Without the common options, which every command gets."""
    outputs: Sequence[Output] = ()
    one_of: Sequence[Sequence[str]] = ()
    """Groups of keywords of which the job wants exactly one. QGIS checks that in its own words."""
    tags: str = ""
    """More words, between commas, by which the toolbox finds it."""
    first: bool = False
    """Whether it leads its group. The others follow by name."""
    default_output: Callable[[Given], str] | None = None
    """Returns what the command line writes without `-o`, which is otherwise required."""
    report: Callable[[Any, Given], Iterable[str]] | None = None
    """Returns the lines to print for a result, in place of the files written and the time taken."""
    summary: Callable[[Any], Iterable[str]] | None = None
    """Returns a few lines on a result, to print before the files written, and in QGIS's log."""

    def parameters(self, function: Callable[..., Any]) -> list[Option]:
        """Return the input, the outputs, the options and the common options, with defaults."""
        signature = inspect.signature(function).parameters
        found = []
        for option in (self.input, *self._output_options(), *self.options, *self._common()):
            if parameter := signature.get(option.keyword):
                required = parameter.default is parameter.empty
                default = None if required else parameter.default
                option = replace(option, default=default, required=required)
            if option.keyword == "output" and not option.required and not option.in_python:
                option = replace(option, in_python=_KEPT)
            found.append(option)
        return found

    def closing_lines(self, result: Any, given: Given) -> Iterable[str]:
        """Return what the command line prints at the end."""
        if self.report:
            return self.report(result, given)
        paths = [given.get(option.keyword) for option in self._output_options()]
        files = dict.fromkeys(filter(None, paths))  # two outputs may share a GeoPackage
        summary = self.summary(result) if self.summary else ()
        return [*summary, *written(files, getattr(result, "stats", None))]

    def _output_options(self) -> Iterator[Option]:
        """Yield one option for each keyword that names an output, whatever forms it can take."""
        named = [output for output in self.outputs if not output.inside]
        for keyword in dict.fromkeys(output.keyword for output in named):
            main, *others = forms = [output for output in named if output.keyword == keyword]
            yield Option(
                keyword,
                "output",
                main.label,
                " ".join(form.help for form in forms),
                metavar="OUT" if others else main.metavar or _METAVARS[main.kind],
                in_python=main.in_python,
                short="-o" if keyword == "output" else "",
                qgis=[],
            )
            if main.beside:
                text = f"Where `{keyword}` gets features, write the raster too, in the same run."
                yield Option(main.beside, "output", main.label, text, metavar="TIF", qgis=[])

    def _common(self) -> Iterator[Option]:
        """Yield the common options. Python takes all, but one that can do nothing gets no flag."""
        vectors = any(output.kind == "vector" for output in self.outputs)
        for option in COMMON:
            if option.keyword == "layer":
                useful = vectors
            else:
                useful = bool(self.outputs) or option.keyword in _READING
            yield option if useful else replace(option, only="python")

    def __call__(self, function: Function) -> Function:
        """Return the function, with this as its `declaration` and Parameters in its docstring."""
        function.__doc__ = with_parameters(function.__doc__ or "", self.parameters(function))
        function.declaration = self  # type: ignore[attr-defined]
        return naming_vectors(function, self.outputs)


def written(paths: Iterable[Any], stats: Mapping[str, Any] | None) -> Iterator[str]:
    """Yield a line for each file that was written, and one for the time and memory that it took."""
    yield from (f"Wrote {path}" for path in paths)
    if stats:
        memory = format_size(stats["peak_memory"])
        yield f"{stats['cells']:,} cells in {stats['seconds']:.1f} s, {memory} of memory"
