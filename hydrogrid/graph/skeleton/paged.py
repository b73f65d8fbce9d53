"""An array of any length that a kernel can use within a fixed amount of memory.

Its rows are pages. If not all fit, they lie in a scratch file, and a cache of frames holds those
that were used last. A kernel asks `frame_of` for each page that its next step needs, before it
changes anything. If one is MISSING the kernel returns, its caller calls `PagedArray.fetch`, and the
kernel starts that step again. A step may need up to WAYS pages of one array.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, unsigned
from hydrogrid.store.disk import DiskFile
from hydrogrid.store.shelf import Scratch

MISSING = -1
WAYS = 16
"""A page may lie in any of a set of this many frames, and replaces the least recently used."""

_PAGE, _USED, _CHANGED = range(3)  # the columns of `Pages.tags`
_WANTED, _FRAME, _CLOCK = range(3)  # its last row
_TAG_BYTES = 24
_FILLING = 2**16  # bytes in one write


class Pages(NamedTuple):
    """What a kernel sees of a `PagedArray`."""

    frames: Array
    """A row for each page that is in memory."""
    tags: Array
    """For each frame: its page, when it was last used, and whether it was changed. A last row tells
    which page is wanted in which frame, and the time. With all pages in memory it is the only one.
    """


@inline
def frame_of(pages: Pages, page: int, changing: bool) -> Any:
    """Return the row of `pages.frames` that holds a page, or MISSING, and then ask for it."""
    tags = pages.tags
    last = len(tags) - 1
    if not last:
        return page
    scattered = (np.uint64(page) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32)
    first: Any = WAYS * np.int64((scattered * np.uint64(last // WAYS)) >> np.uint64(32))
    oldest = first
    tags[last, _CLOCK] += 1
    for frame in range(first, first + WAYS):
        if tags[unsigned(frame), _PAGE] == page:
            tags[unsigned(frame), _USED] = tags[last, _CLOCK]
            tags[unsigned(frame), _CHANGED] |= changing
            return frame
        if tags[unsigned(frame), _USED] < tags[unsigned(oldest), _USED]:
            oldest = frame
    tags[last, _WANTED], tags[last, _FRAME] = page, oldest
    return MISSING


class PagedArray:
    """A two-dimensional array: in memory if that has room, else in a file behind a cache."""

    def __init__(
        self,
        scratch: Scratch,
        name: str,
        shape: tuple[int, int],
        dtype: DTypeLike,
        cache: int = 0,
        fill: float | None = None,
    ) -> None:
        """It takes the room of stored layers if all of it fits there. Else it takes `cache` bytes,
        but at least WAYS pages. Without `fill`, write every page before it is used."""
        count, width = shape
        self._scratch, self._page_bytes = scratch, width * np.dtype(dtype).itemsize
        size = count * self._page_bytes
        self._taken = size if scratch.take(size) else 0
        self._file: DiskFile | None = None
        if not self._taken and size > cache:
            self._file = DiskFile(scratch.folder() / name, traffic=scratch.traffic)
            count = WAYS * max(cache // (WAYS * (self._page_bytes + _TAG_BYTES)), 1)
        tags = np.zeros((count + 1 if self._file else 1, 3), np.int64)
        tags[:, _PAGE] = MISSING
        self.pages = Pages(np.empty((count, width), dtype), tags)
        if fill is not None:
            some = np.full((min(-(-_FILLING // self._page_bytes), shape[0]), width), fill, dtype)
            for first in range(0, shape[0], len(some)):
                self.write(first, some[: shape[0] - first])

    def fetch(self) -> None:
        """Bring in the page that a kernel last found MISSING, if there is one."""
        frames, tags = self.pages
        if (page := tags.item(-1, _WANTED)) != MISSING:
            frame = tags.item(-1, _FRAME)
            if tags.item(frame, _CHANGED):
                self.write(tags.item(frame, _PAGE), frames[frame])
            frames[frame] = self.read(page)
            tags[frame] = page, tags.item(-1, _CLOCK), False
            tags[-1, _WANTED] = MISSING

    def read(self, page: int, count: int = 1) -> Array:
        """Return a copy of consecutive pages. It passes the cache by, so `flush` that first."""
        frames, size = self.pages.frames, self._page_bytes
        if self._file is None:
            return frames[page : page + count].copy()
        return self._file.read(page * size, count * size).view(frames.dtype).reshape(count, -1)

    def write(self, page: int, rows: Array) -> None:
        """Set consecutive pages. It passes the cache by, so `flush` that first."""
        if self._file is None:
            self.pages.frames[page : page + len(rows)] = rows
        else:
            self._file.write(page * self._page_bytes, [rows])

    def flush(self) -> None:
        """Write back what kernels have changed, and empty the cache."""
        frames, tags = self.pages
        for frame in np.flatnonzero(tags[:-1, _CHANGED]):
            self.write(tags.item(frame, _PAGE), frames[frame])
        tags[:] = MISSING, 0, False

    def close(self) -> None:
        """Give back the memory, and delete the file."""
        self._scratch.take(-self._taken)
        self._taken, self.pages = 0, Pages(*(array[:0].copy() for array in self.pages))
        if self._file is not None:
            self._file.close()
            self._file.path.unlink(missing_ok=True)
