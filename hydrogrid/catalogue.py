"""The public names and the commands, known without importing any job.

`python -m generate` writes catalogue.json from the declarations in `hydrogrid.jobs.commands`.
"""

import json
import os
from importlib import import_module
from typing import Any

with open(os.path.join(os.path.dirname(__file__), "catalogue.json"), encoding="utf-8") as _file:
    _CATALOGUE = json.load(_file)

PUBLIC: dict[str, str] = _CATALOGUE["modules"]
"""The module of each public function, and of each class of result."""
COMMANDS: dict[str, dict[str, Any]] = _CATALOGUE["commands"]
"""Each command's function, help and flags, by its name."""

_MODULES = PUBLIC | {"card": "hydrogrid.jobs.card"}


def look_up(name: str) -> Any:
    """Return the public function or class of that name, or `card`, importing only its module.

    Jobs return results, and a result's methods run jobs. They come here rather than import them.
    """
    return getattr(import_module(_MODULES[name]), name)
