"""Asking for memory before it is needed.

A loop that follows a graph's edges goes where the processor cannot guess. But a topological order
tells which cells come later, and a search knows which way its front moves.
"""

from typing import Any

from hydrogrid.compiled.jit import intrinsic

_READ, _KEEP_NEAR, _DATA = 0, 3, 1


@intrinsic
def prefetch(_: Any, values: Any, place: Any) -> Any:
    """In a kernel, `prefetch(values, place)` starts to load an element of a contiguous array into
    the processor's cache. The place counts through all rows, and may lie outside the array."""
    from llvmlite import ir
    from numba import int64, void
    from numba.core import cgutils

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        first = context.make_array(values)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(first, [arguments[1]]), cgutils.voidptr_t)
        given = [address, *map(cgutils.int32_t, (_READ, _KEEP_NEAR, _DATA))]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch"), given)

    return void(values, int64), generate
