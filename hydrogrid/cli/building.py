"""A click command, built from its entry in the catalogue."""

from functools import partial
from typing import Any

import click

from hydrogrid.cli.running import run_job
from hydrogrid.errors import OptionError


def build_command(name: str, entry: dict[str, Any]) -> click.Command:
    """Return the command, which imports its job only when it is run."""
    given = entry["input"]
    argument = click.Argument(
        [given["keyword"]],
        metavar=given["metavar"],
        nargs=-1 if given["several"] else 1,
        required=given["required"],
    )
    return click.Command(
        name,
        params=[argument, *map(_option, entry["options"])],
        callback=partial(run_job, entry["function"]),
        help=entry["help"],
    )


def _option(entry: dict[str, Any]) -> click.Option:
    """Return a flag. What an entry holds besides `flags`, `kind` and `choices` goes to click."""
    settings = dict(entry)
    flags, kind = settings.pop("flags"), settings.pop("kind")
    if kind == "choice":
        settings["type"] = click.Choice(settings.pop("choices"), case_sensitive=False)
    return click.Option(flags, **settings, **_BY_KIND.get(kind, {}))


def number(text: str) -> float:
    """Return a cell's value, which stays an int if it is whole."""
    from hydrogrid.options import real_number

    try:
        return real_number("It", text)
    except OptionError as error:
        raise click.BadParameter(str(error)) from None


def _list_or_none(context: click.Context, option: click.Parameter, values: Any) -> list | None:
    return list(values) or None


def _by_name(context: click.Context, option: click.Parameter, pairs: Any) -> dict[str, str] | None:
    """Return the rasters of NAME=RASTER. A path may hold "=" too, so the first one splits."""
    rasters: dict[str, str] = {}
    for pair in pairs:
        name, _, raster = pair.partition("=")
        if not name.strip() or not raster:
            raise click.BadParameter(f"Give NAME=RASTER, such as rain=rain.tif, not {pair!r}.")
        if name in rasters:
            raise click.BadParameter(f"The name {name} is given twice. Give each raster its own.")
        rasters[name] = raster
    return rasters or None


_REPEATED = {"multiple": True, "callback": _list_or_none}
_BY_KIND: dict[str, dict[str, Any]] = {
    "switch": {"is_flag": True},
    "integer": {"type": int},
    "band": {"type": int},
    "number": {"type": float},
    "cell value": {"type": number},
    "points": _REPEATED,
    "numbers or rasters": _REPEATED,
    "vectors": _REPEATED,
    "named rasters": {"multiple": True, "callback": _by_name},
}
"""How click reads each kind of option. Any other is text."""
