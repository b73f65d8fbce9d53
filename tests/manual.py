"""Runs the examples of the README and the manual, each page as if in a fresh clone.

    python -m tests.manual [PAGE...]

writes what they really print back into the pages, and redraws their pictures in docs/images.

A fenced block's language says what it is:

    console   lines after "$ " are run, and the others are what they print
    pycon     the same for Python, after ">>> " and "... "
    python    is run, and may print anything
    sh        each line is in NOT_RUN, and `hydrogrid` runs if it follows "&&"
    py        is only shown, because it needs the window of QGIS
    text      is a diagram
"""

import contextlib
import doctest
import io
import logging
import math
import os
import re
import shlex
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

from hydrogrid import cli

CHECKOUT = Path(__file__).resolve().parent.parent
README = CHECKOUT / "README.md"
GUIDE = sorted(CHECKOUT.glob("docs/guide/*.md"))
PAGES = [
    README,
    *GUIDE,
    *sorted(CHECKOUT.glob("docs/reference/rules/*.md")),
    *sorted(CHECKOUT.glob("docs/internals/*.md")),
]
"""The other pages of the reference are generated, and their examples run as doctests."""
IMAGES = CHECKOUT / "docs" / "images"

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
PICTURE = re.compile(r"!\[[^\]]+\]\([^)]*images/([^)]+)\)")

NOT_RUN = {
    "pip install . && hydrogrid flow sample_dems/jacksboro.tif": ".ci/run, with the wheel",
    'pip install -e ".[test]" && pytest -n auto': ".ci/run",
    'pip install ".[all]"': ".ci/run",
    'pip install ".[docs]" && mkdocs build --strict': ".ci/run",
    "pip install jupyterlab && jupyter lab notebooks": "test_notebooks.py, without a browser",
}
"""The command lines that cannot be run here, and what covers each instead."""

_DASK_PORT = "8786"
_VARYING = re.compile(r"in [\d.]+ s, [\d.]+[MG] of memory|at least (--memory )?[\d.]+[MG]")
_COMPILING = re.compile(r"Compiling kernels.*\n")
_NUMBER = re.compile(r"(-?\d+\.\d+)")


class Clone:
    """An empty folder beside the sample files, with a home folder of its own."""

    def __init__(self, folder, cleanup, processes):
        self.folder, self._cleanup, self._names = Path(folder), cleanup, {}
        self._processes = processes
        self._home = self.folder / "home"
        (self.folder / "sample_dems").symlink_to(CHECKOUT / "sample_dems")
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            self._port = str(free.getsockname()[1])

    def block(self, language, text):
        """Run a block, and return it with what it really printed."""
        if language == "python":
            exec(text, self._names)
        if language == "sh":
            for command in re.findall(r"&& (hydrogrid .*)", text):
                assert "Error: " not in self._command(command)
        if language == "console":
            commands = re.findall(r"^\$ ((?:.*\\\n)*.*)\n", text, re.MULTILINE)
            return "".join(f"$ {command}\n{self._command(command)}" for command in commands)
        if language == "pycon":
            examples = doctest.DocTestParser().get_examples(text)
            return "".join(self._statement(example.source) for example in examples)
        return text

    def _statement(self, source):
        with _printed() as printed, mock.patch("sys.displayhook", sys.__displayhook__):
            exec(compile(source, "<example>", "single"), self._names)
        typed = ">>> " + "\n... ".join(source.splitlines())
        return f"{typed}\n{_COMPILING.sub('', printed.getvalue())}"

    def _command(self, command):
        program, *arguments = shlex.split(command.replace("\\\n", ""))
        arguments = [re.sub(rf"\b{_DASK_PORT}$", self._port, word) for word in arguments]
        if program == "hydrogrid":
            return self._hydrogrid(arguments)
        if program == "dask":
            return self._dask(arguments)
        if program not in ("cat", "head", "ls"):
            raise ValueError(f"No test knows how to run: {command}")
        return subprocess.check_output([program, *arguments], text=True)

    def _hydrogrid(self, arguments):
        home = {"HOME": str(self._home), "XDG_DATA_HOME": "", "QGIS_CUSTOM_CONFIG_PATH": ""}
        with mock.patch.dict(os.environ, home if arguments[0] == "qgis" else {}):
            status, text = (_in_its_own_process if self._processes else _in_this_process)(arguments)
        text = _COMPILING.sub("", text).replace(str(self._home), "~")
        assert bool(status) == ("Error: " in text), text
        return text

    def _dask(self, arguments):
        """Start a scheduler or a worker, and wait until it is ready."""
        from distributed import Client

        assert arguments[arguments.index("--host") + 1] == "127.0.0.1"
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments],
            env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.kill)
        with Client(f"tcp://127.0.0.1:{self._port}", timeout=180, set_as_default=False) as client:
            if arguments[0] == "worker":
                client.wait_for_workers(1, timeout=180)
        return ""


