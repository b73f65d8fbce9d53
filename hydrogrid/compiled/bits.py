"""Counting the zero bits at either end of an integer, which the processor does in one step."""

from typing import Any

from hydrogrid.compiled.jit import intrinsic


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
