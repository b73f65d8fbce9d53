"""The options that every graph function takes, described once for all their docstrings."""

import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = """\
memory : str or int, optional
    How much the call may add to the process, such as "512M", or a number of bytes. The default is
    half of what is available. What does not fit goes to disk.
workers : int, optional
    How many threads to use, at most. The default is one for each core.
scratch : path, optional
    A folder for temporary files. Naming one keeps every layer there, even if it fits in memory.
cluster_size : int, optional
    The side of a cluster, a power of two from 4 up. The default is the graph's own, or else one
    that suits the budget.
quiet : bool, default False
    Whether to hide the progress.
stats : path, optional
    A JSON file to write the result's `stats` to.
scheduler : str, optional
    The address of a Dask scheduler, whose workers then run the tasks. They must all be able to
    reach `scratch`."""


def with_options(function: Function) -> Function:
    """Return the function, with the options in place of the line `{options}` in its docstring."""
    if function.__doc__:  # `python -OO` drops docstrings
        function.__doc__ = inspect.cleandoc(function.__doc__).replace("{options}", _OPTIONS)
    return function
