"""A layer's spatial index, built from the leaves up.

SQLite's R-tree takes longer to insert a box than all else that is done for a small feature. So its
nodes are packed here, and put straight into the three tables in which SQLite keeps them. Boxes are
sorted into upright slices, and each slice from south to north (Leutenegger, Lopez and Edgington
1997). That is done for a limited number at a time, so memory does not grow with the layer.
"""

import math
import sqlite3

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.vector.geopackage.database import Database, insert_columns, quoted

_PACKED_AT_ONCE = 2**15
_ROOT = 1
_ENTRY = np.dtype([("id", ">i8"), ("box", ">f4", 4)])
"""In a leaf, a feature's id. In any other node, the number of a child."""
_BEFORE_ENTRIES = 4  # bytes: the depth of the tree, in the root only, and the number of entries


class SpatialIndex:
    """A new R-tree table. `add` the features' boxes, and then `finish` it."""

    def __init__(self, db: Database, name: str) -> None:
        self._db, self._name = db, name
        db.execute(f"CREATE VIRTUAL TABLE {quoted(name)} USING rtree(id, minx, maxx, miny, maxy)")
        (size,) = db.execute(f"SELECT length(data) FROM {quoted(f'{name}_node')}").fetchone()
        self._capacity = (size - _BEFORE_ENTRIES) // _ENTRY.itemsize
        self._node = np.dtype(
            {
                "names": ["depth", "count", "entries"],
                "formats": [">u2", ">u2", (_ENTRY, self._capacity)],
                "itemsize": size,
            }
        )
        self._waiting: list[list[tuple[Array, Array]]] = [[]]
        """For each level from the leaves up, the ids and boxes that are in no node yet."""
        self._last_node = _ROOT
        self._packing = _may_change(db, f"{name}_node")

    def add(self, ids: Array, boxes: Array) -> None:
        """Take features with their least x, greatest x, least y and greatest y."""
        if self._packing:
            self._wait(0, ids, _widened(boxes))
        else:
            insert_columns(self._db, self._name, [ids, *boxes.T])

    def finish(self) -> None:
        """Pack what still waits, level by level, until one node holds it: the root."""
        level = 0
        while level + 1 < len(self._waiting) or self._count(level) > self._capacity:
            self._pack(level)
            level += 1
        if self._count(level):
            self._db.execute(f"DELETE FROM {quoted(f'{self._name}_node')} WHERE nodeno = {_ROOT}")
            self._pack(level, root=True)

    def _count(self, level: int) -> int:
        return sum(len(ids) for ids, _ in self._waiting[level])

    def _wait(self, level: int, ids: Array, boxes: Array) -> None:
        if level == len(self._waiting):
            self._waiting.append([])
        self._waiting[level].append((ids, boxes))
        if self._count(level) >= _PACKED_AT_ONCE:
            self._pack(level)

    def _pack(self, level: int, root: bool = False) -> None:
        """Store what waits at a level in new nodes, which then wait at the level above."""
        if not self._count(level):
            return
        ids, boxes = map(np.concatenate, zip(*self._waiting[level], strict=True))
        self._waiting[level] = []
        order = _tiled(boxes, self._capacity)
        boxes, starts = boxes.take(order, axis=0), np.arange(0, len(ids), self._capacity)
        numbers = np.arange(len(starts)) + (_ROOT if root else self._last_node + 1)
        self._last_node += len(starts)

        entries = np.zeros(len(starts) * self._capacity, _ENTRY)
        entries["id"][: len(ids)], entries["box"][: len(ids)] = ids[order], boxes
        nodes = np.zeros(len(starts), self._node)
        nodes["depth"], nodes["count"] = level * root, np.diff(starts, append=len(ids))
        nodes["entries"] = entries.reshape(len(starts), -1)
        insert_columns(self._db, f"{self._name}_node", [numbers, nodes.view(f"V{nodes.itemsize}")])
        holders = np.empty_like(ids)
        holders[order] = numbers[0] + np.arange(len(ids)) // self._capacity
        insert_columns(self._db, f"{self._name}_{'parent' if level else 'rowid'}", [ids, holders])

        if not root:
            around = np.maximum.reduceat(boxes, starts)
            around[:, ::2] = np.minimum.reduceat(boxes[:, ::2], starts)
            self._wait(level + 1, numbers, around)


def _may_change(db: Database, table: str) -> bool:
    """Return whether one of an R-tree's own tables may be written, which Apple's SQLite forbids."""
    try:
        db.execute(f"DELETE FROM {quoted(table)} WHERE 0")
    except sqlite3.OperationalError:
        return False
    return True


def _widened(boxes: Array) -> Array:
    """Return the least boxes of float32 that hold these."""
    near, outward = boxes.astype(np.float32), np.array([-1, 1, -1, 1], np.float32)
    return np.nextafter(near, outward * np.inf, out=near, where=(boxes - near) * outward > 0)


def _tiled(boxes: Array, capacity: int) -> Array:
    """Return an order of boxes in which each run of `capacity` lies close together."""
    x, y = boxes[:, 0], boxes[:, 2]
    width, height = float(np.ptp(x)), float(np.ptp(y))
    nodes = len(boxes) / capacity
    in_slice = capacity * max(math.ceil(math.sqrt(nodes * height / width) if width else nodes), 1)
    order = np.argsort(x)
    for start in range(0, len(order), in_slice):
        part = order[start : start + in_slice]
        part[:] = part[np.argsort(y[part])]
    return order
