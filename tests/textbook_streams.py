"""Walks from each cell down its directions, one step at a time, on top of `tests.textbook`."""

import numpy as np

from tests.textbook import receivers


def paths(codes):
    """{valid cell: itself and every cell below it, in order}."""
    receiver, found = receivers(codes), {}
    for cell in receiver:
        found[cell] = path = [cell]
        while receiver[path[-1]]:
            path.append(receiver[path[-1]])
    return found


def with_downstream(codes, marked):
    """True on the valid marked cells, and on all below them."""
    streams = np.zeros(codes.shape, bool)
    for cell, path in paths(codes).items():
        streams[tuple(np.array(path).T)] |= marked[cell]
    return streams


def first_stream_cells(codes, streams):
    """{cell: the first stream cell on its way}, for the cells that reach one."""
    found = {cell: [on for on in path if streams[on]] for cell, path in paths(codes).items()}
    return {cell: reached[0] for cell, reached in found.items() if reached}
