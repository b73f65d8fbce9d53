"""A bar that another thread moves stands beside that of the phase."""

import io
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from hydrogrid.engine import progress
from hydrogrid.engine.progress import Progress


def move_two_bars(bars):
    with bars.phase("fill", 4) as advance, ThreadPoolExecutor(1) as pool:
        advance(1)
        pool.submit(bars.show, "compiling kernels", 3, 4).result()
        bars.close()
        bars.show("too late", 1, 2)


def test_a_terminal_shows_both(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    move_two_bars(Progress(quiet=False))
    phase, beside = [line for line in terminal.getvalue().splitlines() if "%" in line][-2:]
    assert "fill" in phase and "25%" in phase
    assert "compiling kernels" in beside and "75%" in beside


def test_a_notebook_shows_both_in_one_output_that_ends_empty(monkeypatch):
    drawn = []

    def display(content, **_):
        drawn.append(content["text/html"])
        return SimpleNamespace(update=display)

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr(progress, "_REDRAW_SECONDS", 0)
    move_two_bars(Progress(quiet=False))
    phase, beside = drawn[-2].split("<br>")
    assert 'value="1" max="4"' in phase and phase.endswith(" fill")
    assert 'value="3" max="4"' in beside and beside.endswith(" compiling kernels")
    assert drawn[-1] == ""
