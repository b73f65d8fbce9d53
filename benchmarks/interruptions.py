"""Stop runs at random moments, and see what is left and what the same command then does.

    python -m benchmarks.interruptions kills WORK     SIGKILL flow and cost 20 times each
    python -m benchmarks.interruptions ctrl-c WORK    the same with SIGINT, timing the stop
    python -m benchmarks.interruptions resume WORK    time the rerun after a kill at three quarters
    python -m benchmarks.interruptions all WORK       SIGKILL 300 times, over every command

Exits 1 if a promise is broken. On a busy machine, `--clock cpu` places the random moments by
CPU time.
"""

import argparse
import filecmp
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import time
from bisect import bisect
from itertools import islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

from benchmarks.kills import kill_every_command
from benchmarks.terrain import Terrain

STOP_WITHIN = 2.0
RESUMES = 3


class Ending(NamedTuple):
    status: int
    seconds: float
    start_up: float
    """Until the output folder appeared."""
    stopping: float
    """Wall time from the signal to the end."""


class Trial:
    """A command that writes into the folder `out`, beside `whole`, an undisturbed run's results."""

    def __init__(self, folder: Path, arguments: list[str], clock: str) -> None:
        self.folder, self.clock = folder, clock
        self.out, self.whole = folder / "out", folder / "whole"
        self.command = [
            sys.executable,
            "-m",
            "hydrogrid",
            *arguments,
            "-q",
            "--stats",
            "stats.json",
        ]
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        for _ in range(2):  # the first compiles kernels and brings the input into the page cache
            shutil.rmtree(self.out, ignore_errors=True)
            if (ending := self.run()).status:
                sys.exit(f"{' '.join(self.command)} failed")
        self.seconds, self.start_up = ending.seconds, ending.start_up
        self.out.rename(self.whole)
        self.names = sorted(os.listdir(self.whole))

    def run(self, stop_at: float | None = None, stop: int = signal.SIGKILL) -> Ending:
        start, before, signalled = time.perf_counter(), os.times(), None
        start_up = 0.0
        process = psutil.Popen(
            self.command,
            cwd=self.folder,
            stderr=None if stop_at is None else subprocess.DEVNULL,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
        while process.poll() is None and (stop_at is not None or not self.out.exists()):
            wall = time.perf_counter() - start
            now = sum(process.cpu_times()[:2]) if self.clock == "cpu" else wall
            start_up = start_up if self.out.exists() else now
            if stop_at is not None and now >= stop_at:
                signalled = time.perf_counter()
                process.send_signal(stop)
                break
            time.sleep(0.005)
        status, end = int(process.wait()), time.perf_counter()
        cpu = sum(os.times()[2:4]) - sum(before[2:4])
        seconds = cpu if self.clock == "cpu" else end - start
        return Ending(status, seconds, start_up, end - (signalled or end))

    def interrupt(self, share: float, stop: int) -> tuple[Ending, Ending, list[str]]:
        """Stop a fresh run and give the command again. Returns both endings, and what is wrong."""
        shutil.rmtree(self.out, ignore_errors=True)
        first = self.run(share * self.seconds, stop)
        second, faults = self.rerun()
        return first, second or first, faults

    def rerun(self) -> tuple[Ending | None, list[str]]:
        """Give the command again, unless the stopped run had finished. Also what is wrong."""
        present = [name for name in self.names if (self.out / name).exists()]
        faults = [f"{name} is partial" for name in self._differing(present)]
        finished = present == self.names == sorted(os.listdir(self.out))
        ending = None if finished else self.run()
        if ending and ending.status:
            return ending, [*faults, "the rerun failed"]
        faults += [f"{name} differs after the rerun" for name in self._differing(self.names)]
        faults += [f"{name} is left" for name in os.listdir(self.out) if name not in self.names]
        faults += [f"{path.name} is left" for path in self.folder.glob("scratch/*")]
        return ending, faults

    def follow(self, kill_after: int | None = None) -> list[float]:
        """A fresh run's time at each line that it prints, and at its end."""
        shutil.rmtree(self.out, ignore_errors=True)
        start, times = time.perf_counter(), []
        with subprocess.Popen(
            [word for word in self.command if word != "-q"],
            cwd=self.folder,
            env=os.environ | {"HYDROGRID_PROGRESS": "lines"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
        ) as process:
            for _ in islice(process.stderr or (), kill_after):
                times.append(time.perf_counter() - start)
            if kill_after is not None:
                process.kill()
        return [*times, time.perf_counter() - start]

    @property
    def resumed(self) -> bool:
        return bool(json.loads((self.folder / "stats.json").read_text())["resumed"])

    def _differing(self, names: list[str]) -> list[str]:
        filecmp.clear_cache()
        return [n for n in names if not filecmp.cmp(self.out / n, self.whole / n, shallow=False)]


def at_random(options: argparse.Namespace, stop: int) -> bool:
    hills, friction = (Terrain(kind, options.size or 2048) for kind in ("hills", "friction"))
    commands = {
        "flow": [str(hills.file(options.work)), "-o", "out"],
        "cost": [str(friction.file(options.work)), "--source", friction.source, "-o", "out/d.tif"],
    }
    commands["cost"] += ["--backlink", "out/b.tif", "--allocation", "out/a.tif"]
    rng, fine = random.Random(options.seed), True
    for name in [options.only] if options.only else commands:
        folder, arguments = options.work / f"interrupted {name}", commands[name]
        trial = Trial(folder, [name, *arguments, "--scratch", "scratch"], options.clock)
        earliest = 0.9 * trial.start_up / trial.seconds  # loading Python leaves nothing to check
        for share in sorted(rng.uniform(earliest, 1) for _ in range(options.times or 20)):
            first, second, faults = trial.interrupt(share, stop)
            if first.stopping > STOP_WITHIN:
                faults.append("slow to stop")
            again = "had finished" if second is first else "resumed" if trial.resumed else "afresh"
            print(
                f"{name} at {share:4.0%}: stopped in {first.stopping:.2f} s; {again}, "
                f"{second.seconds / trial.seconds:4.0%} of the time; "
                f"{', '.join(faults) or 'identical'}",
                flush=True,
            )
            fine &= not faults
        shutil.rmtree(folder)
    return fine


def resume(options: argparse.Namespace) -> bool:
    """The kill comes at the line of progress that a whole run printed at three quarters of its
    time. By the clock it would come too early whenever the killed run is the slower one."""
    dem = Terrain("hills", options.size or 16384).file(options.work)
    arguments = ["flow", str(dem), "-o", "out", "--memory", "512M", "--compress", "none"]
    trial, shares, fine = Trial(options.work / "resumed", arguments, "wall"), [], True
    for _ in range(RESUMES):
        times = trial.follow()
        trial.follow(kill_after=bisect(times, 0.75 * times[-1]))
        rerun, faults = trial.rerun()
        if rerun is None:
            sys.exit("The run ended before it was killed. Give a larger --size.")
        shares.append(rerun.seconds / times[-1])
        print(
            f"whole run {times[-1]:.1f} s; rerun {rerun.seconds:.1f} s, {shares[-1]:.0%}; "
            f"resumed: {trial.resumed}; {', '.join(faults) or 'identical'}"
        )
        fine &= trial.resumed and not faults
    shutil.rmtree(trial.folder)
    return fine and median(shares) < 0.5


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("check", choices=["kills", "ctrl-c", "resume", "all"])
    parser.add_argument(
        "work", type=lambda text: Path(text).absolute(), help="for terrain and runs"
    )
    parser.add_argument("--size", type=int, help="default: 2048, 16384 for resume, 384 for all")
    parser.add_argument("--only", help="flow or cost; for all, any text in a command")
    parser.add_argument("--times", type=int, help="default: 20 for each command, or 300 for all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--clock", choices=["wall", "cpu"], default="wall")
    options = parser.parse_args()
    if options.check == "all":
        sys.exit(not kill_every_command(options))
    if options.only not in (None, "flow", "cost"):
        parser.error("--only is flow or cost")
    stop = signal.SIGINT if options.check == "ctrl-c" else signal.SIGKILL
    sys.exit(not (resume(options) if options.check == "resume" else at_random(options, stop)))


if __name__ == "__main__":
    main()
