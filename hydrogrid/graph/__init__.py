"""Algorithms on grid graphs, after Haverkort's "I/O-optimal algorithms on grid graphs".

Each cuts the grid into clusters that fit in memory, solves the problem on their boundaries, and
then finishes each cluster alone. There is a folder for each part of the paper, and `skeleton` holds
what they share. The functions are imported when first used, so that a job loads only the kernels
that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hydrogrid.errors import CycleError

if TYPE_CHECKING:
    from hydrogrid.graph.acyclic.forward import time_forward as time_forward
    from hydrogrid.graph.acyclic.topological import topological_sort as topological_sort
    from hydrogrid.graph.components.connected import components_in_order as components_in_order
    from hydrogrid.graph.components.connected import connected_components as connected_components
    from hydrogrid.graph.grid_graph import GridGraph as GridGraph
    from hydrogrid.graph.mst.spanning_tree import minimum_spanning_tree as minimum_spanning_tree
    from hydrogrid.graph.paths.breadth import breadth_first as breadth_first
    from hydrogrid.graph.paths.shortest import shortest_paths as shortest_paths
    from hydrogrid.graph.results import CellSequence as CellSequence
    from hydrogrid.graph.results import CellValues as CellValues
    from hydrogrid.graph.tours.euler import euler_tour as euler_tour

_MODULES = {
    "CellSequence": "results",
    "CellValues": "results",
    "GridGraph": "grid_graph",
    "breadth_first": "paths.breadth",
    "components_in_order": "components.connected",
    "connected_components": "components.connected",
    "euler_tour": "tours.euler",
    "minimum_spanning_tree": "mst.spanning_tree",
    "shortest_paths": "paths.shortest",
    "time_forward": "acyclic.forward",
    "topological_sort": "acyclic.topological",
}

__all__ = ["CycleError"]
__all__ += _MODULES


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'hydrogrid.graph' has no attribute {name!r}")
    return getattr(import_module(f"hydrogrid.graph.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
