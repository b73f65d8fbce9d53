"""Which files are generated, and what each should hold."""

from collections.abc import Collection
from pathlib import Path

from generate import catalogue, plugin, reference, typed
from generate.declarations import find_commands

CHECKOUT = Path(__file__).resolve().parent.parent
REFERENCE = "docs/reference"


def generated_files() -> dict[str, str]:
    """Return the text of each generated file, by its path in the checkout."""
    commands = find_commands()
    return {
        "hydrogrid/__init__.pyi": typed.package_stub(commands),
        "hydrogrid/keywords.py": typed.keywords(),
        "hydrogrid/catalogue.json": catalogue.catalogue(commands),
        "hydrogrid/qgis/hydrogrid_processing/commands.json": plugin.algorithms(commands),
        **{f"{REFERENCE}/{name}": text for name, text in reference.pages(commands).items()},
    }


def orphans(files: Collection[str]) -> list[str]:
    """Return the pages of commands that no longer exist."""
    pages = sorted((CHECKOUT / REFERENCE / "commands").glob("*.md"))
    names = [page.relative_to(CHECKOUT).as_posix() for page in pages]
    return [name for name in names if name not in files]
