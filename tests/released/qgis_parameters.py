"""What a saved QGIS model or script relies on: the plugin's ids and parameters.

Run under the released commit 7179567, this file writes `qgis_parameters.jsonl` again.
"""

import json
from pathlib import Path

from hydrogrid.qgis.hydrogrid_processing.commands import COMMANDS

RECORD = Path(__file__).with_suffix(".jsonl")


def parameters():
    """Return `(kind, flag, default, required, geometry, choices)` by "algorithm PARAMETER".

    An output has no default, and in its place whether the dialog starts with it switched on.
    """
    found = {}
    for command in COMMANDS:
        for o in command.options:
            facts = [o.kind, o.flag, o.default, o.required, o.geometry, list(o.choices)]
            found[f"{command.name} {o.name}"] = facts
        for o in command.outputs:
            facts = [f"{o.kind} output", o.flag, o.usual, o.required, o.geometry, []]
            found[f"{command.name} {o.name}"] = facts
    return found


def released():
    """Return what `parameters` gave under the released commit.

    A line of the record has a parameter's name, its facts, and the algorithms that have it so.
    """
    lines = map(json.loads, RECORD.read_text().splitlines())
    return {f"{owner} {name}": facts for name, facts, owners in lines for owner in owners.split()}


if __name__ == "__main__":
    owners = {}
    for key, facts in parameters().items():
        algorithm, name = key.split()
        owners.setdefault(json.dumps([name, facts]), []).append(algorithm)
    lines = [json.dumps([*json.loads(key), " ".join(names)]) for key, names in owners.items()]
    RECORD.write_text("\n".join(lines) + "\n")
