"""Who is told that a kernel is not in the cache: the run that is under way, or else the user."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from hydrogrid.compiled.cache_folders import can_cache
from hydrogrid.notices import status

Watcher = Callable[[str], AbstractContextManager[None]]
"""It is given a signature, and returns a block to surround the compiling of that. It may be called
first without that block being entered, so that it can set other processes to work."""

_watchers: list[Watcher] = []
_announced: set[str] = set()


@contextmanager
def watched_by(watcher: Watcher) -> Iterator[None]:
    """Tell `watcher` of each kernel that any thread has to compile during the block."""
    _watchers.append(watcher)
    try:
        yield
    finally:
        _watchers.remove(watcher)


def foresee(signature: str) -> None:
    """Tell the watcher of a signature that is about to be compiled."""
    for watcher in _watchers[-1:]:
        watcher(signature)


def compiling(signature: str) -> AbstractContextManager[None]:
    """Return the block in which to compile a signature."""
    for watcher in _watchers[-1:]:
        return watcher(signature)
    if not _announced:
        announce("this step")
    return nullcontext()


def announce(purpose: str) -> None:
    """Say why the run is slow, once in a process for each purpose, such as a command's name."""
    if purpose in _announced:
        return
    _announced.add(purpose)
    if can_cache():
        advice = "They are kept for later runs. `hydrogrid compile` prepares those of all commands."
    else:
        advice = "No folder can keep them for later runs. Set NUMBA_CACHE_DIR to one of yours."
    status(f"Compiling kernels that {purpose} needs. {advice}")
