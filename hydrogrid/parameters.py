"""`Option` and `Output`: what a command takes and writes, said once for every way of running it.

The flag, the Python docstring, the QGIS parameter and the reference page all follow from these.
In any `help`, another keyword in backquotes is shown as its flag or its QGIS label.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class Widget(NamedTuple):
    """A QGIS parameter that stands for an option. What is None is taken from the option."""

    name: str | None = None
    kind: str | None = None
    """An entry of `DEFINITIONS` in the plugin."""
    label: str | None = None
    help: str | None = None
    default: Any = None
    advanced: bool | None = None
    choices: Mapping[str, str] | None = None
    geometry: str = "AnyGeometry"
    unless: Sequence[str] = ()
    """The parameters to which it gives way. With its default, the dialog never leaves it empty."""


class Kind(NamedTuple):
    """How a kind of value appears in Python, on the command line and in QGIS."""

    python: str
    """The type as a docstring gives it."""
    annotation: str
    metavar: str
    widget: str
    """An entry of `DEFINITIONS` in the plugin."""
    second: Widget | None = None
    """The QGIS parameter for its other form. In the name and label, {} stands for the option's."""
    repeated: bool = False
    """Whether its flag may be given several times."""


_PATH = "str | os.PathLike[str] | None"
_AS_RASTER = "or {} as a raster"

KINDS = {
    "raster": Kind("raster", "Any", "RASTER", "raster"),
    "mosaic": Kind("raster or list of rasters", "Any", "RASTER", "raster"),
    "features": Kind("path, features or raster", "Any", "FILE", "features"),
    "points": Kind("(x, y) or list of them", "Any", "X,Y", "point", repeated=True),
    "file": Kind("path", _PATH, "FILE", "file"),
    "folder": Kind("path", _PATH, "DIR", "folder"),
    "output": Kind("path", _PATH, "FILE", ""),
    "choice": Kind("str", "str | None", "", "choice"),
    "switch": Kind("bool", "bool", "", "switch"),
    "integer": Kind("int", "int | None", "N", "integer"),
    "band": Kind("int", "int | None", "N", "band"),
    "number": Kind("float", "float | None", "V", "number"),
    "cell value": Kind("int or float", "float | None", "V", "text"),  # 64-bit integers stay exact
    "amount": Kind("number or str", "str | int | None", "T", "text"),  # may have a unit: 2G, 5ha
    "text": Kind("str", "str | None", "TEXT", "text"),
    "columns": Kind("str or pair of str", "Any", "COL,COL", "text"),
    "crs": Kind("str or CRS", "Any", "CRS", "crs"),
    "object": Kind("object", "Any", "", ""),
    "column": Kind("str", "str | None", "COLUMN", "field"),
    # `hydrogrid.jobs.inputs.option_values` tells the forms of the rest apart.
    "number or raster": Kind(
        "float or raster", "Any", "V|RASTER", "number", Widget("{}_RASTER", "raster", _AS_RASTER)
    ),
    "numbers or rasters": Kind(
        "float, raster or list of them",
        "Any",
        "V|RASTER",
        "numbers",
        Widget("{}_RASTER", "rasters", _AS_RASTER),
        repeated=True,
    ),
    "number or table": Kind(
        "float or path", "Any", "V|CSV", "number", Widget("{}_TABLE", "file", "or {} as a table")
    ),
    "named rasters": Kind("dict of rasters", "Any", "NAME=RASTER", "named rasters", repeated=True),
    "vectors": Kind("path, features or list of them", "Any", "VECTOR", "vectors", repeated=True),
    "vector or bounds": Kind(
        "path, features or (xmin, ymin, xmax, ymax)", "Any", "VECTOR|XMIN,YMIN,XMAX,YMAX", "extent"
    ),
    "reach": Kind(
        "int or str",
        "int | str | None",
        "CELLS|METRES",
        "integer",
        Widget("{}_METRES", "metres", "or {} (metres)", "If set, it replaces the number of cells."),
    ),
}


@dataclass(frozen=True)
class Option:
    """A keyword of a command's function. Its flag is the same word: `max_cost` is `--max-cost`."""

    keyword: str
    kind: str
    """An entry of `KINDS`."""
    label: str
    """What QGIS's dialog calls it."""
    help: str
    metavar: str = ""
    """What `--help` calls its value, if the kind's own word will not do."""
    choices: Mapping[str, str] = field(default_factory=dict)
    """QGIS's label for each word. Saved models know a choice by its place, so new ones go last."""
    otherwise: str = ""
    """What applies when it is left out, if the function's default does not say."""
    in_python: str = ""
    """More help, which holds only in Python."""
    short: str = ""
    """A second flag of one letter."""
    advanced: bool = False
    """Whether QGIS folds it away."""
    qgis: Sequence[Widget] = (Widget(),)
    """Its QGIS parameters: several if the value can take several forms, none to leave it out."""
    column_of: str = ""
    """For a "column", the keyword of the features that have it."""
    only: str = ""
    """Is "python" for an option that has no flag, and "terminal" for one that is no keyword."""
    default: Any = None
    """Filled in from the function's signature, as is `required`."""
    required: bool = False

    @property
    def flag(self) -> str:
        return "--" + self.keyword.replace("_", "-")

    @property
    def widgets(self) -> list[Widget]:
        """Its QGIS parameters, with the one that its kind adds for a second form."""
        second = KINDS[self.kind].second
        if second is None or len(self.qgis) != 1:
            return list(self.qgis)
        noun = self.label.partition(" (")[0]
        name = (second.name or "").format(self.keyword.upper())
        label = (second.label or "").format(noun[0].lower() + noun[1:])
        first = self.qgis[0]._replace(unless=[name]) if self.kind == "reach" else self.qgis[0]
        return [first, second._replace(name=name, label=label, help=second.help or "")]


@dataclass(frozen=True)
class Output:
    """A file or folder that a command writes. The forms that one file can take share a keyword."""

    kind: str
    """One of "raster", "vector", "folder" and "file"."""
    label: str
    """What QGIS's dialog and legend call it."""
    help: str
    style: str = ""
    """How QGIS draws it: an entry of the plugin's `STYLES`. For a "file", the dialog's filter."""
    keyword: str = "output"
    metavar: str = ""
    """What `--help` calls a "file"."""
    otherwise: str = ""
    """What the command's `default_output` gives, in words."""
    inside: str = ""
    """Its file name, if it lies in the output folder and so has no keyword of its own."""
    geometry: str = "AnyGeometry"
    usual: bool = False
    """Of several forms, whether QGIS's dialog starts with this one switched on."""
    beside: str = ""
    """For a raster, the keyword that asks for it where its own keyword names features."""
    in_python: str = ""
    """More help, which holds only in Python."""
