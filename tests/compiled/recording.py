"""Run every way through every command, and note the kernels that each calls.

    python -m tests.compiled.recording            # writes hydrogrid/compiled/recorded.json anew
    python -m tests.compiled.recording rain flood # records only these, and keeps the others

The ways are the cases of `tests/cases/`, each on several sorts of DEM, and the first of each
command once more with each of its switches and choices, and a few rare inputs.
"""

import hashlib
import io
import json
import logging
import sys
import tempfile
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import numpy as np

import hydrogrid
from hydrogrid import catalogue, cli
from hydrogrid.compiled.jit import Kernel
from hydrogrid.compiled.numba_types import signature_of
from hydrogrid.compiled.recorded import RECORD
from hydrogrid.compiled.signatures import kinds_of, signature_of_call
from hydrogrid.engine import budget
from hydrogrid.engine.preparing import Preparation
from hydrogrid.graph.skeleton.numbering import number_dtype
from hydrogrid.hydrology.routing import accumulation, flats
from tests.allocation import planned
from tests.cases import BUDGET, QGIS
from tests.cases.forms import resolved
from tests.qgis_plugin.test_algorithms import inputs
from tests.rasters import hills
from tests.worst_terrains import Site

_SIDE = 112
_NO_KERNEL_DEPENDS_ON = {"--compress", "--overwrite", "--sync", "--quiet", "--z-unit", "--json"}


class Sort(NamedTuple):
    """A sort of DEM, and of run on it."""

    dtype: str
    geographic: bool = False
    cluster_size: int | None = None
    on_disk: bool = False
    huge: bool = False
    """Whether, as with over 2^32 cells, numbers are wide and the boundary's are on disk."""
    others: str | None = None
    """The type of second rasters, such as weights, if it is not the DEM's."""


SORTS = [
    Sort("int16", geographic=True, cluster_size=32, on_disk=True),
    Sort("float32"),
    Sort("float32", cluster_size=32, others="float64"),
    Sort("int16", geographic=True, others="float64"),
    Sort("float64", cluster_size=32),
    Sort("float64", geographic=True, others="float32"),
    Sort("float32", cluster_size=64, on_disk=True, huge=True),
    Sort("int16", geographic=True, cluster_size=64, huge=True),
]


class SmallSite(Site):
    """The corner of a site, with hills, pits, voids, and a flat that lies in several clusters."""

    def __init__(self, folder, sort, voids=True):
        super().__init__(folder, "hills", np.float64, sort.geographic)
        self._sort = sort
        self.heights[:_SIDE, :_SIDE] = np.rint(hills(_SIDE, _SIDE))
        self.heights -= self.heights[:_SIDE, :_SIDE].min() - 1
        self.heights[20:70, 25:75] = 2
        if voids:
            self.heights[80:83, 30:35] = self.heights[:4, _SIDE - 4 :] = np.nan

    def write(self, name, values, row=0, wider=1, **profile):
        corner = np.s_[: int((_SIDE - row) / wider), : int(_SIDE / wider)]
        if "mask" in profile:
            profile["mask"] = profile["mask"][corner]
        values = values[corner]
        if values.dtype == np.float64:
            is_dem = np.shares_memory(values, self.heights)
            dtype = self._sort.dtype if is_dem else self._sort.others or self._sort.dtype
            values = np.nan_to_num(values, nan=-9999).astype(dtype)
            profile.setdefault("nodata", -9999)
        return super().write(name, values, row, wider, **profile)

    def points(self, count):
        return [
            self._points[at] for at in np.linspace(99, len(self._points) - 99, count, dtype=int)
        ]

    @cached_property
    def _points(self):
        rows, cols = np.nonzero(~np.isnan(self.heights[:_SIDE, :_SIDE]))
        (west, north), cell = self.corner, self.cell
        return list(zip(west + (cols + 0.5) * cell, north - (rows + 0.5) * cell, strict=True))


