"""All that was measured of each label, read a few labels at a time.

Totals, classes and paths each come as a stream of ascending labels. Those of any number of labels
are read side by side. Those of outlets are few, so they are held in memory, where whole catchments
are sums over the small forest that the outlets form.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel
from hydrogrid.graph.components.by_label import joined
from hydrogrid.graph.forests.forest import ordered
from hydrogrid.hydrology.products.columns.paths import Slopes
from hydrogrid.hydrology.products.columns.totals import Totals


class Measures(NamedTuple):
    """A row for each of some labels. One that has no cell has areas of 0."""

    place: Array
    """As in `Totals`, like the next two."""
    sums: Array
    extremes: Array
    classes: Array
    """The area of each class, one raster's after another's."""
    paths: Array
    """The metres and the slope of the longest path."""

    @classmethod
    def empty(cls, rows: int, fields: int, classes: int) -> "Measures":
        sums, paths = np.zeros((rows, fields, 2)), np.full((rows, 2), np.nan)
        return cls(np.zeros((rows, 3)), sums, sums + np.inf, np.zeros((rows, classes)), paths)

    def rows(self, places: Array) -> "Measures":
        return Measures(*(of[places] for of in self))


class _Cursor:
    """A stream of records with ascending keys, from which a range at a time is taken."""

    def __init__(self, stream: Iterator[Arrays]) -> None:
        self._stream, self._held = stream, next(stream, None)

    def upto(self, key: int) -> Iterator[Arrays]:
        """Yield the records that are left, up to and including those with a key."""
        while (held := self._held) is not None:
            if (count := held[0].searchsorted(key, "right")) < len(held[0]):
                self._held = tuple(of[count:] for of in held)
                yield tuple(of[:count] for of in held)
                return
            yield held
            self._held = next(self._stream, None)


class Streams:
    """What `totals`, `class_areas` and `path_slopes` gave, with how many fields and classes."""

    def __init__(
        self,
        totals: Iterator[Arrays],
        fields: int,
        classes: Sequence[tuple[Iterator[Arrays], int]],
        paths: Iterator[Arrays],
    ) -> None:
        self._totals, self._fields, self._paths = _Cursor(totals), fields, _Cursor(paths)
        self._classes = [(_Cursor(areas), count) for areas, count in classes]

    def take(self, labels: Array) -> Measures:
        """Return the measures of ascending labels, which lie beyond all that were taken before."""
        found = Measures.empty(len(labels), self._fields, sum(n for _, n in self._classes))
        last, column = int(labels.max(initial=0)), 0
        for part in map(Totals._make, self._totals.upto(last)):
            wanted, rows = _rows(labels, part.labels)
            for table, values in zip(found, part[1:], strict=False):
                table[rows] = values[wanted]
        for cursor, count in self._classes:
            for keys, areas in cursor.upto((last + 1) * count - 1):
                wanted, rows = _rows(labels, keys // count)
                found.classes[rows, column + keys[wanted] % count] = areas[wanted]
            column += count
        for path in map(Slopes._make, self._paths.upto(last)):
            wanted, rows = _rows(labels, path.labels)
            found.paths[rows] = np.column_stack(path[1:])[wanted]
        return found


def in_order(stream: Iterator[Arrays]) -> Iterator[Arrays]:
    """Yield a whole stream as one batch, with its labels ascending."""
    if parts := list(stream):
        records = joined(parts)
        order = np.argsort(records[0])
        yield tuple(of[order] for of in records)


def add_upstream(measures: Measures, below: Array) -> None:
    """Make the totals of labels 1, 2 and so on those of their whole catchments.

    `below` has the label next downstream of each, or 0.
    """
    count = len(below)
    receivers = np.append(np.where(below > 0, below - 1, count), count).astype(np.int32)
    forest, stuck = ordered(receivers, receivers[:0].copy(), receivers[:0])
    assert stuck is None, "outlets that drain into each other have no whole catchments"
    for table in (measures.place, measures.sums, measures.extremes, measures.classes):
        if table.size:
            least = table is measures.extremes
            _pass_down(forest.order, receivers, table.reshape(count, -1), least)


def _rows(labels: Array, found: Array) -> tuple[Array, Array]:
    """Return which labels that were `found` are among those asked for, and where."""
    rows = labels.searchsorted(found)
    wanted = labels[rows] == found
    return wanted, rows[wanted]


@kernel
def _pass_down(order: Array, receivers: Array, table: Array, least: bool) -> None:
    """Add each row to its receiver's, or keep the `least` of the two."""
    for row in order:
        receiver = receivers[row]
        if receiver < order.size:
            for column in range(table.shape[1]):
                ours, theirs = table[row, column], table[receiver, column]
                table[receiver, column] = min(ours, theirs) if least else ours + theirs
