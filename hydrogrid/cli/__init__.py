"""The `hydrogrid` command. Each module here is one command, and only passes its options on."""

import logging
import os
import sys
from importlib import import_module

import click

from hydrogrid.cli.interrupts import INTERRUPTED, stopping_promptly
from hydrogrid.errors import HydrogridError
from hydrogrid.notices import logger
from hydrogrid.version import __version__

COMMANDS = (
    "flow",
    "fill",
    "accumulate",
    "basins",
    "watershed",
    "streams",
    "lakes",
    "hand",
    "length",
    "slope",
    "twi",
    "index",
    "cost",
    "plot",
    "info",
    "tile",
    "export",
    "qgis",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return import_module(f"hydrogrid.cli.{name}").command if name in COMMANDS else None


@click.group("hydrogrid", cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="hydrogrid")
def commands() -> None:
    """Exact hydrology on elevation rasters of any size, in the memory you give it."""


def run(arguments: list[str]) -> int:
    """Run a command, and return its exit status."""
    try:
        return commands.main(arguments or ["--help"], "hydrogrid", standalone_mode=False) or 0
    except click.UsageError as error:
        hint = f" See {error.ctx.command_path} --help." if error.ctx else ""
        return _fail(error.format_message() + hint, 2)
    except HydrogridError as error:
        return _fail(str(error), 1)
    except MemoryError:
        return _fail("The machine ran out of memory. Give a smaller --memory.", 1)
    except (click.Abort, KeyboardInterrupt):
        return _fail("Interrupted.", INTERRUPTED)


def _fail(message: str, exit_status: int) -> int:
    click.echo(f"Error: {message}", err=True)
    return exit_status


def main() -> None:
    """The process's entry point. It does not return."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # unused, and each thread costs memory
    logger.setLevel(logging.WARNING)
    with stopping_promptly():
        sys.exit(run(sys.argv[1:]))
