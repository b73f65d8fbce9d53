"""The `hydrogrid` command. It passes the flags in the catalogue on to the public functions."""

import atexit
import io
import logging
import os
import sys
from contextlib import suppress

import click

from hydrogrid import catalogue
from hydrogrid.cli import compiling, qgis
from hydrogrid.cli.building import build_command
from hydrogrid.cli.interrupts import INTERRUPTED, stopping_promptly
from hydrogrid.errors import HydrogridError
from hydrogrid.notices import logger
from hydrogrid.vector.access import do_without_data_frames
from hydrogrid.version import __version__

_SETTING_UP = {"compile": compiling.command, "qgis": qgis.command}
COMMANDS = (*catalogue.COMMANDS, *_SETTING_UP)


class _Commands(click.Group):
    """Builds only the command that is asked for, and lists them under their headings."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name in _SETTING_UP:
            return _SETTING_UP[name]
        return build_command(name, catalogue.COMMANDS[name]) if name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        groups: dict[str, list[tuple[str, str]]] = {}
        for name, entry in catalogue.COMMANDS.items():
            summary = entry["help"].partition("\n")[0]
            groups.setdefault(entry["group"], []).append((name.ljust(width), summary))
        groups["Setting up"] = [
            (name.ljust(width), (command.help or "").partition("\n")[0])
            for name, command in _SETTING_UP.items()
        ]
        for heading, rows in groups.items():
            with formatter.section(heading):
                formatter.write_dl(rows)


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
    """Print an error, and return the exit status."""
    click.echo(f"Error: {message}", err=True)
    return exit_status


def _print_any_name() -> None:
    """Keep a name that the output's encoding lacks from ending a finished run in an error.

    Windows would write to a file or a pipe in its code page, which holds only one alphabet.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            unchosen = sys.platform == "win32" and not os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding="utf-8" if unchosen else None, errors="backslashreplace")


def main() -> None:
    """Run the process's command line, and exit with its status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # unused, and each thread costs memory
    do_without_data_frames()
    logger.setLevel(logging.WARNING)
    _print_any_name()
    with stopping_promptly():
        sys.exit(run(sys.argv[1:]))


def program() -> None:
    """Do as `main` does, in a process that is there for nothing else."""
    try:
        main()
    except SystemExit as ending:
        if ending.code == 0:
            atexit.register(_end_without_tidying_memory)
        raise


def _end_without_tidying_memory() -> None:
    """End in success. Taking the modules apart would add a twentieth to a small job's time."""
    atexit.unregister(_end_without_tidying_memory)
    atexit._run_exitfuncs()
    with suppress(OSError, ValueError, AttributeError):  # Python's own ending will report that
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)
