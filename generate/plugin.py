"""commands.json: each command as the QGIS plugin's `Command`, `Option`s and `Output`s."""

from collections.abc import Iterator, Sequence
from html import escape
from itertools import pairwise
from pathlib import PurePath
from typing import Any

from generate.declarations import Declared, respell
from generate.json_text import json_text
from hydrogrid.parameters import KINDS, Option, Output, Widget

Entry = dict[str, Any]

_IN_DIALOG = {
    "numbers": " Give one number, or several: 10, 30, 100.",
    "named rasters": " The name is that of the layer.",
}
"""More help for a kind of parameter, which holds only in QGIS."""


def algorithms(commands: Sequence[Declared]) -> str:
    """Return the text of the file."""
    return json_text([_algorithm(declared) for declared in commands], depth=3) + "\n"


def parameter_names(declared: Declared, option: Option) -> list[str]:
    """Return the names of the QGIS parameters that stand for an option."""
    if option.only:
        return []
    own = [_name(option, widget) for widget in option.widgets]
    forms = [
        output
        for output in declared.command.outputs
        if option.keyword in (output.keyword, output.beside) and not output.inside
    ]
    either = [
        _name(other, widget)
        for other in declared.parameters
        for widget in other.widgets
        if option.flag in (widget.choices or ())
    ]
    return own or either or [output_name(declared, output) for output in forms]


def output_name(declared: Declared, output: Output) -> str:
    """Return the name of an output's parameter: FILLED, FOLDER, OUTPUT, VECTOR or BACKLINK."""
    if output.inside:
        return PurePath(output.inside).stem.upper()
    if output.kind == "folder" or output is not _forms(declared, output)[0]:
        return output.kind.upper()
    return output.keyword.upper()


def _algorithm(declared: Declared) -> Entry:
    command = declared.command
    offered = [option for option in declared.parameters if not option.only]
    alternatives = list(_alternatives(declared))
    options = [
        _parameter(declared, option, widget)
        for option in offered
        if option.kind != "output"
        for widget in option.widgets
    ]
    _fold_third_ways(options, alternatives)
    summary, *more = (_html(declared, paragraph) for paragraph in declared.paragraphs)
    return {
        "name": declared.name,
        "title": command.title,
        "group": command.group.value,
        "help": " ".join([summary, "\n".join(more)]).strip(),
        "tags": command.tags,
        "one_of": alternatives,
        "options": options,
        "outputs": [
            *(_destination(declared, output) for output in command.outputs),
            *(_stats(option) for option in offered if option.keyword == "stats"),
        ],
    }


def _fold_third_ways(options: list[Entry], alternatives: list[list[str]]) -> None:
    """Put under Advanced all but the first two ways to give one input, such as directions in
    place of a DEM or a flow folder."""
    rare = {name for group in alternatives for name in group[2:]}
    shown = [option for option in options if not option.get("advanced")]
    for before, option in pairwise(shown):
        varies_a_second = before["label"].startswith("or ") and before["flag"] == option["flag"]
        if varies_a_second or option["name"] in rare:
            option["advanced"] = True


def _parameter(declared: Declared, option: Option, widget: Widget) -> Entry:
    kind = widget.kind or KINDS[option.kind].widget
    choices = dict(widget.choices or option.choices)
    is_second = KINDS[option.kind].second and widget != option.widgets[0]
    default = widget.default if is_second or widget.default is not None else option.default
    text = option.help + _IN_DIALOG.get(kind, "")
    if choices:
        if option.otherwise and option.otherwise not in choices:
            choices = {"": option.otherwise[0].upper() + option.otherwise[1:], **choices}
        if option.choices and default not in (None, next(iter(choices))):
            raise ValueError(f"The default of {option.keyword} must be the first of its choices.")
        default = next(iter(choices))
    elif default is None and option.otherwise:
        text += f" Default: {option.otherwise}."
    elif default is not None and kind in ("text", "numbers"):
        default = str(default)
    stands_in = bool(widget.unless) and option.default is None  # the job wants it, or the others
    alone = _either(option) == [_name(option, widget)]
    return _without_blanks(
        name=_name(option, widget),
        flag="" if option is declared.parameters[0] or kind == "flags" else option.flag,
        kind=kind,
        label=widget.label or option.label,
        help=_html(declared, text if widget.help is None else widget.help),
        default=default,
        required=(option.required and alone) or stands_in or kind == "flags",
        advanced=option.advanced if widget.advanced is None else widget.advanced,
        choices=choices,
        geometry=widget.geometry,
        parent=_parent(declared, option),
        unless=list(widget.unless) or None,
    )


def _parent(declared: Declared, option: Option) -> str | None:
    """Return the parameter whose fields the dialog lists for a column."""
    parents = (other for other in declared.parameters if other.keyword == option.column_of)
    return next((_name(other, other.widgets[0]) for other in parents if option.column_of), None)


def _destination(declared: Declared, output: Output) -> Entry:
    main = output.keyword == "output" and output.kind != "folder"
    return _without_blanks(
        name=output_name(declared, output),
        flag="" if output.inside else "--" + output.keyword.replace("_", "-"),
        kind=output.kind,
        label=output.label,
        style=output.style,
        required=bool(output.inside) or (main and len(_forms(declared, output)) == 1),
        usual=output.usual,
        beside=f"--{output.beside}" if output.beside else None,
        geometry=output.geometry,
    )


def _stats(option: Option) -> Entry:
    return _without_blanks(
        name="STATS", flag=option.flag, kind="file", label=option.label, style="JSON files (*.json)"
    )


def _alternatives(declared: Declared) -> Iterator[list[str]]:
    """Yield each group of parameters of which exactly one must be given."""
    by_keyword = {option.keyword: option for option in declared.parameters}
    required = [[option.keyword] for option in declared.parameters if option.required]
    for keywords in (*required, *declared.command.one_of):
        names = [name for keyword in keywords for name in _either(by_keyword[keyword])]
        if len(names) > 1:
            yield names


def _either(option: Option) -> list[str]:
    """Return the parameters of which any one gives the option. More tiles only add to a DEM."""
    return [_name(option, widget) for widget in option.widgets if widget.name != "TILES"]


def _name(option: Option, widget: Widget) -> str:
    return widget.name or option.keyword.upper()


def _forms(declared: Declared, output: Output) -> list[Output]:
    return [o for o in declared.command.outputs if o.keyword == output.keyword and not o.inside]


def _html(declared: Declared, text: str) -> str:
    """Return help for the dialog, in which a keyword is called by its label."""
    labels = {option.keyword: option.label for option in declared.parameters}
    return respell(escape(text, quote=False), lambda word: f"<i>{labels.get(word, word)}</i>")


def _without_blanks(**entry: Any) -> Entry:
    """Return an entry without the values that the plugin's classes have as defaults."""
    blanks = {"help": "", "style": "", "choices": {}, "geometry": "AnyGeometry"}
    return {
        key: value
        for key, value in entry.items()
        if value is not None and value is not False and value != blanks.get(key)
    }
