"""`vector=True`: features from a function that is given no output's name."""

import atexit
import inspect
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from hydrogrid.errors import OptionError, OutputError
from hydrogrid.parameters import Output

Function = TypeVar("Function", bound=Callable[..., Any])


def naming_vectors(function: Function, outputs: Sequence[Output]) -> Function:
    """Return a command's function, made to take `vector=True` if any output can be features.

    The first such output then gets a temporary GeoPackage. That lasts until Python exits, since its
    path may well be kept longer than the result.
    """
    keyword = next((output.keyword for output in outputs if output.kind == "vector"), None)
    if keyword is None:
        return function
    signature = inspect.signature(function)
    name = function.__name__ if keyword == "output" else keyword

    @wraps(function)
    def run(*arguments: Any, vector: bool = False, **options: Any) -> Any:
        if not vector:
            return function(*arguments, **options)
        call = signature.bind_partial(*arguments, **options)
        if (named := call.arguments.get(keyword)) is not None:
            _check_named(named)
            return function(*arguments, **options)
        folder = _temporary_folder(options.get("scratch"))
        call.arguments[keyword] = os.path.join(folder, f"{name}.gpkg")
        try:
            result = function(*call.args, **call.kwargs)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        return result

    return cast(Function, run)


def _check_named(output: Any) -> None:
    """Refuse an output's name that asks for a raster."""
    from hydrogrid.vector.writing.vector_writer import is_vector_output

    if not is_vector_output(output):
        raise OptionError(
            f"vector=True asks for features, but {output} names no vector file. "
            "End the name in .gpkg, or leave out one of the two."
        )


def _temporary_folder(scratch: Any) -> str:
    """Return a new folder in `scratch`, or without that in the system's temporary folder."""
    parent = Path(scratch or tempfile.gettempdir()).absolute()
    try:
        parent.mkdir(parents=True, exist_ok=True)
        return tempfile.mkdtemp(prefix="hydrogrid-", dir=parent)
    except OSError as error:
        raise OutputError(
            f"The features cannot be kept in {parent}: {error.strerror}. "
            "Give another folder as scratch, or name the output."
        ) from error
