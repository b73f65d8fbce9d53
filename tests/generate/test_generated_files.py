import ast
import dataclasses
import inspect
import re
from typing import Unpack

import pytest

import hydrogrid
from generate.declarations import Declared, check
from generate.files import CHECKOUT, REFERENCE, generated_files, orphans
from generate.markdown import entries, from_docstring
from hydrogrid.jobs.declaring.command import Command, Group
from hydrogrid.jobs.declaring.shared_options import CONDITIONING, DEM, THRESHOLD
from hydrogrid.options import Options


def test_the_generated_files_are_current():
    files = generated_files()
    paths = {name: CHECKOUT / name for name in files}
    stale = [n for n, p in paths.items() if not p.exists() or p.read_text("utf-8") != files[n]]
    assert not stale + orphans(files), "Run: python -m generate"


def test_the_stub_imports_every_public_name_from_where_it_is():
    tree = ast.parse((CHECKOUT / "hydrogrid" / "__init__.pyi").read_text())
    imported = {}
    exec(compile(tree, "stub", "exec"), imported)
    assert sorted(imported["__all__"]) == sorted(hydrogrid.__all__)
    for name in [*hydrogrid.__all__, "graph"]:
        assert imported[name] is getattr(hydrogrid, name)


def test_the_reference_links_only_to_its_own_pages_and_headings():
    folder, links = CHECKOUT / REFERENCE, 0
    for page in (CHECKOUT / name for name in generated_files() if name.endswith(".md")):
        for name, anchor in re.findall(r"\]\(([\w./]+\.md)#?([\w-]*)\)", page.read_text("utf-8")):
            target, links = (page.parent / name).resolve(), links + 1
            assert target.is_relative_to(folder), (page, name)
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in ["", *(words.lower().replace(" ", "-") for words in headings)]
    assert links > 50


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "not declared: threshold"),
        ([THRESHOLD, CONDITIONING[0]], "does not take them: sinks"),
        ([THRESHOLD, THRESHOLD], "declared twice: threshold"),
        ([dataclasses.replace(THRESHOLD, kind="colour")], "a kind that is none of"),
    ],
)
def test_a_declaration_that_does_not_match_its_function_is_refused(options, words):
    def rivers(dem, *, threshold, **options: Unpack[Options]): ...

    command = Command(title="Rivers", group=Group.NETWORK, input=DEM, options=options)
    with pytest.raises(ValueError, match=words):
        check(Declared("rivers", rivers, command, command.parameters(rivers)))


def test_a_docstring_becomes_markdown():
    docstring = """Add <two> numbers.

    Parameters
    ----------
    a, b : int
        The numbers,
        both whole.

        Neither is changed.
    **options
        More.

    Examples
    --------
    Like so:

    >>> add(1, 2)
    3
    """
    assert "\n\n".join(from_docstring(docstring)) == inspect.cleandoc("""
        Add &lt;two> numbers.

        **Parameters**

        - `a, b` (int): The numbers, both whole. Neither is changed.
        - `**options`: More.

        **Examples**

        Like so:

        ```pycon
        >>> add(1, 2)
        3
        ```""")
    assert entries("Raster") == [("Raster", "")]
