"""A 4-ary min-heap of numbered items, for use inside kernels.

The caller keeps its size and three arrays: `keys` and `items` by slot, and `slots` by item.
None of them needs initialising, so a search that touches few items costs little.
"""

from hydrogrid.arrays import Array
from hydrogrid.compiled.jit import index, inline


@inline
def push(keys: Array, items: Array, slots: Array, size: int, key: float, item: int) -> int:
    """Insert an item, or lower its key if it is there. Returns the new size."""
    at = int(slots[index(item)])
    if at < 0 or at >= size or items[index(at)] != item:
        at = size
        size += 1
    while at > 0:
        parent = (at - 1) >> 2
        if keys[index(parent)] <= key:
            break
        moved = items[index(parent)]
        keys[index(at)], items[index(at)], slots[index(moved)] = keys[index(parent)], moved, at
        at = parent
    keys[index(at)], items[index(at)], slots[index(item)] = key, item, at
    return size


@inline
def pop(keys: Array, items: Array, slots: Array, size: int) -> int:
    """Remove the least item, which is `items[0]`. Returns the new size."""
    size -= 1
    key, item, at = keys[index(size)], items[index(size)], 0
    while 4 * at + 1 < size:
        child = first = 4 * at + 1
        least = keys[index(first)]
        for step in range(1, 4):
            other = min(first + step, size - 1)
            candidate = keys[index(other)]
            child = other if candidate < least else child
            least = min(least, candidate)
        if key <= least:
            break
        moved = items[index(child)]
        keys[index(at)], items[index(at)], slots[index(moved)] = least, moved, at
        at = child
    keys[index(at)], items[index(at)], slots[index(item)] = key, item, at
    return size
