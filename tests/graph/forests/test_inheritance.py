import numpy as np
import pytest

from hydrogrid.engine.budget import Needs
from hydrogrid.engine.run import Run
from hydrogrid.errors import CycleError
from hydrogrid.graph.forests.forest import UNSEEN, follow
from hydrogrid.graph.forests.inheritance import inherit
from hydrogrid.options import Settings
from hydrogrid.raster.encodings import decode
from hydrogrid.store.grid import Box
from tests import textbook
from tests.terrains import TERRAINS


def inherited(codes, marks, blank, steps, side):
    with Run(codes.shape, Needs(task=64, layers=17), Settings(cluster_size=side)) as run:
        grid = run.engine.grid

        def layer(cells, blank):
            stored = run.engine.layer("given", cells.dtype, blank)
            for cluster in range(grid.count):
                stored.write(cluster, cells[grid.box(cluster).slices])
            return stored

        directions = layer(decode(codes.astype(np.float32), "esri"), 9)
        steps = None if steps is None else layer(steps, 0)
        result = inherit(run.engine, "test", directions, layer(marks, blank), steps)
        return result.window(Box(0, 0, *grid.shape))


@pytest.mark.parametrize("stepping", [False, True])
@pytest.mark.parametrize(("dtype", "blank"), [(np.uint32, 0), (np.float64, np.nan)])
@pytest.mark.parametrize("name", TERRAINS)
def test_each_cell_gets_the_first_mark_downstream(name, dtype, blank, stepping):
    rng = np.random.default_rng(3)
    codes = textbook.directions(textbook.fill(TERRAINS[name](rng)))
    receivers = textbook.receivers(codes)
    marked = (rng.random(codes.shape) < np.where(codes == 0, 0.7, 0.03)) & (codes != 255)
    marks = np.where(marked, rng.integers(1, 1000, codes.shape), blank).astype(dtype)
    steps = rng.integers(0, 9, codes.shape).astype(dtype) * stepping
    expected = np.full(codes.shape, blank, dtype)
    for start in receivers:
        cell, total = start, 0
        while cell is not None and not marked[cell]:
            cell, total = receivers[cell], total + steps[cell]
        if cell is not None:
            expected[start] = marks[cell] + total
    for side in (4, 8, 64):
        got = inherited(codes, marks, blank, steps if stepping else None, side)
        np.testing.assert_array_equal(got, expected, strict=True)


@pytest.mark.parametrize("col", [1, 3, 7])
def test_a_loop_is_found_inside_a_cluster_and_across_seams(col):
    codes = np.zeros((12, 12), np.uint8)
    codes[1, col : col + 2] = 1, 16
    with pytest.raises(CycleError) as caught:
        inherited(codes, np.zeros(codes.shape, np.uint32), 0, None, 4)
    assert caught.value.cell in [(1, col), (1, col + 1)]


@pytest.mark.parametrize("seed", range(20))
def test_jumping_agrees_with_walking_and_names_a_node_on_a_loop(seed):
    rng, nodes = np.random.default_rng(seed), 300
    order = rng.permutation(nodes)
    receivers = np.full(nodes + 1, nodes, np.int32)
    receivers[order[1:]] = order[np.maximum(np.arange(1, nodes) - rng.integers(1, 4, nodes - 1), 0)]
    labels = np.append(np.full(nodes, UNSEEN, np.int32), np.int32(7))
    steps = np.append(rng.integers(0, 9, nodes), 0)
    expected = steps.copy()
    for node in order:
        expected[node] += expected[receivers[node]]
    assert follow(receivers, None, found := labels.copy(), steps) is None
    assert (found == 7).all()
    np.testing.assert_array_equal(steps, expected)

    loop = [order[1 + seed * 5]]
    while loop[-1] != order[0]:
        loop.append(receivers[loop[-1]])
    receivers[order[0]] = loop[0]
    assert follow(receivers, None, labels) in loop