class Recorder:
    """`runs` holds each command's signatures by the facts of the run, in the order of calls."""

    def __init__(self):
        self.runs, self._calls = {}, None

    def signatures(self):
        return {line for runs in self.runs.values() for calls in runs.values() for line in calls}

    @contextmanager
    def listening(self, command):
        """Note the calls in the block. Those outside any job count toward `command`."""
        call, watching = Kernel.__call__, Preparation.watching

        def noted_call(kernel, *arguments):
            types = tuple(map(kernel.dispatcher.typeof_pyval, arguments))
            signature = signature_of(kernel.py_func, types)
            assert signature_of_call(kernel.py_func, kinds_of(arguments)) == signature
            self._calls.setdefault(signature)
            return call(kernel, *arguments)

        @contextmanager
        def noted_job(preparation):
            with self._noting(preparation.command, preparation.facts), watching(preparation):
                yield

        with (
            self._noting(command, ["outside"]),
            mock.patch.object(Kernel, "__call__", noted_call),
            mock.patch.object(Preparation, "watching", noted_job),
        ):
            yield

    @contextmanager
    def _noting(self, command, facts):
        """Keep a run. One with the facts of another is kept only if it calls more, with a mark."""
        outer, self._calls = self._calls, {}
        try:
            yield
        finally:
            runs, name = self.runs.setdefault(command, {}), " ".join(sorted(facts))
            while name in runs and not self._calls.keys() <= set(runs[name]):
                name += " also"
            if self._calls:
                runs.setdefault(name, list(self._calls))
            self._calls = outer


def run_cases(recorder, folder, sort, commands):
    """Run the `BUDGET` cases of some commands on one sort of DEM."""
    site = SmallSite(Path(tempfile.mkdtemp(dir=folder)), sort)
    with _as_if(sort):
        for name, case in BUDGET.items():
            if (command := name.partition(":")[0]) in commands:
                _run(recorder, site, sort, command, case, {})


def run_plainly(recorder, folder, sort, commands):
    """Run each command's first case without voids. A run that meets none should expect none."""
    site = SmallSite(Path(tempfile.mkdtemp(dir=folder)), sort, voids=False)
    for command in commands:
        if case := _first_case(command):
            _run(recorder, site, sort, command, case, {})


def _first_case(command):
    return next((case for name, case in BUDGET.items() if name.partition(":")[0] == command), None)


def run_choices(recorder, folder, sort, commands):
    """Run each command's first case with each of its switches and choices that fits that."""
    site = SmallSite(Path(tempfile.mkdtemp(dir=folder)), sort)
    for command in commands:
        case = _first_case(command)
        for choice in choices(command) if case else ():
            with suppress(hydrogrid.OptionError, hydrogrid.InputError):
                _run(recorder, site, sort, command, case, choice)


def choices(command):
    """Yield the keyword arguments that give a command one of its switches or choices."""
    for option in catalogue.COMMANDS[command]["options"]:
        flag = option["flags"][-1]
        if option["kind"] in ("switch", "choice") and flag not in _NO_KERNEL_DEPENDS_ON:
            for value in option.get("choices", [True]):
                yield {flag.removeprefix("--").replace("-", "_"): value}


def run_command_lines(recorder, folder, commands):
    """Run the command lines of the `QGIS` cases."""
    with redirect_stdout(io.StringIO()):
        given = inputs.__wrapped__(
            SimpleNamespace(mktemp=lambda _: Path(tempfile.mkdtemp(dir=folder)))
        )
    for line in (line for _, lines in QGIS for line in lines.split(";")):
        command, *words = line.split()
        if command in commands:
            places = {"<": f"{given}/", ">": f"{tempfile.mkdtemp(dir=folder)}/"}
            words = [word.translate(str.maketrans(places)) for word in words]
            with recorder.listening(command):
                assert cli.run([command, *words, "--quiet"]) == 0, line


