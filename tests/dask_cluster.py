"""A scheduler and workers in processes of their own, started with Dask's commands on 127.0.0.1."""

import ctypes
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

import hydrogrid

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def skip_under_wine():
    """There Dask's threads spin: a scheduler never starts, and a client slows every later test."""
    if sys.platform == "win32" and hasattr(ctypes.cdll.ntdll, "wine_get_version"):
        pytest.skip("Dask's event loop spins under Wine")


class DaskCluster:
    def __init__(self, folder):
        skip_under_wine()
        self.folder, self.workers = Path(folder), []
        file = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        self._until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def grow(self, count, threads=1):
        """Until that many workers are alive and known to the scheduler."""
        from distributed import Client

        self.workers = [worker for worker in self.workers if worker.poll() is None]
        options = ["--no-nanny", "--nthreads", threads, "--local-directory", self.folder]
        while len(self.workers) < count:
            self.workers.append(self._start("worker", self.address, *options))
        with Client(self.address, set_as_default=False) as client:
            self._until(lambda: len(client.nthreads()) == count)

    def close(self):
        for process in (*self.workers, self.scheduler):
            process.kill()
            process.wait()

    def _start(self, *arguments):
        command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
        env = os.environ | {"PYTHONPATH": str(Path(hydrogrid.__file__).parent.parent)}
        with open(self.folder / "log", "ab") as log:
            return subprocess.Popen(command, cwd=self.folder, env=env, stdout=log, stderr=log)

    def _until(self, ready):
        deadline = time.monotonic() + 180
        while not ready():
            if time.monotonic() > deadline or self.scheduler.poll() is not None:
                self.close()
                raise RuntimeError((self.folder / "log").read_text())
            time.sleep(0.05)
