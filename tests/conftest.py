import logging
import os
from pathlib import Path

import hypothesis
import pytest

# The same inputs in every run, unless HYDROGRID_FUZZ asks for that many random ones a test.
_LONG_RUN = int(os.environ.get("HYDROGRID_FUZZ", 0))
hypothesis.settings.register_profile(
    "hydrogrid",
    max_examples=_LONG_RUN or 150,
    derandomize=not _LONG_RUN,
    database=None,
    deadline=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("hydrogrid")

# Which test meets a cold kernel cache is chance, and must not change the notices that it sees.
logging.getLogger("hydrogrid").addFilter(lambda said: "Compiling kernels" not in said.getMessage())
os.environ.setdefault("HYDROGRID_COMPILERS", "0")  # the tests keep every core busy by themselves


@pytest.fixture
def reference():
    """The folder of real DEMs and TauDEM's results."""
    folder = os.environ.get("HYDROGRID_REFERENCE_DATA")
    if not folder:
        pytest.skip("HYDROGRID_REFERENCE_DATA is not set")
    return Path(folder)
