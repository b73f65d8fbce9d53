"""What worked with the released commit still does, on the files that it wrote."""

import inspect
import json
import shutil

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from tests.released import program

RELEASED = dict(np.load(program.HERE / "results.npz"))
INTERFACE = json.loads(str(RELEASED.pop("interface")))


def test_every_name_keyword_default_and_flag_is_still_there():
    assert len(INTERFACE) > 500
    now = set(program.interface())
    # A keyword that had to be given may since have become optional.
    now |= {line.replace("=None)", f"={inspect.Parameter.empty!r})") for line in now}
    assert not set(INTERFACE) - now


def test_a_program_gives_the_same_results_from_its_store_and_flow_folders(
    tmp_path, monkeypatch, caplog
):
    shutil.copytree(program.HERE / "stored", tmp_path, dirs_exist_ok=True)
    for accumulation in tmp_path.glob("*/accumulation.tif"):
        accumulation.touch()  # a checkout may leave it older than its directions, and so unused
    monkeypatch.chdir(tmp_path)
    found = program.results()
    assert found.keys() == RELEASED.keys()
    for name, released in RELEASED.items():
        now = found[name]
        if name in ("rivers.gpkg names", "rivers.gpkg columns"):  # new columns come last
            now = now[: len(released)]
        if name == "watershed.csv rows":
            now = now[:, : released.shape[1]]
        assert (now.dtype, now.shape) == (released.dtype, released.shape), name
        if name.startswith(("slope", "twi")):  # the release had these wrong at the rim and voids
            assert_array_equal(np.isnan(now), np.isnan(released), name)
            inner = ndimage.binary_erosion(~np.isnan(released), np.ones((3, 3)))
            now, released = now[inner], released[inner]
        if released.dtype.kind == "f":  # another processor may round the last digit otherwise
            assert_allclose(now, released, 2 * np.finfo(released.dtype).resolution, err_msg=name)
        else:
            assert_array_equal(now, released, name)
    lacking = [message for message in caplog.messages if "has no unburned.tif" in message]
    assert len(lacking) == 3 and all(message.startswith("burned ") for message in lacking)
