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
from hydrogrid.graph.skeleton.entries import side_by_side
from hydrogrid.graph.skeleton.junctions import Junction
from hydrogrid.graph.skeleton.ports import leaving, parent_ports, port_numbers, ports
from hydrogrid.store.boundary import boundary_shape
from hydrogrid.store.grid import Grid


class Connections(NamedTuple):
    """A tree on the boundary numbers, lightest edge first, and the ports with their weights."""

    tails: Array
    heads: Array
    weights: Array
    port_bits: Array
    port_weights: Array


class Choices(NamedTuple):
    """What the rest of the graph has decided for a cluster or a quadrant."""

    chains: Array
    """For each edge of the contracted tree, whether its chain is whole in the spanning tree."""
    crossing: Array
    """For each boundary cell, the bits of the spanning tree's edges that lead out."""


class _ClusterRecord(NamedTuple):
    certain: Array
    """For each cell, the bits of the edges that are in the tree whatever lies outside."""
    heaviest: Array
    """For each chain, the name of its heaviest edge, as `pruning` names edges."""


class _JunctionRecord(NamedTuple):
    """What became of a junction's edges: each quadrant's tree in turn, and then the seams."""

    ends: Array
    """Where each quadrant's edges end."""
    certain: Array
    """For each edge, whether it is in the tree whatever lies outside."""
    origins: Array
    """For each edge of the parent's tree, the edge that it stands for."""


def contract_cluster(edges: Edges, cluster: int) -> tuple[Arrays, Arrays]:
    """Return a cluster's `Connections`, and the record that `expand_cluster` needs."""
    planes, boundary = _planes(edges, cluster), boundary_shape(edges.grid, cluster).cells
    bits, undecided, names = prune(planes, boundary)
    joined = contract(len(boundary), undecided, np.arange(len(boundary)))
    weights = np.stack([plane.ravel()[boundary] for plane in planes], axis=1)
    port_bits = np.packbits(weights < np.inf, axis=None, bitorder="little")
    port_bits &= leaving(*np.divmod(boundary, bits.shape[1]), bits.shape)
    connections = Connections(*joined.tree, port_bits, weights[ports(port_bits)])
    return connections, _ClusterRecord(bits, names[joined.origins])


def contract_junction(junction: Junction, quadrants: list[Arrays]) -> tuple[Arrays, Arrays]:
    """Return the parent's `Connections`, and the record that `expand_junction` needs."""
    trees = [Connections(*quadrant) for quadrant in quadrants]
    together, sizes = side_by_side(Connections, trees), [len(tree.weights) for tree in trees]
    bits, by_port = together.port_bits, np.append(together.port_weights, np.inf)
    numbers, k = port_numbers(bits), junction.directions
    seams = np.minimum(by_port[numbers[junction.tails, k]], by_port[numbers[junction.heads, k + 4]])
    starts = np.repeat(junction.starts[:-1].astype(np.int32), sizes)
    edges = EdgeList(
        np.concatenate([together.tails + starts, junction.tails]),
        np.concatenate([together.heads + starts, junction.heads]),
        np.concatenate([together.weights, seams]),
    )
    # An edge stands for its chain only if ties among a quadrant's edges keep falling the same way.
    order = np.argsort(edges.weights, kind="stable")[: np.count_nonzero(edges.weights < np.inf)]
    joined = contract(junction.size, edges, junction.kept, order)
    onward, kept = parent_ports(junction, bits, numbers)
    record = _JunctionRecord(np.cumsum(sizes), joined.fates == CERTAIN, joined.origins)
    return Connections(*joined.tree, onward, by_port[kept]), record


def expand_junction(junction: Junction, record: Arrays, parent: Arrays | None) -> list[Arrays]:
    """Return each quadrant's `Choices`, from the parent's. The root needs none."""
    ends, certain, origins = _JunctionRecord(*record)
    chosen, crossing = certain.copy(), np.zeros(junction.size, np.uint8)
    if parent is not None:
        chosen[origins], crossing[junction.kept] = Choices(*parent)
    *chains, seams = np.split(chosen, ends)
    k = junction.directions[seams]
    np.bitwise_or.at(crossing, junction.tails[seams], 1 << k)
    np.bitwise_or.at(crossing, junction.heads[seams], 16 << k)
    pairs = zip(chains, by_quadrant(junction, crossing), strict=True)
    return [Choices(own, bits) for own, (bits,) in pairs]


def expand_cluster(grid: Grid, cluster: int, record: Arrays, choices: Arrays) -> Array:
    """Return the spanning tree's edge bits in a cluster, from its record and its `Choices`."""
    (certain, names), (chains, crossing) = _ClusterRecord(*record), Choices(*choices)
    bits = certain.copy()
    mark_edges(bits, names[chains])
    bits.ravel()[boundary_shape(grid, cluster).cells] |= crossing
    return bits


def _planes(edges: Edges, cluster: int) -> list[Array]:
    """Return the weights of the edges that leave a cluster's cells, an array for each direction."""
    planes = [layer.read(cluster) for layer in edges.layers]
    if edges.kind == BITS:
        return [np.where(np.arange(256) >> k & 1, 1, np.inf).take(planes[0]) for k in range(8)]
    return planes
