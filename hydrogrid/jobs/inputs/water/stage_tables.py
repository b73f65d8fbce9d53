"""A table with the columns `id` and `stage`, as a spreadsheet saves it or as Python holds it."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.errors import InputError, OptionError
from hydrogrid.vector.access import LAYER
from hydrogrid.vector.tables import text_tables, workbooks
from hydrogrid.vector.tables.headers import HEADER_WITHIN
from hydrogrid.vector.tables.rows import Numeral, Table

_ID = re.compile(r"#? ?(?:link[ _]?)?id", re.IGNORECASE)
_STAGE = re.compile(r"stage(?:[ _]?[(\[]?(?:m|metres|meters)[)\]]?)?", re.IGNORECASE)
_WHOLE = re.compile(r"\+?([0-9]{1,18})(?:[.,]0{1,2})?")
_GROUPED = re.compile(r"(?![0-9]+[.,]000$)[1-9][0-9]{0,2}(?:[ ,.'\u2019\xa0\u202f][0-9]{3}){1,5}")
"""Thousands set apart, but not 2.000, which may as well be 2."""
_DECIMAL = re.compile(r"([+-]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][+-]?[0-9]+)?)(?:\s?m)?")
_EMPTY = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}


class StageTable(NamedTuple):
    name: str
    """What messages call it."""
    ids: Array
    """Ascending, each once."""
    stages: Array
    """In metres, and NaN where the table leaves one empty."""


class _Header(NamedTuple):
    table: Table
    """Its rows are those below the header."""
    ids: list[int]
    """The columns that are called id."""
    stages: list[int]
    width: int
    """How many columns there are, up to the last that has a name."""


def read_stage_table(given: Any) -> StageTable:
    """Return the stages in a file, in a data frame, or in a dict from each link's id to its stage.

    Other columns are passed over, so the table that `streams` writes serves once it has a stage.
    """
    is_file = isinstance(given, str | os.PathLike)
    name = os.fspath(given) if is_file else "the table of stages"
    tables = _tables_in(name) if is_file else [_table_of(given, name)]
    header = _find_header(tables, name)
    stages: dict[int, float] = {}
    for place, link, stage in _entries(header):
        if not math.isnan(earlier := stages.get(link, math.nan)) and earlier != stage:
            raise InputError(f"{place} gives link {link} a second stage. Keep one row for each.")
        stages[link] = stage
    if all(map(math.isnan, stages.values())):
        advice = " If formulas give them, save it from a spreadsheet program."
        raise InputError(
            f"{name} has no stage below its header. Give the metres of water above each link."
            + advice * header.table.has_formulas
        )
    ids = sorted(stages)
    return StageTable(name, np.array(ids, np.int64), np.array([stages[link] for link in ids]))


def _tables_in(name: str) -> list[Table]:
    """Return a workbook's sheets, or each way in which a text may be cut into columns."""
    path, _, title = name.partition(LAYER)
    try:
        with Path(path).open("rb") as file:
            raw = file.read(4096)
            if raw.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"SQLite format")):
                raise InputError(
                    f"{path} is a raster or a GeoPackage, and --stage takes a number or a table. "
                    "Give a .csv with the columns id and stage."
                )
            raw += file.read()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    if workbooks.is_workbook(raw):
        return list(workbooks.sheets(raw, path, title).values())
    return text_tables.ways_to_cut(text_tables.decode(raw, path), path)


def _table_of(given: Any, name: str) -> Table:
    """Return the rows of a data frame, a dict of columns, or a dict from id to stage."""
    if hasattr(given, "columns") and not any(_ID.fullmatch(str(name)) for name in given):
        given = given.reset_index() if hasattr(given, "reset_index") else given  # ids as its index
    if hasattr(given, "columns") or (isinstance(given, Mapping) and "stage" in given):
        rows = [list(given), *zip(*(given[column] for column in given), strict=False)]
    elif hasattr(given, "items"):
        rows = [["id", "stage"], *given.items()]
    else:
        raise OptionError(
            f"--stage must be a number or a table of id and stage, not {type(given).__name__}."
        )
    return Table(name, iter([(number, [*map(str, row)]) for number, row in enumerate(rows)]))


def _find_header(tables: list[Table], name: str) -> _Header:
    """Return the one table that has a row with both names. Titles may stand above that."""
    found: list[_Header] = []
    errors = []
    for table in tables:
        try:
            found += islice(_headers_in(table), 1)
        except InputError as error:  # quotes may be in order only under the right delimiter
            errors.append(error)
    if len(sheets := {header.table.name for header in found}) > 1:
        raise InputError(f'{name} has stages in several sheets. Name one, as "{min(sheets)}".')
    if found:
        return found[0]
    if errors and len(errors) == len(tables):
        raise errors[0]
    raise InputError(
        f"{name} has no header with the columns id and stage. Under id give the links of "
        "hydrogrid streams, and under stage the metres of water above each."
    )


def _headers_in(table: Table) -> Iterator[_Header]:
    for _, names in islice(table.rows, HEADER_WITHIN):
        names = [" ".join(name.split()) for name in names]
        ids, stages = (
            [at for at, name in enumerate(names) if pattern.fullmatch(name)]
            for pattern in (_ID, _STAGE)
        )
        if ids and stages:
            yield _Header(table, ids, stages, 1 + max(at for at, name in enumerate(names) if name))


def _entries(header: _Header) -> Iterator[tuple[str, int, float]]:
    """Yield for each row how a message names it, its link, and its stage or NaN."""
    table = header.table
    if len(header.ids) > 1 or len(header.stages) > 1:
        twice = "id" if len(header.ids) > 1 else "stage"
        raise InputError(f"{table.name} has two columns for {twice}. Rename or remove one.")
    for line, fields in table.rows:
        place = table.place(line)
        if table.delimiter and any(fields[header.width :]):
            raise InputError(
                f"{place} has more values than the header has names. "
                f"Put quotes around values that hold {table.delimiter!r}."
            )
        link, stage = ([*fields, *[""] * header.width][at] for at in header.ids + header.stages)
        if link or stage:
            yield place, _link(link, place), _stage(stage, place)


def _link(text: str, place: str) -> int:
    if isinstance(text, Numeral):
        link = int(text.value) if 0 < text.value < 2**62 and text.value % 1 == 0 else 0
    elif whole := _WHOLE.fullmatch(text):
        link = int(whole[1])
    else:
        link = int(re.sub("[^0-9]", "", text)) if _GROUPED.fullmatch(text) else 0
    if not link:
        raise InputError(
            f"{place} has {text[:40]!r} under id. Give the id of a link of hydrogrid streams: a "
            "whole number from 1 up."
        )
    return link


def _stage(text: str, place: str) -> float:
    """Return the metres in a field. No river rises a thousand, so a comma is a decimal mark."""
    if text.lower() in _EMPTY:
        return math.nan
    if isinstance(text, Numeral):
        stage = float(text.value)
    else:
        number = _DECIMAL.fullmatch(text)
        stage = float(number[1].replace(",", ".")) if number else math.nan
    if not 0 <= stage < math.inf:
        raise InputError(
            f"{place} has {text[:40]!r} under stage. Give the metres of water above the link, from "
            "0 up, or leave it empty."
        )
    return stage
