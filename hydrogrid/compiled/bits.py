"""Words of 64 bits as sets of places, which the processor finds and counts in a step or two.

Where few of an array's values are wanted, comparing 64 at once and then visiting the set bits is
several times as fast as looking at each.
"""

from typing import Any

import numpy as np

from hydrogrid.arrays import Array
from hydrogrid.compiled.borrowing import borrowing
from hydrogrid.compiled.jit import inline, intrinsic, unsigned

WORD = 64


@intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """In a kernel, `trailing_zeros(word)` is the place of its lowest bit, or its width for 0."""
    return word(word), _counting("cttz")


@intrinsic
def leading_zeros(_: Any, word: Any) -> Any:
    """In a kernel, `leading_zeros(word)` counts the bits above its highest."""
    return word(word), _counting("ctlz")


def _counting(instruction: str) -> Any:
    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        from numba import boolean

        return getattr(builder, instruction)(arguments[0], context.get_constant(boolean, False))

    return generate


@borrowing
def bits_below(values: Array, start: int, stop: int, limit: Any) -> Any:
    """Return a word whose bit i says that `values[start + i]` is below a limit.

    Bits for `stop` and beyond are 0. `values` is flat and contiguous.
    """
    if start + WORD <= values.size:
        return _first_bits(_whole_word_below(values, start, limit), stop - start)
    word = np.uint64(0)
    while stop > start:
        stop -= 1
        word = word << np.uint64(1) | np.uint64(values[unsigned(stop)] < limit)
    return word


@borrowing
def true_bits(mask: Array, start: int, stop: int) -> Any:
    """Do as `bits_below` does, for the places at which a mask is true."""
    return _first_bits(~bits_below(mask, start, stop, 1), stop - start)


@borrowing
def list_bits(word: Any, first: int, places: Array, end: int) -> int:
    """List `first` plus the place of each set bit, from `places[end]` on, and return the new end.

    The list needs one place to spare.
    """
    while word:
        for _ in range(8):  # where a loop over single bits would end is hard to guess
            places[unsigned(end)] = first + np.int64(trailing_zeros(word))
            word, end = word & (word - np.uint64(1)), end + (word != 0)
    return end


@inline
def _first_bits(word: Any, count: int) -> Any:
    """Return a word without the bits after its first `count`, which is at least 1."""
    spare = np.uint64(WORD - count if count < WORD else 0)
    return word << spare >> spare


@intrinsic
def _whole_word_below(_: Any, values: Any, start: Any, limit: Any) -> Any:
    """Do `bits_below` in vector instructions. LLVM would not find them for a loop."""
    from llvmlite import ir
    from numba import int64, types, uint64

    if values.layout != "C":
        return None
    item = types.uint8 if values.dtype == types.boolean else values.dtype

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        data = context.make_array(values)(context, builder, arguments[0]).data
        vector, index = ir.VectorType(context.get_data_type(item), WORD), ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer())
        alone = builder.insert_element(vector(None), arguments[2], index(0))
        limits = builder.shuffle_vector(alone, alone, ir.VectorType(index, WORD)(None))
        if isinstance(item, types.Float):
            compare = builder.fcmp_ordered
        else:
            compare = builder.icmp_signed if item.signed else builder.icmp_unsigned
        below = compare("<", builder.load(address, align=1), limits)
        return builder.bitcast(below, ir.IntType(WORD))

    return uint64(values, int64, item), generate
