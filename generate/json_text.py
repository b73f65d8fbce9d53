"""JSON with one option to a line, so that a change to an option is a change to one line."""

import json
from typing import Any


def json_text(value: Any, depth: int, indent: str = "") -> str:
    """Return JSON in which only the outer `depth` levels are spread over lines."""
    if depth == 0 or not value or not isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False)
    inner = indent + "  "
    if isinstance(value, list):
        brackets, items = "[]", [json_text(item, depth - 1, inner) for item in value]
    else:
        brackets = "{}"
        items = [f'"{key}": {json_text(item, depth - 1, inner)}' for key, item in value.items()]
    lines = ",\n".join(inner + item for item in items)
    return f"{brackets[0]}\n{lines}\n{indent}{brackets[1]}"