def run_rare_inputs(recorder, folder, commands):
    """Run the inputs that lead to kernels of their own, and that no case has."""
    text = Path(folder, "dem.asc")
    for height in ("1", "1.5", "3000000000") if "fill" in commands else ():
        text.write_text(f"ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 1\n{height} 2\n")
        with recorder.listening("fill"):
            hydrogrid.fill(text, quiet=True)
    facing = np.repeat([[0, 0, 0, 0, np.pi, np.pi, np.pi, np.pi]], 8, axis=0)
    for cluster_size in (4, 8) if "accumulate" in commands else ():
        with recorder.listening("accumulate"), suppress(hydrogrid.CycleError):
            hydrogrid.accumulate(facing, encoding="dinf", cluster_size=cluster_size, quiet=True)
    funnel = np.hypot(*np.indices((65, 65)) - 32) ** 0.5
    for dtype in ("float32", "float64") if "rain" in commands else ():
        with recorder.listening("rain"):
            hydrogrid.rain(funnel.astype(dtype), mm=[0.1, 1, 10, 100], quiet=True)


def _run(recorder, site, sort, command, case, choice):
    job = catalogue.look_up(catalogue.COMMANDS[command]["function"])
    output = Path(tempfile.mkdtemp(dir=site.folder), f"result{case.output}")
    options = {"cluster_size": sort.cluster_size} | resolved(case.options, site) | choice
    given = case.given and case.given(site)
    with recorder.listening(command):
        job(given, output, overwrite=True, quiet=True, workers=1, **options)


@contextmanager
def _as_if(sort):
    """Make small runs take the ways of large ones."""
    with ExitStack() as patches:
        if sort.on_disk:
            plan = budget.plan
            patches.enter_context(mock.patch.object(budget, "plan", lambda *a: plan(*a[:3], True)))
        if sort.huge:
            patches.enter_context(planned(holds_rim=False))
            patches.enter_context(mock.patch.object(flats, "_NARROW_CELLS", 0))
            patches.enter_context(mock.patch.object(accumulation, "_MOST_COUNTED", 0))
            for command in catalogue.COMMANDS.values():
                catalogue.look_up(command["function"])  # so that all who import it are found
            for name, module in list(sys.modules.items()):
                if name.startswith("hydrogrid.") and "number_dtype" in vars(module):
                    patches.enter_context(mock.patch.object(module, "number_dtype", _widest))
        yield


def _widest(count):
    return number_dtype(2**32)


def record(commands):
    """Return the runs of some commands, in every way."""
    recorder = Recorder()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for sort in SORTS[:4]:  # first, since the earlier of two runs with the same facts counts
            run_plainly(recorder, folder, sort, commands)
        for sort in SORTS:
            print(sort, flush=True)
            run_cases(recorder, folder, sort, commands)
        for sort in SORTS[:2]:
            run_choices(recorder, folder, sort, commands)
        run_command_lines(recorder, folder, commands)
        run_rare_inputs(recorder, folder, commands)
    return recorder.runs


def _write(runs):
    def key(signature):
        return hashlib.sha256(signature.encode()).hexdigest()[:5]

    lines = sorted({line for ways in runs.values() for calls in ways.values() for line in calls})
    signatures = {key(line): line for line in lines}
    assert len(signatures) == len(lines), "Two signatures have one key. Make the keys longer."
    keyed = {
        command: {facts: " ".join(map(key, calls)) for facts, calls in ways.items()}
        for command, ways in sorted(runs.items())
    }
    text = json.dumps({"signatures": signatures, "runs": keyed}, indent=1)
    RECORD.write_text(text + "\n", newline="\n")
    print(f"Wrote {len(lines)} signatures to {RECORD}")


def _read():
    old = json.loads(RECORD.read_bytes())
    return {
        command: {
            facts: [*map(old["signatures"].get, keys.split())] for facts, keys in ways.items()
        }
        for command, ways in old["runs"].items()
    }


if __name__ == "__main__":
    logging.getLogger("hydrogrid").setLevel(logging.ERROR)
    if unknown := set(sys.argv[1:]) - set(catalogue.COMMANDS):
        sys.exit(f"There is no command {', '.join(unknown)}.")
    _write(_read() | record(sys.argv[1:]) if sys.argv[1:] else record(list(catalogue.COMMANDS)))
