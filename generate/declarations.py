"""The commands that are declared in `hydrogrid.jobs.commands`, and the names they make public."""

import inspect
import pkgutil
import re
import typing
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple

from hydrogrid.jobs import commands as package
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, SHAPING
from hydrogrid.options import COMMON
from hydrogrid.parameters import KINDS, Option

KEYWORD_TYPES = {
    "Options": COMMON,
    "ConditioningOptions": (*COMMON, *SHAPING),
    "RoutingOptions": (*COMMON, *CONDITIONING),
}
"""The options in each type that a function may give to its `**options`. Each adds to the last."""


class Declared(NamedTuple):
    """A command, with what its function's signature and docstring add to the declaration."""

    name: str
    function: Callable[..., Any]
    command: Command
    parameters: list[Option]
    """The input comes first."""

    @property
    def paragraphs(self) -> list[str]:
        """The docstring's opening, each paragraph on one line. The first is the summary."""
        opening = (self.function.__doc__ or "").partition("\n\nParameters\n")[0]
        return [" ".join(paragraph.split()) for paragraph in opening.split("\n\n")]

    @property
    def flagged(self) -> list[Option]:
        """The options that have a flag."""
        return [option for option in self.parameters[1:] if option.only != "python"]


def find_commands() -> list[Declared]:
    """Return the command of each module, in the order in which they are listed."""
    found = [_declared_in(module.name) for module in pkgutil.iter_modules(package.__path__)]
    groups = list(Group)
    return sorted(found, key=lambda c: (groups.index(c.command.group), not c.command.first, c.name))


def public_names(commands: Sequence[Declared]) -> dict[str, Any]:
    """Return each command's function, and each class of hydrogrid's that one returns, by name."""
    found: list[Any] = [declared.function for declared in commands]
    for declared in commands:
        returned = inspect.signature(declared.function).return_annotation
        for result in typing.get_args(returned) or [returned]:
            if inspect.isclass(result) and result.__module__.startswith("hydrogrid."):
                found.append(result)
    return dict(sorted({each.__name__: each for each in found}.items()))


def respell(text: str, spell: Callable[[str], str]) -> str:
    """Return help with whatever stands in backquotes replaced by what `spell` makes of it."""
    return re.sub(r"`([^`]+)`", lambda quoted: spell(quoted[1]), text)


def _declared_in(name: str) -> Declared:
    module = import_module(f"{package.__name__}.{name}")
    functions = [
        function
        for function in vars(module).values()
        if hasattr(function, "declaration") and function.__module__ == module.__name__
    ]
    if len(functions) != 1:
        raise ValueError(f"{module.__name__} must have exactly one function under @Command.")
    command = functions[0].declaration
    declared = Declared(name, functions[0], command, command.parameters(functions[0]))
    check(declared)
    return declared


def check(declared: Declared) -> None:
    """Refuse a declaration that does not match its function."""
    keywords = [option.keyword for option in declared.parameters if option.only != "terminal"]
    signature = inspect.signature(declared.function).parameters.values()
    named = [p.name for p in signature if p.kind != p.VAR_KEYWORD]
    taken = set(named)
    for rest in (p for p in signature if p.kind == p.VAR_KEYWORD):
        taken |= {o.keyword for o in KEYWORD_TYPES[typing.get_args(rest.annotation)[0].__name__]}
    faults = {
        "are declared twice": {word for word in keywords if keywords.count(word) > 1},
        "are declared, but the function does not take them": set(keywords) - taken,
        "are taken by the function, but not declared": taken - set(keywords),
        f"have a kind that is none of {', '.join(KINDS)}": {
            option.keyword for option in declared.parameters if option.kind not in KINDS
        },
        "are columns, but `column_of` names no other option": {
            o.keyword
            for o in declared.parameters
            if o.kind == "column" and o.column_of not in keywords
        },
    }
    for fault, words in faults.items():
        if words:
            raise ValueError(f"In {declared.name}, these {fault}: {', '.join(sorted(words))}.")
