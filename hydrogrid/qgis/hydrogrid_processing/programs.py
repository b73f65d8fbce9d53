"""Which hydrogrid the plugin runs."""

from __future__ import annotations

import json
import os
import shutil
from pathlib import Path

from . import process
from .environment import Environment, wheel
from .process import Failure, Program

PATH_SETTING = "HYDROGRID_PATH"
RECORD = Path(__file__).with_name("interpreter.json")
"""Written by `hydrogrid qgis install`: the Python to run, and variables that it needs."""


class NotSetUp(Failure):
    """There is no hydrogrid to run, but the plugin can set one up."""


def find_program(setting: str, own: Environment) -> Program:
    """Return how to run hydrogrid: by the setting, the record, the plugin's own, or the PATH."""
    if setting:
        path = os.path.expanduser(setting)
        is_python = os.path.basename(path).lower().startswith("python")
        return process.program([path, "-m", "hydrogrid"] if is_python else [path])
    if RECORD.exists():
        record = json.loads(RECORD.read_text(encoding="utf-8"))
        return process.program([record["python"], "-m", "hydrogrid"], record["environment"])
    program = own.program()
    if program:
        return program
    if own.exists() and wheel():
        raise NotSetUp(f"The plugin or its Python has changed. {process.HOW_TO_SET_UP} again.")
    found = shutil.which("hydrogrid", path=process.clean_environment(os.environ).get("PATH"))
    if found:
        return process.program([found])
    if wheel():
        raise NotSetUp(f"hydrogrid is not set up yet. {process.HOW_TO_SET_UP}.")
    raise Failure(f"hydrogrid was not found. {process.HOW_TO_FIX}")
