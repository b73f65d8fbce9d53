"""catalogue.json: where each public name lives, and the flags and help of each command."""

from collections.abc import Sequence
from typing import Any

from generate.declarations import Declared, public_names, respell
from generate.json_text import json_text
from hydrogrid.parameters import KINDS, Option


def catalogue(commands: Sequence[Declared]) -> str:
    """Return the text of the file."""
    modules = {name: each.__module__ for name, each in public_names(commands).items()}
    entries = {declared.name: _command(declared) for declared in commands}
    return json_text({"modules": modules, "commands": entries}, depth=4) + "\n"


def metavar(option: Option) -> str:
    """Return what the command line calls an option's value. Switches and choices have no word."""
    return option.metavar or KINDS[option.kind].metavar


def input_metavar(option: Option) -> str:
    """Return the input as a line of usage shows it: `DEM...`, or `[INPUT]...` if it is optional."""
    word = metavar(option) if option.required else f"[{metavar(option)}]"
    return word + "..." * (option.kind == "mosaic")


def is_required(declared: Declared, option: Option) -> bool:
    """Return whether a flag must be given. A command line is of no use without an output."""
    return not declared.command.default_output if option.keyword == "output" else option.required


def default_words(declared: Declared, option: Option) -> str:
    """Return what applies on the command line when a flag is left out, if that needs saying."""
    if option.keyword == "output":
        return "".join(output.otherwise for output in declared.command.outputs)
    silent = option.default is None or option.kind == "switch"
    return option.otherwise or ("" if silent else str(option.default))


def _command(declared: Declared) -> dict[str, Any]:
    given = declared.parameters[0]
    paragraphs = [*declared.paragraphs, f"{metavar(given)}: {given.help}"]
    return {
        "function": declared.function.__name__,
        "group": declared.command.group.value,
        "help": _with_flags(declared, "\n\n".join(paragraphs)),
        "input": {
            "keyword": given.keyword,
            "metavar": input_metavar(given),
            "several": given.kind == "mosaic",
            "required": given.required,
        },
        "options": [_option(declared, option) for option in declared.flagged],
    }


def _option(declared: Declared, option: Option) -> dict[str, Any]:
    text = _with_flags(declared, option.help) + " Repeat it for more." * KINDS[option.kind].repeated
    default = default_words(declared, option)
    renamed = option.flag != "--" + option.keyword.replace("_", "-")
    entry = {  # click takes a word without dashes for the keyword
        "flags": [*filter(None, [option.short]), option.flag, *[option.keyword] * renamed],
        "kind": option.kind,
        "metavar": metavar(option),
        "choices": list(option.choices),
        "default": option.default if option.choices and not option.otherwise else None,
        "required": is_required(declared, option),
        "help": f"{text}  [default: {default}]" if default else text,
    }
    return {key: value for key, value in entry.items() if value}


def _with_flags(declared: Declared, text: str) -> str:
    flags = {option.keyword: option.flag for option in declared.flagged}
    return respell(text, lambda word: flags.get(word, word))
