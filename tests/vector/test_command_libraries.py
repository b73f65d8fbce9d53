"""The command loads the vector libraries without those for data frames."""

import subprocess
import sys

SCRIPT = """
import sys
from hydrogrid.vector.access import do_without_data_frames, vector_library
do_without_data_frames()
vector_library("pyogrio")
assert "pandas" not in sys.modules
import pandas
"""


def test_pyogrio_loads_without_pandas_which_can_still_be_imported_later():
    subprocess.run([sys.executable, "-c", SCRIPT], check=True)
