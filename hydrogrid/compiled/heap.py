"""A 4-ary min-heap of numbered items, for use inside kernels.

The caller keeps its size and three arrays: `keys` and `items` by slot, and `slots` by item.
None of them needs initialising, so a search that touches few items costs little.
"""

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import inline, unsigned


@inline
def push(keys: Array, items: Array, slots: Array, size: int, key: float, item: int) -> int:
    """Insert an item, or lower its key if it is there. Returns the new size."""
    at = int(slots[unsigned(item)])
    if at < 0 or at >= size or items[unsigned(at)] != item:
        at = size
        size += 1
    while at > 0:
        parent = (at - 1) >> 2
        if keys[unsigned(parent)] <= key:
            break
        moved = items[unsigned(parent)]
        keys[unsigned(at)], items[unsigned(at)], slots[unsigned(moved)] = (
            keys[unsigned(parent)],
            moved,
            at,
        )
        at = parent
    keys[unsigned(at)], items[unsigned(at)], slots[unsigned(item)] = key, item, at
    return size


@inline
def pop(keys: Array, items: Array, slots: Array, size: int) -> int:
    """Remove the least item, which is `items[0]`. Returns the new size."""
    size -= 1
    key, item, at = keys[unsigned(size)], items[unsigned(size)], 0
    while 4 * at + 1 < size:
        child = first = 4 * at + 1
        least = keys[unsigned(first)]
        for step in range(1, 4):
            other = min(first + step, size - 1)
            candidate = keys[unsigned(other)]
            child = other if candidate < least else child
            least = min(least, candidate)
        if key <= least:
            break
        moved = items[unsigned(child)]
        keys[unsigned(at)], items[unsigned(at)], slots[unsigned(moved)] = least, moved, at
        at = child
    keys[unsigned(at)], items[unsigned(at)], slots[unsigned(item)] = key, item, at
    return size
