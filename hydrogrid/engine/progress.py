"""Progress bars and the time that each phase takes."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from importlib import import_module
from typing import Any, Protocol

Advance = Callable[[int], None]

_REDRAW_SECONDS = 0.2  # a notebook server stops relaying output that comes too fast


class _Display(Protocol):
    """Where bars are shown. A bar is known by its name."""

    def show(self, name: str, done: int, total: int | None) -> None: ...

    def remove(self, name: str) -> None: ...

    def close(self) -> None: ...


class Progress:
    """Bars are drawn on a terminal or in a notebook only. With HYDROGRID_PROGRESS=lines, a program
    that runs hydrogrid gets lines of "progress PERCENT PHASE" on stderr instead."""

    def __init__(self, quiet: bool) -> None:
        self.seconds: dict[str, float] = {}
        self._display = None if quiet else _display()
        self._lock = threading.RLock()
        self._advance: Advance | None = None

    @contextmanager
    def phase(self, name: str, total: int | None) -> Iterator[Advance]:
        """Time a phase, and show how many of its `total` steps are done.

        A phase inside another counts toward the outer one.
        """
        if self._advance is not None:
            yield self._advance
            return
        start, done = time.perf_counter(), 0

        def advance(steps: int) -> None:
            nonlocal done
            done += steps
            self.show(name, done, total)

        advance(0)
        self._advance = advance
        try:
            yield advance
        finally:
            self._advance = None
            self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start
            self.remove(name)

    def show(self, name: str, done: int, total: int | None) -> None:
        """Add or move a bar. Any thread may do so, for work that goes on beside the phases."""
        with self._lock:
            if self._display is not None:
                self._display.show(name, done, total)

    def remove(self, name: str) -> None:
        """Take a bar away, if it is there."""
        with self._lock:
            if self._display is not None:
                self._display.remove(name)

    def close(self) -> None:
        """Take all bars away, and show no more."""
        with self._lock:
            if self._display is not None:
                self._display.close()
                self._display = None


def _display() -> _Display | None:
    if os.environ.get("HYDROGRID_PROGRESS") == "lines":
        return _Lines()
    ipython = sys.modules.get("IPython")
    if ipython is not None and hasattr(ipython.get_ipython(), "kernel"):
        return _Notebook()
    return _Terminal() if sys.stderr and sys.stderr.isatty() else None


class _Lines:
    """A line for each new percentage."""

    def __init__(self) -> None:
        self._percents: dict[str, int] = {}

    def show(self, name: str, done: int, total: int | None) -> None:
        percent = min(100 * done // total, 100) if total else 0
        if percent != self._percents.get(name):
            self._percents[name] = percent
            print(f"progress {percent} {name}\n", end="", file=sys.stderr, flush=True)

    def remove(self, name: str) -> None:
        self._percents.pop(name, None)

    def close(self) -> None:
        pass


class _Terminal:
    """Bars that rich draws, and that leave nothing behind."""

    def __init__(self) -> None:
        self._bars: Any = None
        self._numbers: dict[str, int] = {}

    def show(self, name: str, done: int, total: int | None) -> None:
        if self._bars is None:
            from rich.console import Console
            from rich.progress import Progress as Bars

            self._bars = Bars(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bars.start()
        if name not in self._numbers:
            self._numbers[name] = self._bars.add_task(name, total=total, completed=done)
        self._bars.update(self._numbers[name], total=total, completed=done)

    def remove(self, name: str) -> None:
        if name in self._numbers:
            self._bars.remove_task(self._numbers.pop(name))

    def close(self) -> None:
        if self._bars is not None:
            self._bars.stop()


class _Notebook:
    """One output that is redrawn, and emptied at the end. Plain HTML needs no widgets."""

    def __init__(self) -> None:
        self._output: Any = None
        self._bars: dict[str, str] = {}
        self._drawn_at = -_REDRAW_SECONDS

    def show(self, name: str, done: int, total: int | None) -> None:
        share = f' value="{min(done, total)}" max="{total}"' if total else ""
        self._bars[name] = f'<progress{share} style="width:20em"></progress> {escape(name)}'
        if time.monotonic() - self._drawn_at >= _REDRAW_SECONDS:
            self._draw("<br>".join(self._bars.values()))

    def remove(self, name: str) -> None:
        self._bars.pop(name, None)

    def close(self) -> None:
        if self._output is not None:
            self._draw("")

    def _draw(self, html: str) -> None:
        content, self._drawn_at = {"text/html": html, "text/plain": ""}, time.monotonic()
        if self._output is None:
            display = import_module("IPython.display").display
            self._output = display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)
