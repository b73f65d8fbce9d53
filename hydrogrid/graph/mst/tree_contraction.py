"""Contracting a minimum spanning tree to a boundary, and expanding it (the paper's section 5).

Going up, a cluster or quadrant passes on its `Connections`, and leaves a record of the dead ends
and chains that it removed. Coming down, it is told its `Choices`, and with that record passes
choices to its own quadrants, or marks its cells. Both methods are made of these four steps.
"""

from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.graph.edges import BITS, Edges
from hydrogrid.graph.mst.kruskal import CERTAIN, EdgeList, contract
from hydrogrid.graph.mst.pruning import mark_edges, prune
from hydrogrid.graph.skeleton.contraction import by_quadrant
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.graph.skeleton.ports import leaving, parent_ports, port_numbers, ports
from hydrogrid.store.boundary import outline
from hydrogrid.store.grid import Grid


class Connections(NamedTuple):
    """A tree on the boundary numbers, lightest edge first, and the ports with their weights."""

    tails: Array
    heads: Array
    weights: Array
    port_bits: Array
    port_weights: Array


class Choices(NamedTuple):
    chains: Array
    """For each edge of the contracted tree, whether its chain is whole in the spanning tree."""
    crossing: Array
    """For each boundary cell, the bits of the spanning tree's edges that lead out."""


def contract_cluster(edges: Edges, cluster: int) -> tuple[Arrays, Arrays]:
    """Its connections, and a record: the certain edges' bits, and each chain's heaviest edge."""
    planes, boundary = _planes(edges, cluster), outline(edges.grid, cluster).cells
    bits, undecided, names = prune(planes, boundary)
    joined = contract(len(boundary), undecided, np.arange(len(boundary)))
    weights = np.stack([plane.ravel()[boundary] for plane in planes], axis=1)
    port_bits = np.packbits(weights < np.inf, axis=None, bitorder="little")
    port_bits &= leaving(*np.divmod(boundary, bits.shape[1]), bits.shape)
    connections = Connections(*joined.tree, port_bits, weights[ports(port_bits)])
    return connections, (bits, names[joined.origins])


def contract_junction(junction: Junction, quadrants: list[Arrays]) -> tuple[Arrays, Arrays]:
    """The parent's connections, and a record of what became of the quadrants' edges and seams."""
    tails, heads, weights, port_bits, port_weights = map(list, zip(*quadrants, strict=True))
    bits, by_port = np.concatenate(port_bits), np.concatenate([*port_weights, [np.inf]])
    numbers, k = port_numbers(bits), junction.directions
    seams = np.minimum(by_port[numbers[junction.tails, k]], by_port[numbers[junction.heads, k + 4]])
    starts = junction.starts.tolist()
    edges = EdgeList(
        np.concatenate([*map(np.add, tails, starts), junction.tails]),
        np.concatenate([*map(np.add, heads, starts), junction.heads]),
        np.concatenate([*weights, seams]),
    )
    # An edge stands for its chain only if ties among a quadrant's edges keep falling the same way.
    order = np.argsort(edges.weights, kind="stable")[: np.count_nonzero(edges.weights < np.inf)]
    joined = contract(junction.size, edges, junction.kept, order)
    onward, kept = parent_ports(junction, bits, numbers)
    record = np.cumsum([*map(len, weights)]), joined.fates == CERTAIN, joined.origins
    return Connections(*joined.tree, onward, by_port[kept]), record


def expand_junction(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    """Each quadrant's choices. The root has no parent, and needs none."""
    ends, certain, origins = record
    chosen, crossing = certain.copy(), np.zeros(junction.size, np.uint8)
    if parent is not None:
        chosen[origins], crossing[junction.kept] = parent
    *chains, seams = np.split(chosen, ends)
    k = junction.directions[seams]
    np.bitwise_or.at(crossing, junction.tails[seams], 1 << k)
    np.bitwise_or.at(crossing, junction.heads[seams], 16 << k)
    pairs = zip(chains, by_quadrant(junction, crossing), strict=True)
    return [Choices(own, bits) for own, (bits,) in pairs]


def expand_cluster(grid: Grid, cluster: int, record: Arrays, choices: Arrays) -> Array:
    """The spanning tree's bits in a cluster."""
    (certain, names), (chains, crossing) = record, choices
    bits = certain.copy()
    mark_edges(bits, names[chains])
    bits.ravel()[outline(grid, cluster).cells] |= crossing
    return bits


def _planes(edges: Edges, cluster: int) -> list[Array]:
    planes = [layer.read(cluster) for layer in edges.layers]
    if edges.kind == BITS:
        return [np.where(np.arange(256) >> k & 1, 1, np.inf).take(planes[0]) for k in range(8)]
    return planes
