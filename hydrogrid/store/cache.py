"""Memory in front of a shelf, for algorithms that come back to the same entries."""

import threading
from collections import OrderedDict
from collections.abc import Iterable

from hydrogrid.arrays import Arrays
from hydrogrid.store.shelf import Shelf, footprint


class Cache:
    """Keeps the most recently used entries, up to `room` bytes, and writes changes back late.

    It remembers which are absent too, so while it is in use, all changes must go through it.
    """

    def __init__(self, shelf: Shelf, room: int) -> None:
        self.shelf, self.room, self._free = shelf, room, room
        self._entries: OrderedDict[int, tuple[Arrays | None, int]] = OrderedDict()  # with sizes
        self._changed: dict[int, Arrays] = {}
        self._lock = threading.Lock()

    def get(self, number: int) -> Arrays | None:
        return self.several((number,))[0]

    def several(self, numbers: Iterable[int]) -> list[Arrays | None]:
        """Return each of the entries, or None for one that is absent."""
        entries = []
        with self._lock:
            for number in numbers:
                if kept := self._entries.get(number):
                    self._entries.move_to_end(number)
                    entries.append(kept[0])
                else:
                    entries.append(self.shelf.get(number))
                    self._keep(number, entries[-1])
        return entries

    def take(self, number: int) -> Arrays | None:
        """Return an entry to change in place and then store again.

        Until then it is not written back.
        """
        with self._lock:
            if kept := self._entries.pop(number, None):
                self._free += kept[1]
                self._changed.pop(number, None)
                return kept[0]
        return self.shelf.get(number)

    def __setitem__(self, number: int, entry: Arrays) -> None:
        with self._lock:
            if replaced := self._entries.pop(number, None):
                self._free += replaced[1]
            self._changed[number] = entry
            self._keep(number, entry)

    def flush(self) -> None:
        """Write every changed entry to the shelf."""
        with self._lock:
            for number in sorted(self._changed):
                self.shelf[number] = self._changed[number]
            self._changed.clear()

    def empty(self) -> None:
        """Flush and forget, because another process is about to change the shelf."""
        self.flush()
        with self._lock:
            self._entries.clear()
            self._free = self.room

    def _keep(self, number: int, entry: Arrays | None) -> None:
        size = footprint(entry or ()) + 96
        self._entries[number] = entry, size
        self._free -= size
        while self._free < 0 and self._entries:
            oldest, (_, size) = self._entries.popitem(last=False)
            self._free += size
            if oldest in self._changed:
                self.shelf[oldest] = self._changed.pop(oldest)
