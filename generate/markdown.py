"""Markdown from numpydoc docstrings and from rows of cells."""

import inspect
import re
from collections.abc import Iterable, Sequence

_HEADING = re.compile(r"^([A-Z][A-Za-z ]+)\n-{3,}\n", re.MULTILINE)
_LISTS = ("Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises")


def sections(docstring: str | None) -> dict[str, str]:
    """Return a docstring's sections by heading. The text before the first has the heading ""."""
    opening, *rest = _HEADING.split(inspect.cleandoc(docstring or ""))
    parts = {"": opening, **dict(zip(rest[::2], rest[1::2], strict=True))}
    return {heading: text.strip("\n") for heading, text in parts.items() if text.strip()}


def entries(section: str) -> list[tuple[str, str]]:
    """Return each unindented line of a section, with the indented text below it as one line."""
    found = re.findall(r"^(\S.*)\n?((?:(?:[ \t].*)?\n?)*?)(?=^\S|\Z)", section, re.MULTILINE)
    return [(term, " ".join(text.split())) for term, text in found]


def from_docstring(docstring: str | None) -> list[str]:
    """Return the paragraphs of Markdown for a whole docstring."""
    paragraphs = []
    for heading, text in sections(docstring).items():
        if heading:
            paragraphs.append(f"**{heading}**")
        paragraphs.append(from_section(heading, text))
    return paragraphs


def from_section(heading: str, text: str) -> str:
    """Return a section as a list if it has entries, and else as prose with fenced examples."""
    if heading in _LISTS:
        return "\n".join(_item(term, words) for term, words in entries(text))
    return "\n\n".join(
        f"```pycon\n{block}\n```" if block.startswith(">>>") else escaped(block)
        for block in text.split("\n\n")
    )


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table. Its cells are Markdown, in which bars are escaped here."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(escaped(cell).replace("|", "\\|") for cell in line) + " |"
        for line in lines
    )


def escaped(text: str) -> str:
    """Return prose in which, outside backquotes, `<` cannot be taken for the start of a tag."""
    parts = text.split("`")
    parts[::2] = [re.sub(r"<(?=\w)", "&lt;", part) for part in parts[::2]]
    return "`".join(parts)


def _item(term: str, words: str) -> str:
    name, _, kind = term.partition(" : ")
    head = f"`{name}`" + (f" ({kind})" if kind else "")
    return escaped(f"- {head}: {words}" if words else f"- {head}")
