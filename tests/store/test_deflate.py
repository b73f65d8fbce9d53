import subprocess
import sys

import numpy as np
import pytest

import hydrogrid
from tests.rasters import hills, read, write

WITHOUT_ISAL = """
import sys, zlib
sys.modules["isal"] = None
import hydrogrid
from hydrogrid.store import deflate
assert deflate.compress is zlib.compress
hydrogrid.export("isal.store", "zlib.tif", compress="deflate")
hydrogrid.tile("dem.tif", "zlib.store")
"""


def test_zlib_and_isal_read_each_others_files(tmp_path):
    pytest.importorskip("isal")
    heights = hills(40, 50).astype("f4")
    hydrogrid.tile(write(tmp_path / "dem.tif", heights), tmp_path / "isal.store")
    subprocess.run([sys.executable, "-c", WITHOUT_ISAL], cwd=tmp_path, check=True, timeout=300)
    np.testing.assert_array_equal(read(tmp_path / "zlib.tif"), heights)
    np.testing.assert_array_equal(hydrogrid.Raster(tmp_path / "zlib.store"), heights)
