"""The errors that a user can cause. Each message gives the cause and, where it can, the fix."""


class HydrogridError(Exception):
    """Base of every error that hydrogrid raises on purpose."""


class OptionError(HydrogridError, ValueError):
    """An option has a value that cannot be used."""


class InputError(HydrogridError):
    """An input is missing, unreadable, or holds something that the job cannot use."""


class OutputError(HydrogridError):
    """An output exists already, or cannot be written."""


class BudgetError(HydrogridError):
    """The memory budget is too small for the job."""


class DiskFullError(OutputError):
    """There is no room for scratch or outputs. Finished work is kept for the next attempt."""


class SchedulerError(HydrogridError):
    """A Dask scheduler or its workers cannot be used. Finished work is kept."""


class FetchError(InputError):
    """A raster on a web server cannot be read just now. Finished work is kept."""


class DamagedError(InputError):
    """Stored bytes do not match their checksum."""


class CycleError(InputError):
    """Raised where edges or flow directions that must not form a cycle do.

    Parameters
    ----------
    cell : (int, int)
        The row and column of a cell on the cycle. It is kept as the attribute `cell`.
    message : str, optional
        What to say instead of the default, which names that cell.

    Examples
    --------
    >>> import numpy as np
    >>> from hydrogrid.graph import GridGraph, topological_sort
    >>> facing = GridGraph.from_edges(np.array([[1, 16]], np.uint8))  # east, and back west
    >>> try:
    ...     topological_sort(facing)
    ... except CycleError as error:
    ...     print(error.cell)
    (0, 1)
    """

    def __init__(self, cell: tuple[int, int], message: str | None = None) -> None:
        self.cell = (int(cell[0]), int(cell[1]))
        super().__init__(
            message or f"The graph has a cycle through row {cell[0]}, column {cell[1]}."
        )

    def __reduce__(self) -> tuple[type, tuple[tuple[int, int], str]]:
        return type(self), (self.cell, str(self))
