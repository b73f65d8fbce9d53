"""Cached kernels run without numba, and give what they give with it."""

import pickle
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from hydrogrid.compiled import loading, machine_code
from hydrogrid.compiled.signatures import kinds_of, signature_of_call
from hydrogrid.raster import encodings

KEYS = "hydrogrid.raster.encodings._keys(int16[1, C])"
alone = pytest.mark.skipif(not loading._IS_TESTED, reason="numba loads the kernels on this system")


def printed_once_cached(script, folder):
    for _ in range(2):
        command = [sys.executable, "-c", textwrap.dedent(script)]
        printed = subprocess.check_output(command, text=True, cwd=folder, timeout=900)
    return printed.split()


@alone
def test_a_cached_kernel_needs_no_numba_and_a_later_import_of_it_works(tmp_path):
    script = """
        import sys, numpy as np
        from hydrogrid.raster.encodings import _keys
        values = np.array([2, 0, 128], np.int16)
        keys = _keys(values)
        print([name for name in sys.modules if name.startswith("numba")], np.ptp(keys))
        import numba
        print(numba.njit(lambda n: np.arange(n))(5).sum(), (_keys(values) == keys).all())
        del keys
        try:
            numba.njit(lambda n: np.empty(n))(-1)
        except ValueError as error:
            print(str(error).split()[0])
    """
    assert printed_once_cached(script, tmp_path) == ["[]", "128", "10", "True", "negative"]


@alone
def test_code_that_needs_an_unknown_symbol_is_left_to_numba():
    encodings._keys(np.zeros(1, np.int16))
    code = machine_code.read(KEYS)
    assert "NRT_adapt_ndarray_from_python" in code.imports
    assert loading._linker.function("other()", code._replace(imports=["in_no_library"])) is None


@pytest.mark.parametrize(
    "value", [np.ma.zeros(2), np.zeros(2, ">i2"), np.zeros(2, "i2,f4"), "text", [1]], ids=repr
)
def test_only_numba_tells_the_type_of_an_unusual_argument(value):
    assert signature_of_call(encodings._keys.py_func, kinds_of((value,))) is None


def test_arguments_that_numba_tells_apart_differ_in_kind():
    whole = np.zeros((4, 4), np.int32)
    frozen = np.frombuffer(bytes(64), np.int32).reshape(4, 4)
    values = [whole, whole.T, whole[:, ::2], whole[0], frozen, whole.view(np.uint32)]
    values += [1, True, 1.0, np.int32(1), np.float32(1), None, (1,), (1, 1), (1.0,), ((1,),)]
    assert len({kinds_of((value,)) for value in values}) == len(values)


def test_a_kernel_is_pickled_by_its_name():
    assert pickle.loads(pickle.dumps(encodings._keys)) is encodings._keys
