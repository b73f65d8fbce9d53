"""The public docstrings, and the page that leads from the paper to the code."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

from hydrogrid import graph

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs/internals/paper.md"
OPTIONS = ["memory", "workers", "scratch", "cluster_size", "quiet", "stats", "scheduler"]
PUBLIC = [getattr(graph, name) for name in graph.__all__]
PUBLIC += [graph.GridGraph.from_weights, graph.GridGraph.from_edges]


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_help_shows_every_parameter_what_comes_back_and_an_example(public):
    _, *parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(public), flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    names = list(inspect.signature(public).parameters)
    expected = names[:-1] + OPTIONS if "options" in names else names
    assert re.findall(r"^(\w+) : ", sections["Parameters"], re.MULTILINE) == expected
    assert ">>> " in sections["Examples"]
    assert inspect.isclass(public) or "Returns" in sections


def test_importing_the_package_loads_no_algorithm():
    code = "import sys, hydrogrid.graph; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not [name for name in loaded if name.startswith(("hydrogrid.graph.", "numba"))]


def paths_on_the_page():
    return set(re.findall(r"`((?:hydrogrid|tests)/[^`]*)`", PAGE.read_text(encoding="utf-8")))


def test_every_path_on_the_page_exists():
    assert paths_on_the_page()
    assert not [path for path in paths_on_the_page() if not (ROOT / path).exists()]


def test_the_page_names_every_module_of_the_papers_sections():
    modules = (ROOT / "hydrogrid/graph").glob("*/[!_]*.py")
    assert not {path.relative_to(ROOT).as_posix() for path in modules} - paths_on_the_page()
