"""The Parameters section of a public function's docstring, written from its declared options."""

import inspect
import textwrap
from collections.abc import Iterable

from hydrogrid.parameters import KINDS, Option

_RETURNS = "Returns\n-------\n"


def with_parameters(docstring: str, options: Iterable[Option]) -> str:
    """Return a numpydoc docstring with a section on these options before its Returns."""
    opening, returns, rest = inspect.cleandoc(docstring).partition(_RETURNS)
    entries = described(options)
    return f"{opening.rstrip()}\n\nParameters\n----------\n{entries}\n\n{returns}{rest}\n"


def described(options: Iterable[Option]) -> str:
    """Return the numpydoc entries of those options that Python takes."""
    return "\n".join(_entry(option) for option in options if option.only != "terminal")


def python_type(option: Option) -> str:
    """Return what the keyword takes, and its default: `{'d8', 'dinf'}, default 'd8'`."""
    words = KINDS[option.kind].python
    if option.choices:
        words = "{" + ", ".join(map(repr, option.choices)) + "}"
    if option.required:
        return words
    return f"{words}, " + ("optional" if option.default is None else f"default {option.default!r}")


def _entry(option: Option) -> str:
    text = option.help
    if option.otherwise and option.default is None:
        text += f" Default: {option.otherwise}."
    text = f"{text} {option.in_python}".strip()
    body = textwrap.fill(text, 92, initial_indent="    ", subsequent_indent="    ")
    return f"{option.keyword} : {python_type(option)}\n{body}"
