"""Pieces of kernels without branches, in whose place the compiler would not vectorise a loop."""

from functools import reduce
from typing import Any

from hydrogrid.compiled.jit import intrinsic


@intrinsic
def select(context: Any, condition: Any, first: Any, second: Any) -> Any:
    """In a kernel, `select(condition, first, second)` is `first if condition else second`."""
    from numba import boolean

    result = context.unify_types(first, second)

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return result(boolean, result, result), generate


@intrinsic
def polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """In a kernel, `polynomial(coefficients, x)` of a tuple, highest power first, unrolled."""
    from numba import float64

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        terms = [builder.extract_value(arguments[0], i) for i in range(len(coefficients))]
        square = builder.fmul(arguments[1], arguments[1])
        even, odd = (  # two chains of half the length, which the processor runs side by side
            reduce(lambda total, term: builder.fadd(builder.fmul(total, square), term), half[::-1])
            for half in (terms[::-2], terms[-2::-2])
        )
        return builder.fadd(even, builder.fmul(odd, arguments[1]))

    return float64(coefficients, float64), generate
