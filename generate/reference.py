"""The pages of docs/reference/."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from generate.catalogue import default_words, input_metavar, is_required, metavar
from generate.declarations import Declared, public_names
from generate.markdown import escaped, from_docstring, from_section, sections, table
from generate.plugin import output_name, parameter_names
from hydrogrid import errors, graph
from hydrogrid.jobs.declaring.command import Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING
from hydrogrid.options import COMMON
from hydrogrid.parameters import KINDS, Option

_NOTE = "<!-- Written by `python -m generate` from the code. Do not edit. -->"
_COLUMNS = ("Command line", "Python", "QGIS", "Default", "Meaning")
_LINE = 100


def pages(commands: Sequence[Declared]) -> dict[str, str]:
    """Return the text of each page, by its path in the reference."""
    paragraphs = {
        "index.md": _index(commands),
        "options.md": _options(commands),
        "python.md": _python(commands),
        "graph.md": _graph(),
        **{f"commands/{declared.name}.md": _command(declared) for declared in commands},
    }
    return {name: "\n\n".join([*page, _NOTE]) + "\n" for name, page in paragraphs.items()}


def _index(commands: Sequence[Declared]) -> Iterator[str]:
    yield "# Reference"
    yield (
        "Every command is also a Python function and a QGIS algorithm. `hydrogrid COMMAND --help`\n"
        "and `help(hydrogrid.flow)` give the same words as these pages."
    )
    yield (
        "- [Options](options.md) that the commands share.\n"
        "- [Results and errors](python.md) in Python.\n"
        "- [`hydrogrid.graph`](graph.md): algorithms for any grid graph."
    )
    for group in Group:
        yield f"## {group.value}"
        yield table(
            ("Command", "Python", "What it does"),
            (
                (f"[`{c.name}`](commands/{c.name}.md)", f"`{c.function.__name__}`", c.paragraphs[0])
                for c in commands
                if c.command.group is group
            ),
        )
    yield "## Setting up"
    yield from _setting_up()


def _setting_up() -> Iterator[str]:
    """Yield the usage of `compile` and `qgis`, which are written in click and not declared."""
    from hydrogrid.cli import compiling, qgis

    of_qgis = {f"qgis {name}": each for name, each in qgis.command.commands.items()}
    for name, each in ({"compile": compiling.command} | of_qgis).items():
        yield f"`hydrogrid {name}`: {' '.join((each.help or '').split())}"
        flags: list[Any] = each.params
        yield "\n".join(
            f"- `{' '.join([', '.join(flag.opts), flag.metavar or '']).strip()}`: "
            + " ".join(flag.help.split())
            + (f" [default: {flag.default}]" if flag.show_default else "")
            for flag in flags
        )


def _command(declared: Declared) -> Iterator[str]:
    command, parts = declared.command, sections(declared.function.__doc__)
    conditioned = all(option in command.options for option in CONDITIONING)
    shared = {option.keyword for option in (*COMMON, *(CONDITIONING if conditioned else ()))}
    required = [_flag(o, short=True) for o in declared.flagged if is_required(declared, o)]
    usage = ["hydrogrid", declared.name, input_metavar(declared.parameters[0]), *required]
    yield f"# {declared.name}"
    yield from map(escaped, declared.paragraphs)
    yield f"```text\n{' '.join(usage)} [OPTIONS]\n```"
    yield _signature(f"hydrogrid.{declared.function.__name__}", declared.function)
    yield f"In QGIS it is *{command.title}*, `hydrogrid:{declared.name}`."
    yield "## Options"
    yield _rows(declared, [o for o in declared.parameters if o.keyword not in shared])
    if conditioned:
        yield "### Conditioning"
        yield "These [shape a DEM](../options.md#conditioning) before it is routed."
        yield _rows(declared, _as_taken(declared, CONDITIONING))
    yield "### Common options"
    yield "[All commands](../options.md#common-options) take these."
    yield _rows(declared, _as_taken(declared, COMMON))
    if command.outputs:
        yield "## Outputs"
        yield table(
            ("Output", "Given by", "QGIS", "What it is"),
            (
                (
                    output.label,
                    f"`{output.inside}` in the folder" if output.inside else f"`{output.keyword}`",
                    f"`{output_name(declared, output)}`",
                    output.help,
                )
                for output in command.outputs
            ),
        )
    for heading, text in parts.items():
        if heading not in ("", "Parameters"):
            yield f"## {heading}"
            yield from_section(heading, text)


def _options(commands: Sequence[Declared]) -> Iterator[str]:
    conditioned = [c for c in commands if all(o in c.command.options for o in CONDITIONING)]
    fullest = max(conditioned, key=lambda declared: len(declared.flagged))
    with_layer = [c for c in commands if any(o.keyword == "layer" for o in c.flagged)]
    reading = [c for c in commands if not c.command.outputs]
    yield "# Options that the commands share"
    yield "## Common options"
    yield (
        f"Every function takes all of these. As a flag, `--layer` belongs to {_links(with_layer)}, "
        f"which write features. A command that writes nothing ({_links(reading)}) has only the "
        "flags that describe its input."
    )
    yield _rows(fullest, COMMON)
    yield "## Conditioning"
    yield (
        f"These shape a DEM before it is routed, in {_links(conditioned)}. "
        "What depressions remain are filled."
    )
    yield _rows(fullest, CONDITIONING)


def _python(commands: Sequence[Declared]) -> Iterator[str]:
    classes = [each for each in public_names(commands).values() if inspect.isclass(each)]
    yield "# Results and errors in Python"
    yield "Each [command's page](index.md) says which of these its function returns."
    for result in sorted(classes, key=lambda each: each.__name__ != "Raster"):
        yield from _class(result)
    yield "## Errors"
    yield table(
        ("Error", "Is a", "Meaning"),
        (
            (
                f"`{name}`",
                ", ".join(f"`{base.__name__}`" for base in error.__bases__),
                " ".join(sections(error.__doc__)[""].split()),
            )
            for name, error in vars(errors).items()
            if inspect.isclass(error)
        ),
    )


def _graph() -> Iterator[str]:
    members = {name: getattr(graph, name) for name in graph.__all__}
    yield "# hydrogrid.graph"
    yield from from_docstring(graph.__doc__)
    for name, member in sorted(members.items(), key=lambda item: item[0] != "GridGraph"):
        if inspect.isclass(member):
            yield from _class(member, for_users=_has_sections if name == "GridGraph" else bool)
        else:
            yield f"## {name}"
            yield _signature(f"graph.{name}", member)
            yield from from_docstring(member.__doc__)


def _has_sections(docstring: str | None) -> bool:
    """Return whether a docstring has Returns or the like. A graph's inner methods have none."""
    return len(sections(docstring)) > 1