def _in_this_process(arguments):
    # A command's budget covers its whole process, and this one has run other things.
    with _printed() as printed, mock.patch("hydrogrid.engine.machine.resident_memory", lambda: 0):
        return cli.run(arguments), printed.getvalue()


def _in_its_own_process(arguments):
    ended = subprocess.run(
        [sys.executable, "-um", "hydrogrid", *arguments],
        env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    return ended.returncode, ended.stdout


@contextlib.contextmanager
def _printed():
    """Collect stdout, stderr and notices in the order in which a terminal would show them."""
    text = io.StringIO()
    notices = logging.StreamHandler(text)
    logging.getLogger("hydrogrid").addHandler(notices)
    try:
        with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text):
            yield text
    finally:
        logging.getLogger("hydrogrid").removeHandler(notices)


def has_examples(text):
    return any(language in ("console", "pycon", "python") for language, _ in BLOCK.findall(text))


def run_page(text, folder, processes=False):
    """Run a page's examples in an empty folder, and return the page with their real output.

    With `processes`, each command gets its own. That is slow, but the memory it reports is its own.
    """

    def real(block):
        ran = clone.block(*block.groups())
        return block[0] if _same(block[2], ran) else f"```{block[1]}\n{ran}```"

    with contextlib.chdir(folder), contextlib.ExitStack() as cleanup:
        clone = Clone(folder, cleanup, processes)
        return BLOCK.sub(real, text)


def _same(shown, printed):
    """Return whether they differ only in times, memory, and the last digits of a float."""
    ours, theirs = (_NUMBER.split(_VARYING.sub("?", text)) for text in (shown, printed))
    return ours[::2] == theirs[::2] and all(
        math.isclose(float(a), float(b), rel_tol=1e-9)
        for a, b in zip(ours[1::2], theirs[1::2], strict=True)
    )


def shrink(picture, target, box=(720, 640)):
    """Save a picture at the width of a page, as the best JPEG that fits in 80 KB."""
    from PIL import Image

    image = Image.open(picture).convert("RGB")
    image.thumbnail(box, Image.Resampling.LANCZOS)
    for quality in range(90, 20, -5):
        image.save(target, quality=quality, subsampling=0, optimize=True)
        if target.stat().st_size <= 80_000:
            return


def drawn(name, folder):
    """Return the file in which a page's example draws the picture of that name."""
    return Path(folder, name).with_suffix(".png")


def refresh(page):
    with tempfile.TemporaryDirectory() as folder:
        text = run_page(page.read_text(encoding="utf-8"), folder, processes=True)
        page.write_text(text, encoding="utf-8")
        for name in PICTURE.findall(text):
            if drawn(name, folder).exists():
                shrink(drawn(name, folder), IMAGES / name)


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        if has_examples(page.read_text(encoding="utf-8")):
            refresh(page)
