"""The boundary's numbering, in each of its forms, against its definition."""

from itertools import product

import numpy as np
import pytest

from hydrogrid.store.boundary import BoundaryShape, cell_of, enclosed, in_halo, number_of


@pytest.mark.parametrize(("height", "width"), list(product([1, 2, 3, 5], repeat=2)))
def test_cells_on_sides_with_neighbours_are_numbered_row_by_row(height, width):
    for north, south, west, east in product([False, True], repeat=4):
        shape = BoundaryShape(height, width, north, south, west, east)
        rows = {0} if north else set(), {height - 1} if south else set()
        cols = {0} if west else set(), {width - 1} if east else set()
        cells = [
            (row, col)
            for row, col in product(range(height), range(width))
            if row in set.union(*rows) or col in set.union(*cols)
        ]
        assert [divmod(cell, width) for cell in shape.cells.tolist()] == cells
        assert [cell_of(shape, number) for number in range(len(cells))] == cells
        assert [number_of(shape, *cell) for cell in cells] == list(range(len(cells)))
        assert number_of(shape, height, 0) == len(cells)


def test_the_cells_that_face_a_neighbour():
    shape = enclosed(3, 4)
    assert shape.facing(-1, 0).tolist() == [[0, 1, 2, 3]]
    assert shape.facing(0, 1).tolist() == [[3], [5], [9]]
    assert shape.facing(1, -1).tolist() == [[6]]


def test_a_cell_is_found_again_within_its_halo():
    cells = np.arange(15)
    padded = np.pad(cells.reshape(3, 5), 1, constant_values=-1)
    assert padded.ravel()[in_halo(cells, 5)].tolist() == cells.tolist()
