"""Options that several commands share, and the way from a command to its job."""

import gc
import sys
from collections.abc import Callable, Iterable
from typing import Any

import click

import hydrogrid
from hydrogrid.errors import OptionError
from hydrogrid.options import COMPRESSIONS, UNITS, Z_UNITS, real_number
from hydrogrid.sizes import format_size

Decorator = Callable[[Any], Any]
_BLAS = "scipy.linalg.cython_blas"


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def output(metavar: str, text: str = "The file to write.") -> Decorator:
    return click.option("-o", "--output", metavar=metavar, required=True, help=text)


def one_of(*flags: str, choices: Iterable[str], text: str, default: str | None = None) -> Decorator:
    kind = click.Choice(list(choices), case_sensitive=False)
    return click.option(*flags, type=kind, default=default, show_default=True, help=text)


def number(text: str) -> float:
    try:
        return real_number("It", text)
    except OptionError as error:
        raise click.BadParameter(str(error)) from None


weighting = together(
    click.option("--weights", metavar="RASTER", help="Sum this raster instead of counting cells."),
    click.option("--weights-band", type=int, metavar="N", help="Its band.  [default: 1]"),
    one_of("--units", choices=UNITS, default="cells", text="Multiply each cell by its area."),
)

coordinates = together(
    click.option(
        "--point-crs",
        metavar="CRS",
        help="Of points and lines.  [default: their file's or the raster's]",
    ),
    click.option(
        "--xy", metavar="COL,COL", help="A table's columns of x and y.  [default: by name]"
    ),
)

layer = click.option(
    "--layer",
    metavar="NAME",
    help="The layer to write in a GeoPackage.  [default: the file's stem]",
)

reading = together(
    click.option("--band", type=int, metavar="N", help="The input's band.  [default: 1]"),
    click.option("--nodata", type=number, metavar="V", help="One more value that means no data."),
    click.option("--crs", metavar="CRS", help="The input's CRS, if it lacks one or has it wrong."),
)

computing = together(
    reading,
    one_of("--z-unit", choices=Z_UNITS, text="The unit of heights.  [default: the file's]"),
    click.option(
        "--resample", is_flag=True, help="Accept tiles, weights, sources or sinks on another grid."
    ),
    click.option("--memory", metavar="SIZE", help="Such as 2G.  [default: half of what is free]"),
    click.option("--workers", type=int, metavar="N", help="Threads.  [default: all cores]"),
    click.option("--cluster-size", type=int, metavar="N", help="A power of two from 4 up."),
    click.option(
        "--scratch", metavar="DIR", help="Keep working files here, not beside the output."
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
    one_of("--compress", choices=COMPRESSIONS, default="deflate", text="For GeoTIFF outputs."),
    click.option("--overwrite", is_flag=True, help="Replace existing outputs."),
    click.option("--sync", is_flag=True, help="Wait for the disk, so that a power cut is safe."),
    click.option("-q", "--quiet", is_flag=True, help="Print only notices and errors."),
    click.option("--stats", metavar="FILE", help="Write time, memory and I/O counts as JSON."),
)


def call(job: str, *arguments: Any, **options: Any) -> Any:
    """Load a job and run it. Options that were not given keep the job's defaults."""
    gc.disable()  # importing numba and GDAL makes many objects and no garbage
    # numba would load SciPy, if it is there, only to learn whether kernels could call BLAS.
    hidden = "numba" not in sys.modules and _BLAS not in sys.modules
    if hidden:
        sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        from hydrogrid.engine.budget import covering_whole_process

        function = getattr(hydrogrid, job)
        gc.freeze()
    finally:
        gc.enable()
        if hidden:
            del sys.modules[_BLAS]
    given = {key: value for key, value in options.items() if value is not None}
    with covering_whole_process():
        return function(*arguments, **given)


def report(paths: Iterable[Any], stats: dict[str, Any], quiet: bool) -> None:
    """End a command by saying what it wrote."""
    if not quiet:
        for path in paths:
            click.echo(f"Wrote {click.format_filename(path)}")
        memory = format_size(stats["peak_memory"])
        click.echo(f"{stats['cells']:,} cells in {stats['seconds']:.1f} s, {memory} of memory")
