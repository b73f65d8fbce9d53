"""After `hydrogrid compile`, no command compiles."""

import ast

import pytest

from hydrogrid import catalogue
from hydrogrid.compiled import recorded
from hydrogrid.compiled.digests import PACKAGE, read_sources
from hydrogrid.compiled.numba_types import parse_signature, signature_of
from tests.compiled.recording import SORTS, Recorder, run_cases

ONLY_FOR_GRAPHS = tuple(
    f"hydrogrid.graph.{name}"
    for name in (
        "components.connected.",
        "components.parts._number_cells",
        "mst.pruning.",
        "paths.breadth.",
        "paths.stacks.",
        "skeleton.cell_lists.",
        "tours.",
    )
)
"""How the names begin of kernels that only the functions of `hydrogrid.graph` call."""


@pytest.mark.parametrize("command", catalogue.COMMANDS)
def test_a_command_calls_only_recorded_signatures(command, tmp_path):
    recorder = Recorder()
    run_cases(recorder, tmp_path, SORTS[0], [command])
    unknown = recorder.signatures() - set(recorded.all_signatures())
    assert not unknown, f"Run `python -m tests.compiled.recording {command}`."


def test_every_kernel_is_recorded_or_called_by_another():
    kernels, called = set(), set()
    for module, source in read_sources(PACKAGE).items():
        for node in ast.parse(source).body if b"@kernel" in source else ():
            marks = set(map(ast.unparse, getattr(node, "decorator_list", ())))
            if "kernel" in marks:
                kernels.add(f"{module}.{node.name}")
            if marks & {"kernel", "inline"}:
                calls = (call.func for call in ast.walk(node) if isinstance(call, ast.Call))
                called |= {ast.unparse(function).rpartition(".")[2] for function in calls}
    known = {line.partition("(")[0] for line in recorded.all_signatures()}
    assert known <= kernels, "Run `python -m tests.compiled.recording`."
    unreached = {name for name in kernels - known if name.rpartition(".")[2] not in called}
    missing = {name for name in unreached if not name.startswith(ONLY_FOR_GRAPHS)}
    assert not missing, "Add a case that calls each, and record its command."


def test_every_recorded_signature_fits_its_kernel_and_reads_back_as_itself():
    for line in recorded.all_signatures():
        kernel, arguments = parse_signature(line)
        assert signature_of(kernel.py_func, arguments) == line
        assert len(arguments) == kernel.py_func.__code__.co_argcount, line


@pytest.mark.parametrize(
    ("method", "kernel"), [("d8", "._steepest("), ("dinf", "._steepest_facets(")]
)
def test_the_options_decide_which_kernels_are_expected(method, kernel):
    first = next(line for line in recorded.all_signatures() if "_blank(float32" in line)
    facts = recorded.facts_of({"method": method, "dtype": "float32", "clusters": False})
    likely = "\n".join(recorded.likely_signatures("flow", facts, first))
    assert kernel in likely and ("_steepest_facets" in likely) == (method == "dinf")
    assert ".flood(float32" in likely and "flat_exchange" not in likely
    assert recorded.likely_signatures("flow", facts, "hydrogrid.new.kernel()") == []