def _class(described: type, for_users: Callable[[str | None], bool] = bool) -> Iterator[str]:
    """Yield a class's docstring, then those of its properties and its methods `for_users`."""
    name = described.__name__
    yield f"## {name}"
    if "Parameters" in sections(described.__doc__):
        yield _signature(name, described)
    yield from from_docstring(described.__doc__)
    own = {key: value for key, value in vars(described).items() if not key.startswith("_")}
    properties = [
        f"- `{key}`: {' '.join(value.__doc__.split())}"
        for key, value in own.items()
        if isinstance(value, property) and value.__doc__
    ]
    if properties:
        yield "**Properties**"
        yield "\n".join(properties)
    for key in own:
        if inspect.isroutine(method := getattr(described, key)) and for_users(method.__doc__):
            yield f"### {name}.{key}"
            yield _signature(f"{name}.{key}", method)
            yield from from_docstring(method.__doc__)


def _signature(name: str, function: Any) -> str:
    """Return a block of code with the parameters and their defaults, but not their types."""
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    line = name + str(signature.replace(parameters=bare, return_annotation=signature.empty))
    wrapped = re.findall(rf".{{1,{_LINE - 6}}}(?:, |$)", line)
    return "```text\n" + "\n    ".join(part.rstrip() for part in wrapped) + "\n```"


def _as_taken(declared: Declared, options: Sequence[Option]) -> list[Option]:
    """Return shared options as this command has them."""
    keywords = {option.keyword for option in options}
    return [option for option in declared.parameters if option.keyword in keywords]


def _rows(declared: Declared, options: Iterable[Option]) -> str:
    """Return the table of some of a command's options."""
    rows = []
    for option in options:
        is_input = option is declared.parameters[0]
        flag = input_metavar(option) if is_input else _flag(option)
        meaning = option.help
        if option.choices:
            meaning += f" One of {', '.join(f'`{word}`' for word in option.choices)}."
        if option.in_python:
            meaning += f" *In Python:* {option.in_python}"
        keyword = f"`{option.keyword}`: {KINDS[option.kind].python}"
        rows.append(
            (
                "" if option.only == "python" else f"`{flag}`",
                "" if option.only == "terminal" else keyword,
                ", ".join(f"`{name}`" for name in parameter_names(declared, option)),
                "required" if is_required(declared, option) else default_words(declared, option),
                meaning,
            )
        )
    return table(_COLUMNS, rows)


def _flag(option: Option, short: bool = False) -> str:
    """Return a flag with its value: `-o, --output TIF`, or if `short`, `-o TIF`."""
    flags = [*filter(None, [option.short]), option.flag]
    value = "WORD" if option.choices else metavar(option)
    return f"{flags[0] if short else ', '.join(flags)} {value}".strip()


def _links(commands: Iterable[Declared]) -> str:
    return ", ".join(f"[`{declared.name}`](commands/{declared.name}.md)" for declared in commands)
