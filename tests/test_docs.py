"""The README and the manual say what the product does. `manual.py` runs their examples."""

import re
import sys

import pytest

from tests import manual
from tests.manual import BLOCK, CHECKOUT, GUIDE, IMAGES, NOT_RUN, PICTURE, README, run_page

TEXTS = {page: page.read_text(encoding="utf-8") for page in manual.PAGES}
WITH_EXAMPLES = [page for page, text in TEXTS.items() if manual.has_examples(text)]
SCREENSHOT = "qgis.jpg"
unix_shell = pytest.mark.skipif(
    sys.platform == "win32", reason="the examples use cat, head and ls, and print Unix's paths"
)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(CHECKOUT)))


@unix_shell
@each(WITH_EXAMPLES)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path):
    assert run_page(TEXTS[page], tmp_path) == TEXTS[page], "See python -m tests.manual"
    if page in GUIDE:
        for name in set(PICTURE.findall(TEXTS[page])) - {SCREENSHOT}:
            assert manual.drawn(name, tmp_path).exists(), f"No example draws {name}"


@unix_shell
@pytest.mark.parametrize(
    "example",
    [
        "```console\n$ hydrogrid info sample_dems/nowhere.tif\n```",
        "```console\n$ head -n 1 sample_dems/gauges.csv\nsite,x,y\n```",
        "```pycon\n>>> 1 / 4\n0.250001\n```",
    ],
)
def test_an_example_that_prints_something_else_is_caught(example, tmp_path):
    assert run_page(example, tmp_path) != example


@each(GUIDE)
def test_a_guide_page_opens_with_a_command_its_output_and_a_picture(page):
    opening = TEXTS[page].partition("\n## ")[0]
    block = BLOCK.search(opening)
    assert block and block[1] in ("console", "pycon")
    assert [line for line in block[2].splitlines() if not line.startswith(("$", ">>>", "...", " "))]
    assert PICTURE.search(opening, block.end())


@each([README, *GUIDE])
def test_no_command_line_escapes_the_tests(page):
    for language, text in BLOCK.findall(TEXTS[page]):
        in_qgis_window = page.stem == "qgis" and language == "py"
        assert in_qgis_window or language in ("console", "pycon", "python", "sh")
        if language == "sh":
            assert set(text.splitlines()) <= set(NOT_RUN)
    assert not re.findall(r"^(?: {4}|\t|\s*```).*", BLOCK.sub("", TEXTS[page]), re.MULTILINE)


def test_every_line_that_is_excused_is_still_shown():
    for line in NOT_RUN:
        assert any(f"\n{line}\n" in TEXTS[page] for page in [README, *GUIDE])


def test_pages_can_be_followed_one_after_another_in_the_same_clone():
    outputs = [set(re.findall(r" -o (\S+)", TEXTS[page])) for page in [README, *GUIDE]]
    assert sum(map(len, outputs)) == len(set().union(*outputs))


def test_every_picture_is_shown_and_small():
    shown = {name for text in TEXTS.values() for name in PICTURE.findall(text)}
    assert shown == {picture.name for picture in IMAGES.iterdir()}
    assert [name for name in shown if (IMAGES / name).stat().st_size > 80_000] == []


@each([README, *(CHECKOUT / folder / "README.md" for folder in ("benchmarks", "sample_dems"))])
def test_links_from_outside_the_site_lead_somewhere(page):
    """MkDocs checks those inside docs/."""
    for path, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
