"""The way from a parsed command line to its job, and back to the terminal."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from hydrogrid.catalogue import look_up

_BLAS = "scipy.linalg.cython_blas"


def run_job(function: str, /, **options: Any) -> None:
    """Run the public function of that name, and print what its declaration says to.

    Options that were not given keep the function's defaults.
    """
    with _importing_quickly():
        from hydrogrid.engine.budget import covering_whole_process

        job = look_up(function)
    declared = job.declaration
    given = {keyword: value for keyword, value in options.items() if value is not None}
    if declared.default_output and not given.get("output"):
        given["output"] = declared.default_output(given)
    own = {option.keyword for option in declared.options if option.only == "terminal"}
    with covering_whole_process():
        result = job(**{keyword: value for keyword, value in given.items() if keyword not in own})
    if not given.get("quiet"):
        for line in declared.closing_lines(result, given):
            click.echo(click.format_filename(line))  # a file's name may not be valid text


@contextmanager
def _importing_quickly() -> Iterator[None]:
    """Spare the import of numba and GDAL some work that is of no use to a command."""
    gc.disable()  # they make many objects and no garbage
    # numba would load SciPy, if it is there, only to learn whether kernels could call BLAS.
    hidden = "numba" not in sys.modules and _BLAS not in sys.modules
    if hidden:
        sys.modules[_BLAS] = None  # type: ignore[assignment]
    try:
        yield
        gc.freeze()
    finally:
        gc.enable()
        if hidden:
            del sys.modules[_BLAS]
