"""Progress bars and the time that each phase takes."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from importlib import import_module
from typing import Any

Advance = Callable[[int], None]

_REDRAW_SECONDS = 0.2  # a notebook server stops relaying output that comes too fast


class Progress:
    """Bars are drawn on a terminal or in a notebook only. With HYDROGRID_PROGRESS=lines, a program
    that runs hydrogrid gets lines of "progress PERCENT PHASE" on stderr instead."""

    def __init__(self, quiet: bool) -> None:
        self.seconds: dict[str, float] = {}
        self._lines = not quiet and os.environ.get("HYDROGRID_PROGRESS") == "lines"
        self._drawn = not quiet and not self._lines and bool(sys.stderr and sys.stderr.isatty())
        self._notebook = _NotebookBar() if not quiet and _in_notebook() else None
        self._bars: Any = None
        self._advance: Advance | None = None

    @contextmanager
    def phase(self, name: str, total: int | None) -> Iterator[Advance]:
        """Time a phase, and show how many of its `total` steps are done.

        A phase inside another counts toward the outer one.
        """
        if self._advance is not None:
            yield self._advance
            return
        start = time.perf_counter()
        self._advance = self._reporter(name, total)
        try:
            yield self._advance
        finally:
            self._advance = None
            self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start
            if self._bars is not None:
                self._bars.remove_task(self._bars.task_ids[-1])

    def close(self) -> None:
        if self._notebook is not None:
            self._notebook.close()
        if self._bars is not None:
            self._bars.stop()
            self._bars = None

    def _reporter(self, name: str, total: int | None) -> Advance:
        if self._lines:
            return _line_reporter(name, total)
        if self._notebook is not None:
            return self._notebook.reporter(name, total)
        if not self._drawn:
            return lambda steps: None
        if self._bars is None:
            from rich.console import Console
            from rich.progress import Progress as Bars

            self._bars = Bars(console=Console(stderr=True), transient=True, redirect_stdout=False)
            self._bars.start()
        bars, bar = self._bars, self._bars.add_task(name, total=total)
        return lambda steps: bars.advance(bar, steps)


def _line_reporter(name: str, total: int | None) -> Advance:
    done, shown = 0, -1

    def advance(steps: int) -> None:
        nonlocal done, shown
        done += steps
        if (percent := min(100 * done // total, 100) if total else 0) != shown:
            shown = percent
            print(f"progress {percent} {name}", file=sys.stderr, flush=True)

    advance(0)
    return advance


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


class _NotebookBar:
    """One output that is redrawn, and emptied at the end. Plain HTML needs no widgets."""

    def __init__(self) -> None:
        self._output: Any = None
        self._drawn_at = -_REDRAW_SECONDS

    def reporter(self, name: str, total: int | None) -> Advance:
        done = 0

        def advance(steps: int) -> None:
            nonlocal done
            done += steps
            if time.monotonic() - self._drawn_at >= _REDRAW_SECONDS:
                share = f' value="{min(done, total)}" max="{total}"' if total else ""
                self._show(f'<progress{share} style="width:20em"></progress> {escape(name)}')

        advance(0)
        return advance

    def close(self) -> None:
        if self._output is not None:
            self._show("")
            self._output = None

    def _show(self, html: str) -> None:
        content, self._drawn_at = {"text/html": html, "text/plain": ""}, time.monotonic()
        if self._output is None:
            display = import_module("IPython.display").display
            self._output = display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)
