"""The figures of a race, as Markdown and as JSON."""

import os
import platform
import statistics
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.entries import Entry
from benchmarks.timing import Run


class Check(NamedTuple):
    passed: bool
    text: str


@dataclass
class Row:
    entry: Entry
    folder: Path
    runs: list[Run] = field(default_factory=list)
    failure: str | None = None

    def __str__(self) -> str:
        return self.entry.label + (f" on {self.entry.terrain}" if self.entry.terrain else "")

    @property
    def seconds(self) -> float:
        return statistics.median(run.seconds for run in self.runs)

    @property
    def peak_memory(self) -> int:
        """The highest of all runs, since a budget must hold in each."""
        return max(run.peak_memory for run in self.runs)

    @property
    def cells(self) -> int | None:
        return self.entry.terrain.size**2 if self.entry.terrain else None


@dataclass
class Table:
    title: str
    rows: list[Row]
    baseline: int
    """The row whose ratio is 1."""
    skipped: list[str]
    checks: list[Check] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks) and not any(r.failure for r in self.rows)

    def ratio(self, row: Row) -> float | None:
        """Time per cell, over the baseline's."""
        base = self.rows[self.baseline]
        if row.failure or base.failure:
            return None
        sizes = base.cells / row.cells if base.cells and row.cells else 1
        return row.seconds / base.seconds * sizes

    def check_gain(self, quick: int, slow: int, least: float) -> None:
        """Add the verdict on whether one row is so many times as fast as another."""
        ours, theirs = self.rows[quick], self.rows[slow]
        if not (ours.failure or theirs.failure):
            times = theirs.seconds / ours.seconds
            text = f"{self.title}: {times:.2f} times as fast, of at least {least:g}"
            self.checks.append(Check(times >= least, text))

    def markdown(self) -> str:
        lines = [
            f"### {self.title}\n",
            "| run | input | time (s) | range (s) | ns a cell | peak (MiB) | ratio |",
            "|---|---|--:|--:|--:|--:|--:|",
        ]
        for row in self.rows:
            columns = [row.entry.label, str(row.entry.terrain or ""), *self._columns(row)]
            lines.append(f"| {' | '.join(columns)} |")
        notes = [f"- FAILED: {row}: {row.failure}" for row in self.rows if row.failure]
        notes += [f"- {'Passed' if passed else 'FAILED'}: {text}" for passed, text in self.checks]
        notes += [f"- Skipped: {name} is not installed" for name in self.skipped]
        return "\n".join([*lines, "", *notes]).strip() + "\n"

    def _columns(self, row: Row) -> list[str]:
        if row.failure:
            return ["failed", "", "", "", ""]
        ratio = self.ratio(row)
        return [
            f"{row.seconds:.2f}",
            f"{min(row.runs).seconds:.2f} to {max(row.runs).seconds:.2f}",
            f"{row.seconds / row.cells * 1e9:.0f}" if row.cells else "",
            f"{row.peak_memory / 2**20:.0f}",
            f"{ratio:.2f}" if ratio else "",
        ]

    def figures(self) -> dict[str, Any]:
        rows = [
            {
                "run": row.entry.label,
                "input": row.entry.terrain._asdict() if row.entry.terrain else None,
                "seconds": None if row.failure else row.seconds,
                "peak_memory": None if row.failure else row.peak_memory,
                "ratio": self.ratio(row),
                "runs": [run._asdict() for run in row.runs],
                "failure": row.failure,
            }
            for row in self.rows
        ]
        checks = [check._asdict() for check in self.checks]
        return {"title": self.title, "rows": rows, "checks": checks, "skipped": self.skipped}


def hardware() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    affinity = getattr(os, "sched_getaffinity", None)
    return {
        "processor": next(models, platform.machine()),
        "cores": len(affinity(0)) if affinity else os.cpu_count(),
        "memory": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
    }
