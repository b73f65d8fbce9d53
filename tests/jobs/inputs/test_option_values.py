from pathlib import Path

import numpy as np
import pytest

from hydrogrid import OptionError
from hydrogrid.jobs.inputs import option_values as values
from hydrogrid.jobs.inputs.option_values import Bounds, Reach


@pytest.mark.parametrize("given", [30, 30.0, "30", " 3e1 ", np.float32(30), np.array(30)])
def test_a_number_in_any_form_is_a_float(given):
    found = values.number_or_raster("--mm", given)
    assert type(found) is float and found == 30


@pytest.mark.parametrize("given", [None, "30.tif", "2020/rain", Path("30"), np.ones((2, 2))])
def test_anything_else_is_left_for_whoever_opens_it(given):
    assert values.number_or_raster("--mm", given) is given


@pytest.mark.parametrize("given", ["0,5", "30mm", "20%", "10, 30", "", "nan", np.inf, True])
def test_what_was_meant_as_a_number_is_not_taken_for_a_missing_file(given):
    with pytest.raises(OptionError, match="--stage must be a table or one finite number"):
        values.number_or_table("--stage", given)


def test_a_file_may_have_a_name_that_looks_like_a_mistyped_number(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("30mm").touch()
    assert values.number_or_raster("--mm", "30mm") == "30mm"


def test_numbers_and_rasters_keep_their_order_and_a_grid_is_one_raster():
    grid = np.ones((2, 3))
    assert values.numbers_or_rasters("--mm", ("100", "a.tif", 5)) == [100, "a.tif", 5]
    assert values.numbers_or_rasters("--mm", np.array([10, 30])) == [10, 30]
    assert [id(each) for each in values.numbers_or_rasters("--mm", grid)] == [id(grid)]
    for nothing in (None, [], [None]):
        with pytest.raises(OptionError, match="one or more"):
            values.numbers_or_rasters("--mm", nothing)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("a.tif", "a dict"),
        ({" ": "a.tif"}, "needs a name"),
        ({"a": None}, "no raster"),
        ({"rain": "a.tif", "Rain": "b.tif"}, "twice"),
    ],
)
def test_each_named_raster_has_a_name_of_its_own(given, words):
    with pytest.raises(OptionError, match=words):
        values.named_rasters("--summarize", given)


def test_bounds_are_four_numbers_in_order_and_the_rest_is_a_vector():
    for given in ("-84.4,-3, -84,2e0", (-84.4, -3, -84, 2), np.array([-84.4, -3, -84, 2])):
        assert values.vector_or_bounds("--zoom", given) == Bounds(-84.4, -3, -84, 2)
    assert values.vector_or_bounds("--zoom", "1,2,3,4.gpkg") == "1,2,3,4.gpkg"
    for given in ("1,2,3", "1,2,3,nan", "1,2,0,4"):
        with pytest.raises(OptionError, match="XMIN,YMIN,XMAX,YMAX"):
            values.vector_or_bounds("--zoom", given)


def test_a_reach_is_whole_cells_or_a_length():
    assert Reach.of("--snap", np.int64(5)) == Reach.of("--snap", "5") == Reach(cells=5)
    assert Reach.of("--snap", "300m") == Reach.of("--snap", "0.3 KM") == Reach(metres=300)
    assert str(Reach.of("--snap", "1000ft")) == "304.8m"
    assert not Reach.of("--snap", 0) and not Reach.of("--snap", "0m")
    for given in (-1, 2.5, "2.5", "-3m", "3 miles", True, None):
        with pytest.raises(OptionError, match="such as 300m"):
            Reach.of("--snap", given)
