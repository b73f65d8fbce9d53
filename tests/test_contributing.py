import doctest
import re
import sys
from pathlib import Path
from types import ModuleType

import hydrogrid
from generate.declarations import Declared, check

PAGE = Path(__file__).parent.parent / "CONTRIBUTING.md"


def test_the_command_of_the_walk_is_well_declared_and_passes_its_own_tests(monkeypatch):
    modules = []
    for path, source in re.findall(r"```python\n# (\S+)\.py\n(.*?)```", PAGE.read_text(), re.S):
        modules.append(ModuleType(path.replace("/", ".")))
        monkeypatch.setitem(sys.modules, modules[-1].__name__, modules[-1])
        exec(source, vars(modules[-1]))
    _, job, test, cases = modules
    command = job.drop.declaration
    check(Declared("drop", job.drop, command, command.parameters(job.drop)))
    monkeypatch.setattr(hydrogrid, "drop", job.drop, raising=False)
    assert doctest.testmod(job, verbose=False) == (0, 2)
    test.test_drops_are_those_of_a_minimum_filter_across_seams()
    assert list(cases.BUDGET) == [line.split()[0] for _, line in cases.QGIS] == ["drop"]
