"""Records that clusters find alone, brought together by label with a distribution sort.

Records are arrays of one length, the first of which holds their labels. Labels are counted in
buckets of consecutive ones, so that memory does not grow with their number.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hydrogrid.arrays import Array, Arrays
from hydrogrid.compiled.jit import kernel
from hydrogrid.engine.engine import Engine
from hydrogrid.graph.skeleton.entries import flat, named
from hydrogrid.store.shelf import Shelf

_BUCKETS = 2**16


class Tally(NamedTuple):
    """The labels among some records, and how many records each has."""

    labels: Array
    counts: Array

    @classmethod
    def of(cls, labels: Array) -> "Tally":
        return cls(*np.unique(labels, return_counts=True))


class _Piece(NamedTuple):
    """Some of the records of one batch. A batch's pieces are a linked list."""

    previous: Array
    """The number of the piece before it, or -1."""
    records: Arrays


class ByLabel:
    """The records in the first `count` entries of the shelf `found`, each with its `Tally`."""

    def __init__(self, engine: Engine, name: str, found: Shelf, tallies: Shelf, count: int) -> None:
        self._engine, self._name, self._found = engine, name, found
        self._numbers = numbers = range(count)
        highest = max((int(Tally(*tallies[n]).labels.max(initial=0)) for n in numbers), default=0)
        self._width = highest // _BUCKETS + 1
        self._sizes = np.zeros(highest // self._width + 1, np.int64)
        for number in numbers:
            tally = Tally(*tallies[number])
            np.add.at(self._sizes, self._buckets(tally.labels), tally.counts)

    @classmethod
    def of_clusters(cls, engine: Engine, phase: str, find: Callable[[int], Arrays]) -> "ByLabel":
        """Return the records that a task finds in each cluster."""
        found = engine.scratch.shelf(f"{phase} records")
        tallies = engine.map(phase, partial(_keep, find, found), writes=[found])
        return cls(engine, phase, found, tallies, engine.grid.count)

    @classmethod
    def of_stream(cls, engine: Engine, name: str, stream: Iterable[Arrays]) -> "ByLabel":
        """Return the records that come in a stream, which is read to its end at once."""
        found, tallies = (engine.scratch.shelf(f"{name} {part}") for part in ("records", "tallies"))
        count = 0
        for count, records in enumerate(stream, 1):
            found[count - 1], tallies[count - 1] = records, Tally.of(records[0])
        return cls(engine, name, found, tallies, count)

    @property
    def least_batch(self) -> int:
        """The number of records in the largest bucket, which no batch can split."""
        return int(self._sizes.max())

    def batches(self, size: int, phase: str | None = None) -> Iterator[Arrays]:
        """Return all the records of one range of labels after another, from the lowest up.

        A batch holds at most `size` records, or `least_batch` if that is more. Reading them shows
        as a `phase`, if one is named.
        """
        pieces, lasts = self._distribute(size)
        batches = (joined(_linked(pieces, last)) for last in lasts)
        return batches if phase is None else self._shown(phase, len(lasts), batches)

    def totals(self, size: int, ways: Sequence[np.ufunc]) -> Iterator[Arrays]:
        """Return batches of at most about `size` records, with one for each label, ascending.

        `ways` combine the values of each array after the labels, as `numpy.add` does. The order of
        that depends on `size`, and on nothing else that a plan decides but the clusters.
        """
        pieces, lasts = self._distribute(size)
        return (combined(_linked(pieces, last), ways) for last in lasts)

    def _shown(self, phase: str, count: int, batches: Iterator[Arrays]) -> Iterator[Arrays]:
        with self._engine.progress.phase(phase, count) as advance:
            for batch in batches:
                yield batch
                advance(1)

    def _distribute(self, size: int) -> tuple[Shelf, list[int]]:
        """Return the shelved `_Piece`s, and the number of the last of each batch that has any."""
        batch_of = np.empty(len(self._sizes), np.int64)
        _divide(self._sizes, size, batch_of)
        pieces = self._engine.scratch.shelf(f"{self._name} by label")
        last, written = np.full(batch_of[-1] + 1, -1), 0
        for records in self._gathered(4 * size):
            batches = batch_of[self._buckets(records[0])]
            # numpy sorts 16 bits by counting
            order = np.argsort(batches.astype(np.min_scalar_type(batch_of[-1])), kind="stable")
            for part in np.split(order, np.flatnonzero(np.diff(batches[order])) + 1):
                batch = batches[part[0]]
                pieces[written] = flat(_Piece(last[[batch]], tuple(of[part] for of in records)))
                last[batch], written = written, written + 1
        return pieces, last[last >= 0].tolist()

    def _buckets(self, labels: Array) -> Array:
        return labels.astype(np.int64) // self._width

    def _gathered(self, size: int) -> Iterator[Arrays]:
        """Yield the records of all entries, `size` at a time."""
        parts, held = list[Arrays](), 0
        for number in self._numbers:
            records = self._found[number]
            while held + len(records[0]) >= size:
                yield joined([*parts, tuple(of[: size - held] for of in records)])
                records, parts, held = tuple(of[size - held :] for of in records), [], 0
            if len(records[0]):
                parts.append(records)
                held += len(records[0])
        if held:
            yield joined(parts)


def joined(parts: Iterable[Arrays]) -> Arrays:
    """Return several lots of records as one."""
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def combined(parts: Iterable[Arrays], ways: Sequence[np.ufunc]) -> Arrays:
    """Return one record for each label, ascending, taking in one lot of records at a time."""
    totals: Arrays = ()
    for part in parts:
        labels, *columns = joined([totals, part]) if totals else part
        order = np.argsort(labels, kind="stable")
        firsts = run_starts(labels[order])
        reduced = (way.reduceat(of[order], firsts) for way, of in zip(ways, columns, strict=True))
        totals = (labels[order[firsts]], *reduced)
    return totals


def run_starts(*keys: Array) -> Array:
    """Return the places at which any of some arrays of one length changes, the first included."""
    changes = np.ones(len(keys[0]), bool)
    changes[1:] = keys[0][1:] != keys[0][:-1]
    for key in keys[1:]:
        changes[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(changes)


def _keep(find: Callable[[int], Arrays], found: Shelf, cluster: int) -> Tally:
    found[cluster] = records = find(cluster)
    return Tally.of(records[0])


def _linked(pieces: Shelf, number: int) -> Iterator[Arrays]:
    """Yield the records of a piece and of all before it."""
    while number >= 0:
        piece = named(_Piece, pieces[number])
        yield piece.records
        number = piece.previous.item()


@kernel
def _divide(sizes: Array, most: int, batch_of: Array) -> None:
    """Give consecutive buckets one batch number while their sizes add up to no more than `most`."""
    batch = held = 0
    for bucket in range(sizes.size):
        if held and held + sizes[bucket] > most:
            batch, held = batch + 1, 0
        batch_of[bucket] = batch
        held += sizes[bucket]
