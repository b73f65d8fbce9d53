import json

import numpy as np
import pytest

import hydrogrid
from hydrogrid.cli import run
from hydrogrid.sizes import format_size
from tests.rasters import hills, write


@pytest.fixture
def dem(tmp_path):
    return write(tmp_path / "dem.tif", hills(300, 400))


@pytest.mark.parametrize("method", ["d8", "dinf", "mfd"])
def test_the_plan_is_that_of_flow_with_the_same_method(dem, method):
    facts = hydrogrid.info(dem, method=method)
    with pytest.raises(hydrogrid.BudgetError, match=format_size(facts["memory_bytes"])):
        hydrogrid.flow(dem, dem.with_name("out"), method=method, memory="1M")
    small = hills(6, 7)
    written = sum(np.asarray(raster).nbytes for raster in hydrogrid.flow(small, method=method))
    assert hydrogrid.info(small, method=method)["output_bytes"] == written


def test_methods_that_share_water_need_more_scratch_than_the_default(dem):
    default, d8, dinf, mfd = (
        hydrogrid.info(dem, **options)
        for options in ({}, {"method": "d8"}, {"method": "dinf"}, {"method": "mfd"})
    )
    assert default == d8
    assert d8["scratch_bytes"] < min(dinf["scratch_bytes"], mfd["scratch_bytes"])
    with pytest.raises(hydrogrid.OptionError, match="Unknown method 'd4'"):
        hydrogrid.info(dem, method="d4")


def test_the_command_says_which_method_it_planned_for(dem, capsys):
    def printed(*flags):
        assert run(["info", str(dem), *flags]) == 0
        return capsys.readouterr().out

    assert " for flow\n" in printed()
    assert " for flow --method mfd\n" in printed("--method", "mfd")
    scratch = json.loads(printed("--method", "mfd", "--json"))["scratch_bytes"]
    assert scratch == hydrogrid.info(dem, method="mfd")["scratch_bytes"]
