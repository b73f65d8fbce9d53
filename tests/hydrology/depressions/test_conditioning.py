import re

import numpy as np
import pytest
import shapely

import hydrogrid
from hydrogrid.hydrology.depressions import breaching, channels
from hydrogrid.hydrology.depressions.fill import fill
from hydrogrid.jobs.inputs import conditioning
from hydrogrid.store.grid import Box
from tests import textbook
from tests import textbook_conditioning as book
from tests.rasters import UTM
from tests.terrains import TERRAINS, with_nodata

WITH_VOIDS = ["noise_with_nodata", "flats_with_nodata", "invalid_blocks"]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(breaching, "LEAST_BLOCK", 4)
    monkeypatch.setattr(breaching, "FIRST_REACH", 2)


def check(z, expected, **options):
    filled, codes = expected
    for side, dtype in ((4, "f8"), (8, "f4")):
        result = hydrogrid.flow(z.astype(dtype), cluster_size=side, **UTM, **options)
        np.testing.assert_array_equal(result.filled, np.where(np.isnan(z), np.nan, filled))
        np.testing.assert_array_equal(result.direction, codes)
        np.testing.assert_array_equal(result.accumulation, textbook.accumulate(codes))


def straight_lines(rng, shape):
    """Along a row, a column and a diagonal, and the cells under them."""
    under, lines = np.zeros(shape, bool), []
    for step in ((0, 1), (1, 0), (1, 1)):
        cells = rng.integers(shape) + np.arange(12)[:, None] * step
        under[tuple(cells[(cells < shape).all(axis=1)].T)] = True
        ends = [UTM["transform"] * (col + 0.5, row + 0.5) for row, col in cells[[0, -1]]]
        lines.append(shapely.LineString(ends))
    return lines, under


@pytest.mark.parametrize("name", TERRAINS)
def test_sinks_equal_the_textbook(name):
    rng = np.random.default_rng(1)
    z = TERRAINS[name](rng)
    sinks = rng.random(z.shape) < 0.02
    check(z, book.condition(z, sinks), sinks=sinks.astype(np.uint8))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", WITH_VOIDS)
def test_bridged_voids_equal_the_textbook(name, seed):
    z = TERRAINS[name](np.random.default_rng(seed))
    check(z, book.condition(z, bridge=True), voids="bridge")


@pytest.mark.parametrize("name", ["few_levels", "terraces", "invalid_blocks", "one_row"])
def test_burning_equals_the_textbook(name):
    rng = np.random.default_rng(2)
    z = TERRAINS[name](rng)
    lines, under = straight_lines(rng, z.shape)
    check(z, book.condition(z, lowered=1.5 * under), burn=lines, burn_depth=1.5)


@pytest.mark.parametrize("name", TERRAINS)
def test_breaching_equals_the_textbook(name):
    for seed, steps in enumerate((1, 2, 3, 6)):
        z = TERRAINS[name](np.random.default_rng(seed))
        expected = book.fill(book.breach(z, steps, z > np.inf), z > np.inf)
        for side in (4, 8, 64):
            filled = hydrogrid.fill(z, breach=steps, cluster_size=side)
            np.testing.assert_array_equal(filled, expected)


@pytest.mark.parametrize("backward_work", [0, 10**9], ids=["from the ends", "from the pits"])
@pytest.mark.parametrize("name", ["noise", "few_levels", "terraces", "nested_lakes", "spiral"])
def test_long_channels_are_the_same_in_both_directions(name, backward_work, monkeypatch):
    surfaces = []
    monkeypatch.setattr(channels, "BACKWARD_WORK", backward_work)
    monkeypatch.setattr(
        conditioning, "fill", lambda *given: surfaces.append(given[1]) or fill(*given)
    )
    for seed, steps in enumerate((5, 11, 10**6)):
        z = TERRAINS[name](np.random.default_rng(seed))[:24, :24]
        hydrogrid.fill(z, breach=steps, cluster_size=4 << seed % 2)
        cut = surfaces.pop().window(Box(0, 0, *z.shape))
        np.testing.assert_array_equal(cut, book.breach(z, steps, z > np.inf))


def test_a_search_that_outgrows_the_budget_names_the_steps_that_fit(monkeypatch):
    monkeypatch.setattr(breaching, "RESERVED_REACH", 2)
    monkeypatch.setattr(breaching, "SEARCH_BYTES", 2**18)
    bowl = np.hypot(*np.indices((61, 61)) - 30)
    with pytest.raises(hydrogrid.BudgetError, match="row 30, column 30") as refusal:
        hydrogrid.fill(bowl, breach=1000, cluster_size=4, memory="200M")
    steps = int(re.search(r"--breach (\d+)", str(refusal.value))[1])
    assert hydrogrid.fill(bowl, breach=steps, cluster_size=4, memory="200M").read()[30, 30] == 30
    assert hydrogrid.fill(bowl, breach=1000, cluster_size=4, memory="3G").read()[30, 30] == 0


@pytest.mark.parametrize("seed", range(6))
def test_all_options_together_equal_the_textbook(seed):
    rng = np.random.default_rng(seed)
    z = with_nodata(rng, np.round(TERRAINS[["noise", "nested_lakes"][seed % 2]](rng)), 0.03)
    sinks, (lines, under) = rng.random(z.shape) < 0.01, straight_lines(rng, z.shape)
    expected = book.condition(z, sinks & ~np.isnan(z), True, 2.25 * under, seed + 1)
    options = {"voids": "bridge", "burn": lines, "burn_depth": 2.25, "breach": seed + 1}
    check(z, expected, sinks=np.where(np.isnan(z), 0, sinks), **options)


@pytest.mark.parametrize("name", [*WITH_VOIDS, "noise"])
def test_only_enclosed_voids_get_a_notice(name, caplog):
    for seed in range(3):
        z = TERRAINS[name](np.random.default_rng(seed))
        enclosed = book.enclosed_voids(z)
        for dem, voids, first in (
            (z, "drain", np.argwhere(enclosed)[:1]),
            (z, "bridge", []),
            (np.where(enclosed, 0, z), "drain", []),
        ):
            caplog.clear()
            hydrogrid.fill(dem, voids=voids, cluster_size=4 << seed % 2)
            said = [message for message in caplog.messages if "--voids bridge" in message]
            assert len(said) == len(first)
            for message in said:  # which of the voids it names is tested with their areas
                assert enclosed[
                    tuple(map(int, re.search(r"row (\d+), column (\d+)", message).groups()))
                ]


@pytest.mark.parametrize("method", ["dinf", "mfd"])
def test_dispersed_water_leaves_only_at_the_edge_and_at_sinks(method):
    rng = np.random.default_rng(4)
    z = TERRAINS["invalid_blocks"](rng)
    sinks = (rng.random(z.shape) < 0.01) & (~np.isnan(z) | book.enclosed_voids(z))
    _, codes = book.condition(z, sinks, bridge=True, most=2)
    options = {"sinks": sinks.astype("u1"), "voids": "bridge", "breach": 2, "cluster_size": 4}
    result = hydrogrid.flow(z, method=method, **options, **UTM)
    leaving = result.direction.read() == (-1 if method == "dinf" else 0)
    np.testing.assert_array_equal(leaving, codes == 0)
    assert result.accumulation.read()[leaving].sum() == pytest.approx((codes != 255).sum())
