"""Each command of hydrogrid, and the parameter that stands for each of its options.

They are read from commands.json, which `python -m generate` writes from hydrogrid's declarations.
"""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ARGUMENT = ""
"""In place of a flag, for the command's main input."""


@dataclass(frozen=True)
class Option:
    """A parameter that gives a flag its value.

    `kind` names an entry of `parameters.DEFINITIONS`. A value equal to `default` is left to
    hydrogrid, unless the option is `required`.
    """

    name: str
    flag: str
    kind: str
    label: str
    help: str = ""
    default: Any = None
    required: bool = False
    advanced: bool = False
    choices: dict[str, str] = field(default_factory=dict)
    """Labels by the word that is passed on. An empty word leaves the choice to hydrogrid."""
    geometry: str = "AnyGeometry"
    parent: str = ""
    """For a field, the parameter of its layer."""
    unless: list[str] = field(default_factory=list)
    """It is left out if one of these parameters is given."""


@dataclass(frozen=True)
class Output:
    """A parameter that names a file or folder to write.

    `style` names an entry of `styles.STYLES`, or for a file its filter. An optional one is `usual`
    if the dialog starts with it on.
    """

    name: str
    flag: str
    kind: str
    label: str
    style: str = ""
    required: bool = False
    usual: bool = False
    beside: str = ""
    """The flag for a raster whose own flag is taken by the features."""
    geometry: str = "AnyGeometry"


@dataclass(frozen=True)
class Command:
    """An algorithm. Of each group of options in `one_of`, exactly one must be given."""

    name: str
    title: str
    group: str
    help: str
    options: tuple[Option, ...]
    outputs: tuple[Output, ...] = ()
    one_of: tuple[tuple[str, ...], ...] = ()
    tags: str = ""


def _read_commands() -> tuple[Command, ...]:
    """Return the commands in commands.json."""
    commands = []
    for entry in json.loads(Path(__file__).with_name("commands.json").read_text("utf-8")):
        entry["options"] = tuple(Option(**option) for option in entry["options"])
        entry["outputs"] = tuple(Output(**output) for output in entry["outputs"])
        entry["one_of"] = tuple(map(tuple, entry["one_of"]))
        commands.append(Command(**entry))
    return tuple(commands)


COMMANDS = _read_commands()
