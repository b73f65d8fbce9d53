"""Digests of the package's source, which tell when stored work belongs to other code.

numba bakes into a kernel the functions and constants that it takes from other modules. So a
module's digest covers every module that it imports, however indirectly. The imports are read from
the syntax tree, so that relative ones and re-exports count like any other.
"""

import ast
import hashlib
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).resolve().parent.parent
_INIT = ".__init__"


@cache
def package_digest() -> str:
    """Return a digest that changes with any of the package's source."""
    return _digest(name.encode() + text for name, text in read_sources(PACKAGE).items())


def read_sources(package: Path) -> dict[str, bytes]:
    """Return the text of each module by its name. That of a package ends in `.__init__`."""
    sources = {}
    for folder, folders, files in os.walk(package):
        folders[:] = sorted(name for name in folders if name != "__pycache__")
        prefix = ".".join(Path(folder).relative_to(package.parent).parts)
        for name in sorted(files):
            if name.endswith(".py") and name[:-3].isidentifier():
                with open(os.path.join(folder, name), "rb") as file:
                    sources[f"{prefix}.{name[:-3]}"] = file.read()
    return sources


def module_digests(sources: Mapping[str, bytes]) -> dict[str, str]:
    """Return for each module a digest of its own source and of all that it imports."""
    imports = {module: set(_imports(module, sources)) for module in sources}
    own = {module: hashlib.sha256(text).digest() for module, text in sources.items()}
    digests = {}
    for module in sources:
        reached, waiting = set(), [module]
        while waiting:
            if (name := waiting.pop()) not in reached:
                reached.add(name)
                waiting += imports[name]
        digests[module.removesuffix(_INIT)] = _digest(own[name] for name in sorted(reached))
    return digests


def _imports(module: str, sources: Mapping[str, bytes]) -> Iterator[str]:
    """Yield the modules among `sources` from which a module takes anything."""

    def found(name: str) -> list[str]:
        return [key for key in (name, name + _INIT) if key in sources]

    for node in _statements(_tree_of_imports(sources[module])):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield from found(alias.name)
        elif isinstance(node, ast.ImportFrom):
            above = module.split(".")[: -node.level] if node.level else []
            origin = ".".join([*above, *filter(None, [node.module])])
            for alias in node.names:
                yield from found(f"{origin}.{alias.name}") or found(origin)


def _tree_of_imports(source: bytes) -> ast.AST:
    """Parse a module as far as the first blank line after its last import, which is quick."""
    end = source.find(b"\n\n", max(source.rfind(b"import"), 0))
    for text in (source[:end] if end > 0 else source, source):
        with suppress(SyntaxError, ValueError):
            return ast.parse(text)
    return ast.Pass()  # nothing can import it either, so it affects no kernel


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Yield a node and the statements within it. Expressions, which hold no import, are skipped."""
    yield node
    for block in ("body", "orelse", "finalbody", "handlers", "cases"):
        for inner in getattr(node, block, ()):
            yield from _statements(inner)


def _digest(parts: Iterator[bytes]) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]
