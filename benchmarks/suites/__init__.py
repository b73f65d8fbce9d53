"""The suites. Each is a function that yields tables, and its docstring is its help."""

import pkgutil
from collections.abc import Callable, Iterator
from importlib import import_module

from benchmarks.bench import Bench
from benchmarks.report import Table

Suite = Callable[[Bench], Iterator[Table]]
SUITES: dict[str, Suite] = {}


def suite(function: Suite) -> Suite:
    SUITES[function.__name__] = function
    return function


for _module in pkgutil.iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")
