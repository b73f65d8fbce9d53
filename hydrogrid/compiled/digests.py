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


def files_digest() -> str:
    """Return a digest that changes whenever a module is written. It is taken without reading."""
    files = ((name, file.stat()) for name, file in _module_files(PACKAGE, PACKAGE.name))
    return _digest(
        f"{name} {of.st_size} {of.st_mtime_ns} {of.st_ctime_ns}".encode() for name, of in files
    )


def read_sources(package: Path) -> dict[str, bytes]:
    """Return the text of each module by its name. That of a package ends in `.__init__`."""
    sources = {}
    for name, entry in _module_files(package, package.name):
        with open(entry, "rb") as file:
            sources[name] = file.read()
    return sources


def _module_files(folder: os.PathLike[str], package: str) -> Iterator[tuple[str, os.DirEntry[str]]]:
    """Yield the name and the file of each module in a folder and below, always in one order."""
    with os.scandir(folder) as entries:
        ordered = sorted(entries, key=lambda entry: entry.name)
    for entry in ordered:
        if entry.name.endswith(".py") and entry.name[:-3].isidentifier():
            yield f"{package}.{entry.name[:-3]}", entry
        elif entry.name != "__pycache__" and entry.is_dir():
            yield from _module_files(entry, f"{package}.{entry.name}")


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
