"""Time hydrogrid and its peers side by side: whole process, file to file."""

import argparse
import json
import shutil
import sys
import tempfile
from datetime import date
from pathlib import Path

from benchmarks.bench import Bench, size_in_bytes
from benchmarks.report import Table, hardware
from benchmarks.suites import SUITES
from benchmarks.terrain import CHECKOUT, KINDS


def positive(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def budget(text: str) -> str:
    size_in_bytes(text)
    return text


def interpreter(text: str) -> str:
    if not shutil.which(text):
        raise ValueError(text)
    return text


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="suites:\n" + "\n".join(f"  {name:14}{run.__doc__}" for name, run in SUITES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("suites", nargs="+", choices=SUITES, metavar="SUITE")
    add("--size", type=positive, help="rows and columns, in place of the suite's (largest) size")
    add("--memory", type=budget, metavar="SIZE", help="hydrogrid's budget, such as 512M")
    add("--repeats", type=positive, default=3, help="runs to take the median of (default: 3)")
    add("--timeout", type=positive, metavar="SECONDS", help="give up on a run that takes longer")
    add(
        "--peers",
        type=interpreter,
        action="append",
        metavar="PYTHON",
        help="the interpreter of an environment with peers; may be repeated (default: this one)",
    )
    add("--all-peers", action="store_true", help="run every peer, not only the fastest")
    add(
        "--work",
        type=Path,
        default=CHECKOUT / "build/benchmarks",
        metavar="DIR",
        help="for terrain, which is kept, and outputs (default: build/benchmarks)",
    )
    add("--json", type=Path, metavar="FILE", help="save the figures and the hardware")
    add("--before", type=interpreter, metavar="PYTHON", help="for versions; has another hydrogrid")
    add("--only", default="", metavar="TEXT", help="for versions; only jobs with this text")
    add("--tile", action="append", default=[], metavar="DEM", help="for versions; to mirror")
    add("--command", action="append", help="for custom; may use {input}, {out} and {source}")
    add("--terrain", choices=KINDS, default="hills", help="for custom (default: hills)")
    options = parser.parse_args()
    if "custom" in options.suites and not options.command:
        parser.error("the suite custom needs a --command")
    if "versions" in options.suites and not options.before:
        parser.error("the suite versions needs --before")
    if options.json and not options.json.parent.is_dir():
        parser.error(f"the folder {options.json.parent} does not exist")
    options.peers = options.peers or [sys.executable]
    options.work = options.work.resolve()
    return options


def main() -> int:
    options, machine = parse(), hardware()
    options.work.mkdir(parents=True, exist_ok=True)
    print(
        f"{machine['processor']}, {machine['cores']} cores, {machine['memory'] / 2**30:.0f} GiB. "
        f"Median of {options.repeats}.\n"
    )
    about = {"date": date.today().isoformat(), "hardware": machine, "repeats": options.repeats}
    tables: list[Table] = []
    with tempfile.TemporaryDirectory(prefix="outputs-", dir=options.work) as outputs:
        bench = Bench(options, Path(outputs, "race"))
        for name in options.suites:
            for table in SUITES[name](bench):
                print(table.markdown(), flush=True)
                tables.append(table)
                if options.json:  # after every table, so that an interrupted run keeps its figures
                    figures = about | {"tables": [done.figures() for done in tables]}
                    options.json.write_text(json.dumps(figures, indent=2) + "\n")
    return 0 if all(table.passed for table in tables) else 1


if __name__ == "__main__":
    sys.exit(main())
