"""The ways through each command, for the tests that try them all. A command has one module.

Its `BUDGET` names runs that `test_budget.py` holds to their needs. Its `QGIS` pairs an algorithm's
parameters with the command line that should do the same: <name is an input file and >name an
output, and a choice is given by its name or, as the dialog does, by its number. Several layers
are joined by +. Its `INPUTS`, if it has any, are more input files for those: each is the file's
text, or a function that writes to a path.
"""

import pkgutil
from importlib import import_module

_COMMANDS = [
    import_module(f"{__name__}.{module.name}")
    for module in pkgutil.iter_modules(__path__)
    if module.name != "forms"
]
BUDGET = {name: case for command in _COMMANDS for name, case in command.BUDGET.items()}
QGIS = [case for command in _COMMANDS for case in command.QGIS]
INPUTS = [pair for command in _COMMANDS for pair in getattr(command, "INPUTS", {}).items()]
