"""Suites for the paper's bounds: graphs whose boundary does not fit the budget."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.entries import Entry
from benchmarks.report import Check, Table
from benchmarks.suites import suite


@suite
def sort_on_disk(bench: Bench) -> Iterator[Table]:
    """topological_sort of a random acyclic graph of 4096, with clusters of 16 in 64M."""
    from benchmarks.graph_inputs import graph_file  # which loads numba

    with tempfile.TemporaryDirectory() as folder:
        path = graph_file(Path(folder), "acyclic", bench.options.size or 4096)
        command = [sys.executable, "-m", "benchmarks.sort_graph", str(path)]
        entry = Entry("topological_sort, and checking it", command, warm_up=["--compiling"])
        table = bench.race("sort on disk", [entry])
    passed = not table.rows[0].failure
    table.checks.append(Check(passed, "the order is right, and the sort takes at most 64M"))
    yield table
