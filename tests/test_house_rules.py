"""The limits that keep the source readable, and that no linter holds."""

import ast
from collections import Counter
from pathlib import Path

import hydrogrid

PACKAGE = Path(hydrogrid.__file__).parent
MODULES = sorted(PACKAGE.rglob("*.py"))


def test_no_folder_has_over_twenty_modules_but_that_of_the_commands():
    counts = Counter(path.parent for path in MODULES if path.parent.name != "commands")
    assert len(counts) > 20 and max(counts.values()) <= 20


def test_no_kernel_takes_over_eight_arguments():
    arguments = {
        f"{path.stem}.{node.name}": len(node.args.args)
        for path in MODULES
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.FunctionDef)
        and {"kernel", "inline"} & {ast.unparse(decorator) for decorator in node.decorator_list}
    }
    assert len(arguments) > 100
    assert not {name for name, count in arguments.items() if count > 8}
