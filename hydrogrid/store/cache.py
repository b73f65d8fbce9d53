"""Memory in front of a shelf, for algorithms that come back to the same entries."""

import threading
from collections import OrderedDict

from hydrogrid.arrays import Arrays
from hydrogrid.store.shelf import Shelf, footprint


class Cache:
    """Keeps the most recently used entries, up to `room` bytes, and writes changes back late."""

    def __init__(self, shelf: Shelf, room: int) -> None:
        self.shelf, self.room, self._free = shelf, room, room
        self._entries: OrderedDict[int, Arrays] = OrderedDict()
        self._changed: set[int] = set()
        self._lock = threading.Lock()

    def get(self, number: int) -> Arrays | None:
        with self._lock:
            if (entry := self._entries.get(number)) is not None:
                self._entries.move_to_end(number)
            elif (entry := self.shelf.get(number)) is not None:
                self._keep(number, entry)
            return entry

    def take(self, number: int) -> Arrays | None:
        """An entry to change in place and then store again. Until then it is not written back."""
        with self._lock:
            if (entry := self._entries.pop(number, None)) is None:
                return self.shelf.get(number)
            self._free += footprint(entry)
            self._changed.discard(number)
            return entry

    def __setitem__(self, number: int, entry: Arrays) -> None:
        with self._lock:
            if (replaced := self._entries.pop(number, None)) is not None:
                self._free += footprint(replaced)
            self._changed.add(number)
            self._keep(number, entry)

    def flush(self) -> None:
        with self._lock:
            for number in sorted(self._changed):
                self.shelf[number] = self._entries[number]
            self._changed.clear()

    def empty(self) -> None:
        """Flush and forget, because another process is about to change the shelf."""
        self.flush()
        with self._lock:
            self._entries.clear()
            self._free = self.room

    def _keep(self, number: int, entry: Arrays) -> None:
        self._entries[number] = entry
        self._free -= footprint(entry)
        while self._free < 0 and self._entries:
            oldest, evicted = self._entries.popitem(last=False)
            self._free += footprint(evicted)
            if oldest in self._changed:
                self._changed.remove(oldest)
                self.shelf[oldest] = evicted
