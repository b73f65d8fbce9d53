"""What editors and type checkers read: the package's stub, and the types of shared keywords."""

import inspect
from collections.abc import Sequence

from generate.declarations import KEYWORD_TYPES, Declared, public_names
from hydrogrid import errors
from hydrogrid.parameters import KINDS

_NOTE = "Written by `python -m generate`. Do not edit."


def package_stub(commands: Sequence[Declared]) -> str:
    """Return `hydrogrid/__init__.pyi`, which imports what the package loads only on first use."""
    modules = {name: each.__module__ for name, each in public_names(commands).items()}
    modules |= {name: errors.__name__ for name, _ in inspect.getmembers(errors, inspect.isclass)}
    modules |= {"__version__": "hydrogrid.version"}
    imports = sorted((module, name) for name, module in {**modules, "graph": "hydrogrid"}.items())
    lines = [f"# {_NOTE}", ""]
    lines += [f"from {module} import {name} as {name}" for module, name in imports]
    lines += ["", "__all__ = [", *(f'    "{name}",' for name in sorted(modules)), "]", ""]
    return "\n".join(lines)


def keywords() -> str:
    """Return `hydrogrid/keywords.py`, with the types of a job's `**options`."""
    opening = (
        f'"""The types of the keywords that jobs take as `**options`.\n\n{_NOTE}\n"""\n\n'
        "import os\nfrom typing import Any, TypedDict\n"
    )
    parts, base, inherited = [opening], "TypedDict", 0
    for name, options in KEYWORD_TYPES.items():
        fields = [f"    {o.keyword}: {KINDS[o.kind].annotation}\n" for o in options[inherited:]]
        parts.append("".join([f"class {name}({base}, total=False):\n", *fields]))
        base, inherited = name, len(options)
    return "\n\n".join(parts)
