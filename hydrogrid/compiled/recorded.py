"""The signatures that the commands were seen to call, as `recorded.json` holds them.

They tell what to compile before it is called. A list that is out of date costs only time: a kernel
that it lacks is compiled at its first call, and one that no longer exists is passed over.
"""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

RECORD = Path(__file__).with_name("recorded.json")


def all_signatures() -> list[str]:
    """Return every recorded signature, with those of one module together."""
    return sorted(_record()["signatures"].values())


def facts_of(circumstances: Mapping[str, Any]) -> frozenset[str]:
    """Return words that tell one way through a command from another, such as "method=dinf".

    Of a number or a path it matters only that it was given.
    """
    return frozenset(
        f"{name}={value}"
        if isinstance(value, str) and value.isalnum() and len(value) < 12
        else name
        for name, value in circumstances.items()
        if not (value is None or value is False or (isinstance(value, str | list) and not value))
    )


def likely_signatures(command: str, facts: frozenset[str], called: str) -> list[str]:
    """Return what a run is likely to call after the signature `called`, in order.

    That is what the recorded run did whose facts are most like these, of those that called it too.
    """
    signatures = _record()["signatures"]
    runs = _record()["runs"].get(command, {})
    for known in sorted(runs, key=lambda known: len(facts.symmetric_difference(known.split()))):
        calls = [signatures[key] for key in runs[known].split()]
        if called in calls:
            return calls[calls.index(called) + 1 :]
    return []


@cache
def _record() -> Any:
    return json.loads(RECORD.read_bytes())
