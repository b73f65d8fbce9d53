"""The common options that every graph function takes, put into all their docstrings."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from hydrogrid.docstrings import described
from hydrogrid.options import COMMON

Function = TypeVar("Function", bound=Callable[..., Any])

_TAKEN = ("memory", "workers", "scratch", "cluster_size", "quiet", "stats", "scheduler")
_OTHERWISE = {
    "cluster_size": "the graph's own, or else chosen to suit the budget",
    "scratch": "the system's temporary folder",
}
"""The defaults that differ from a command's."""


def with_options(function: Function) -> Function:
    """Return the function, with the options in place of the line `{options}` in its docstring."""
    if function.__doc__:  # `python -OO` drops docstrings
        common = {option.keyword: option for option in COMMON}
        options = described(
            replace(common[keyword], otherwise=_OTHERWISE.get(keyword, common[keyword].otherwise))
            for keyword in _TAKEN
        )
        function.__doc__ = inspect.cleandoc(function.__doc__).replace("{options}", options)
    return function
