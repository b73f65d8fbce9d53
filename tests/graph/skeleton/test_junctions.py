"""Junctions against their definition, cell by cell."""

import tracemalloc
from itertools import accumulate, product

import pytest

from hydrogrid.graph.skeleton.junctions import junction
from hydrogrid.store.grid import Grid

STEPS = [(0, 1), (1, 1), (1, 0), (1, -1)]


def boundary(grid, cluster):
    top, left, height, width = grid.box(cluster)
    inside = set(product(range(top, top + height), range(left, left + width)))
    others = set(product(range(grid.rows), range(grid.cols))) - inside
    around = list(product((-1, 0, 1), repeat=2))
    return sorted((r, c) for r, c in inside if any((r + y, c + x) in others for y, x in around))


@pytest.mark.parametrize("side", [1, 2, 4])
@pytest.mark.parametrize("shape", list(product([1, 2, 5, 8, 9, 18], repeat=2)))
def test_nodes_kept_nodes_and_seams(shape, side):
    grid = Grid(*shape, side)
    for parent in range(grid.parent.count):
        found = junction(grid, parent)
        quadrants = [boundary(grid, child) for child in grid.children(parent)]
        cells = [cell for quadrant in quadrants for cell in quadrant]
        assert [found.cell(node) for node in range(found.size)] == cells
        assert found.starts.tolist() == [0, *accumulate(map(len, quadrants))]
        assert [cells[node] for node in found.kept] == boundary(grid.parent, parent)
        owner = {cell: number for number, quadrant in enumerate(quadrants) for cell in quadrant}
        seams = [
            (k, (row, col), (row + down, col + across))
            for k, (down, across) in enumerate(STEPS)
            for (row, col), own in owner.items()
            if owner.get((row + down, col + across), own) != own
        ]
        edges = zip(found.directions, found.tails, found.heads, strict=True)
        assert [(k, cells[tail], cells[head]) for k, tail, head in edges] == seams


@pytest.mark.parametrize("shape", [(2**31, 4), (4, 2**31)])
def test_a_long_thin_raster_costs_only_its_short_side(shape):
    grid = Grid(*shape, 2**30)
    junction(Grid(8, 8, 4), 0)
    tracemalloc.start()
    found = junction(grid, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found.size, len(found.tails), len(found.kept)) == (8, 10, 0) and peak < 10**5
