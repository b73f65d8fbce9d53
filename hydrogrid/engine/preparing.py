"""Compiling kernels on all cores and with a bar: those that one run needs, or those of all."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from typing import NamedTuple

from hydrogrid.compiled import recorded
from hydrogrid.compiled.cache_folders import can_cache
from hydrogrid.compiled.machine_code import is_cached
from hydrogrid.compiled.watching import announce, watched_by
from hydrogrid.engine.compilers import Compilers, spare_cores
from hydrogrid.engine.progress import Progress
from hydrogrid.errors import OutputError

_OTHER_FOLDER = "Set NUMBA_CACHE_DIR to a folder of yours that has room."


class Preparation:
    """What a run does about kernels that are not in the cache. Until it meets one, that is nothing.

    Then it looks up which others it is likely to need, and has the spare cores compile those.
    """

    def __init__(
        self, command: str, facts: frozenset[str], progress: Progress, workers: int | None
    ) -> None:
        self.command, self.facts = command, facts
        self._progress, self._workers = progress, workers
        self._compilers: Compilers | None = None
        self._met: set[str] = set()
        self._lock = threading.Lock()

    @contextmanager
    def watching(self) -> Iterator[None]:
        """See to the kernels that are called within the block."""
        try:
            with watched_by(self._expect):
                yield
        finally:
            if self._compilers is not None:
                self._compilers.close()

    def _expect(self, signature: str) -> AbstractContextManager[None]:
        """Hand out what is likely to follow a signature, and return the block to compile it in."""
        with self._lock:
            announce(self.command)
            if self._compilers is None:
                self._compilers = Compilers(spare_cores(self._workers), self._show)
            is_news = signature not in self._met and not self._compilers.is_waiting(signature)
            self._met.add(signature)
            if is_news:
                likely = recorded.likely_signatures(self.command, self.facts, signature)
                if missing := [line for line in likely if not is_cached(line)]:
                    self._compilers.expect(missing)
        return self._compiling(self._compilers, signature)

    @contextmanager
    def _compiling(self, compilers: Compilers, signature: str) -> Iterator[None]:
        from hydrogrid.compiled.numba_types import compile_signature

        for other in compilers.meanwhile(signature):
            with watched_by(_unwatched), suppress(Exception):  # the record may be out of date
                compile_signature(other)
        compilers.begin(signature)
        try:
            yield
        finally:
            compilers.end(signature)

    def _show(self) -> None:
        name, compilers = f"compiling kernels for {self.command}", self._compilers
        assert compilers is not None
        self._progress.show(name, compilers.done, compilers.total)
        if not compilers.busy:
            self._progress.remove(name)


class Prepared(NamedTuple):
    """How many kernels are ready, and how many of those had to be compiled."""

    ready: int
    compiled: int


def prepare_all(workers: int | None, quiet: bool) -> Prepared:
    """Put every recorded signature in the cache."""
    if not can_cache():
        raise OutputError(f"There is no folder in which kernels can be kept. {_OTHER_FOLDER}")
    signatures = recorded.all_signatures()
    missing = [line for line in signatures if not is_cached(line)]

    def show() -> None:
        progress.show("compiling kernels", compilers.done, len(missing))

    progress, compilers = Progress(quiet), Compilers(spare_cores(workers), show)
    with closing(progress), closing(compilers), watched_by(_unwatched):
        compilers.expect(missing)
        for signature in missing:
            for other in compilers.meanwhile(signature):
                _keep(other)
            if compilers.is_waiting(signature):
                compilers.begin(signature)
                _keep(signature)
                compilers.end(signature)
            else:  # another process took it, and may have died
                _keep(signature)
    return Prepared(sum(map(is_cached, signatures)), sum(map(is_cached, missing)))


def _unwatched(_: str) -> AbstractContextManager[None]:
    return nullcontext()


def _keep(signature: str) -> None:
    """Compile a signature into the cache, unless it is there or belongs to other source."""
    if is_cached(signature):
        return
    from numba.core.errors import NumbaError

    from hydrogrid.compiled.numba_types import compile_signature

    try:
        compile_signature(signature)
    except (ImportError, AttributeError, TypeError, NumbaError):
        return
    if not is_cached(signature):
        raise OutputError(f"The kernels cannot be written to their cache. {_OTHER_FOLDER}")
