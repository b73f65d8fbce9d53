"""`length --to-stream` and `length --weights`."""

from itertools import accumulate, pairwise

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose
from rasterio.transform import from_origin

import hydrogrid
from hydrogrid.cli import run
from tests import textbook, textbook_rivers
from tests.jobs.commands.test_rivers import DEGREES, OBLONG, random_forest, spacing
from tests.rasters import UTM, everything_in, read, write
from tests.textbook_streams import paths, with_downstream

EASTWARD = np.array([[6.0, 5, 4, 3, 2, 1]] * 2)


def walked(codes, place, weights, streams):
    """The sums of weighted steps upstream, downstream and to the streams."""
    dx, dy, _, _ = spacing(codes.shape, place)
    up, down, to_stream = np.full((3, *codes.shape), np.nan)
    for cell, path in paths(codes).items():
        steps = [textbook_rivers.step(a, b, dx, dy) * weights[a] for a, b in pairwise(path)]
        for reached, total in zip(path, accumulate(steps, initial=0.0), strict=True):
            up[reached], down[cell] = np.fmax(up[reached], total), total
            if streams[reached] and np.isnan(to_stream[cell]):
                to_stream[cell] = total
    return {"upstream": up, "downstream": down, "to_stream": to_stream}


@pytest.mark.parametrize("side", [4, 8])
@pytest.mark.parametrize("place", [OBLONG, DEGREES])
@pytest.mark.parametrize("winding", [False, True])
def test_lengths_equal_a_walk(side, place, winding):
    rng, shape = np.random.default_rng(side), (19, 26)
    z = np.where(rng.random(shape) < 0.03, np.nan, rng.integers(0, 4, shape))
    codes = random_forest(rng, shape) if winding else textbook.directions(textbook.fill(z))
    given = {"direction": codes, "cluster_size": side} | place
    weights = rng.choice([0, np.nan, 0.1, 3, 50], shape).astype(np.float32)
    marks = rng.random(shape) < 0.02

    plain = walked(codes, place, np.ones(shape), textbook.accumulate(codes) >= 9)["to_stream"]
    found = hydrogrid.flow_length(to_stream=True, threshold=9, **given)
    assert_allclose(found.read(), plain, rtol=1e-12)
    counted = np.nan_to_num(weights).astype(np.float64)
    for way, expected in walked(codes, place, counted, with_downstream(codes, marks)).items():
        options = {way: True, "streams": marks if way == "to_stream" else None}
        found = hydrogrid.flow_length(weights=weights, **options, **given)
        assert_allclose(found.read(), expected, rtol=1e-12)


def test_steps_without_a_weight_are_counted_aloud(caplog):
    weights = np.full(EASTWARD.shape, 2.0)
    weights[:, -1] = np.nan  # where water leaves, and no step starts
    hydrogrid.flow_length(EASTWARD, downstream=True, weights=weights, **UTM)
    assert "no value" not in caplog.text
    weights[0, 2] = np.nan
    found = hydrogrid.flow_length(EASTWARD, downstream=True, weights=weights, **UTM)
    assert found.read()[:, 0].tolist() == [80, 100]
    assert "no value at 1 of the 10 cells" in caplog.text


def test_resampled_weights_are_the_mean_of_what_is_valid(tmp_path):
    fine = np.tile(np.array([[10, 30], [-1, 50]], np.int16), (2, 6))
    place = from_origin(500000, 5000000, 5, 5)
    path = write(tmp_path / "fine.tif", fine, scale=0.1, nodata=-1, transform=place)
    found = hydrogrid.flow_length(EASTWARD, upstream=True, weights=path, resample=True, **UTM)
    assert_allclose(found.read(), [30 * np.arange(6)] * 2, rtol=1e-12)


@pytest.mark.parametrize(
    ("own", "units"),
    [("s/m", "s"), ("min m-1", "min"), ("s per metre", "s"), ("s/mm", "s/mm m"), ("", "weight m")],
)
def test_the_band_says_what_it_holds(tmp_path, own, units):
    with rasterio.open(weights := write(tmp_path / "w.tif", EASTWARD), "r+") as dataset:
        dataset.units = [own]
    for name, given, expected in (
        ("plain.tif", None, ("m", "Flow length to stream")),
        ("weighted.tif", weights, (units, "Weighted flow length to stream")),
    ):
        options = {"to_stream": True, "threshold": 4, "weights": given} | UTM
        hydrogrid.flow_length(EASTWARD, tmp_path / name, **options)
        with rasterio.open(tmp_path / name) as dataset:
            assert (*dataset.units, *dataset.descriptions) == expected


@pytest.mark.parametrize(("own", "doubted"), [("m/s", True), ("m s-1", True), ("s/m", False)])
def test_a_speed_as_a_weight_gets_a_notice(tmp_path, caplog, own, doubted):
    with rasterio.open(weights := write(tmp_path / "w.tif", EASTWARD), "r+") as dataset:
        dataset.units = [own]
    hydrogrid.flow_length(EASTWARD, upstream=True, weights=weights, **UTM)
    assert ("1 / speed" in caplog.text) == doubted


def test_mistakes_are_refused(tmp_path, capsys):
    dem, negative = write(tmp_path / "dem.tif", EASTWARD), write(tmp_path / "n.tif", EASTWARD - 2)
    empty = write(tmp_path / "empty.tif", EASTWARD * np.nan)
    other, before = write(tmp_path / "other.tif", np.ones((5, 5))), everything_in(tmp_path)
    for message, arguments in {
        "one of --upstream": ["--downstream", "--to-stream", "--threshold", 2],
        "either by --threshold T": ["--to-stream"],
        "in place of --downstream": ["--downstream", "--threshold", 2],
        "negative weight, -1 at row 0, column 5": ["--upstream", "--weights", negative],
        "no valid value": ["--upstream", "--weights", empty],
        "Give --resample": ["--upstream", "--weights", other],
        "Give those too": ["--upstream", "--weights-band", 2],
    }.items():
        assert run(list(map(str, ["length", dem, *arguments, "-o", tmp_path / "o.tif"]))) == 1
        assert message in capsys.readouterr().err
    assert everything_in(tmp_path) == before


def test_distance_to_streams_agrees_with_taudem(reference):
    given = {"direction": reference / "taudem/enop.tif", "encoding": "taudem", "cluster_size": 64}
    ours = hydrogrid.flow_length(to_stream=True, streams=reference / "taudem/enosrc.tif", **given)
    theirs = read(reference / "taudem/enodist.tif", masked=True)
    assert theirs.count() > 100_000
    assert_allclose(ours.read()[~theirs.mask], theirs.compressed(), rtol=2e-6)
