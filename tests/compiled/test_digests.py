"""No kernel runs machine code that was built from other source."""

import os
import shutil
import subprocess
import sys

import pytest

from hydrogrid.compiled.cache_folders import kept_package_digest
from hydrogrid.compiled.digests import PACKAGE, module_digests, package_digest

PLAIN = {
    "top.__init__": b"",
    "top.parts.__init__": b"from .tables import STEP",
    "top.parts.tables": b"from ..constants import STEP",
    "top.parts.unused": b"",
    "top.constants": b"STEP = 1",
}


@pytest.mark.parametrize(
    "statement",
    [
        "from top.constants import STEP",
        "from top.parts import STEP",
        "from top.parts import (\n    tables as t,  # )\n)",
        "from top.parts.tables import *",
        "from . import STEP",
        "from . import tables",
        "from .tables import STEP",
        "from ..constants import STEP",
        "import os, top.parts.tables as tables",
        "try:\n    from top import constants\nfinally:\n    pass",
        "try:\n    import other\nexcept ImportError:\n    from top import constants",
        "X = 1\n\n\ndef f():\n    from top import (\n\n        constants,\n    )\n\n\nY = 2",
        "if False:\n    pass\nelse:\n    from top import constants",
    ],
)
def test_a_digest_follows_every_form_of_import_and_nothing_else(statement):
    sources = PLAIN | {"top.parts.kernels": statement.encode()}
    before = module_digests(sources)["top.parts.kernels"]
    assert module_digests(sources | {"top.constants": b"STEP = 2"})["top.parts.kernels"] != before
    assert module_digests(sources | {"top.parts.unused": b"X = 2"})["top.parts.kernels"] == before


def test_a_cached_kernel_is_rebuilt_when_a_constant_changes_behind_a_re_export(tmp_path):
    package = tmp_path / "hydrogrid"
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "trial").mkdir()
    (package / "trial" / "__init__.py").write_text("from .constants import STEP")
    (package / "trial" / "kernels.py").write_text(
        "from hydrogrid.compiled.jit import kernel\nfrom . import STEP\n"
        "@kernel\ndef step():\n    return STEP\n"
    )
    script = (
        "from hydrogrid.trial.kernels import step\n"
        "print(step(), len(step.dispatcher.stats.cache_misses))"
    )
    env = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    for value, expected in [(1, "1 1"), (1, "1 0"), (2, "2 1")]:
        (package / "trial" / "constants.py").write_text(f"STEP = {value}")
        command = [sys.executable, "-B", "-c", script]
        assert (
            subprocess.check_output(command, env=env, cwd=tmp_path, text=True).strip() == expected
        )
    assert len(list((tmp_path / "cache").glob("*/*/*"))) == 1


def test_the_digest_of_the_package_is_the_same_from_the_cache():
    assert kept_package_digest() == package_digest()
