"""Pieces of kernels that work on a cell's eight neighbours at once, in vector registers.

The compiler vectorises only loops over consecutive cells, and a search takes scattered ones. An
*eight* is a tuple of a float for each direction. It stays in a register as long as no branch lies
between the piece that makes it and the one that takes it. LLVM cuts these vectors into those that
the processor has. Nothing is fused or reordered, so each float is rounded as it would be alone.

One float may stand for an eight. Arrays are contiguous, and a place counts through all their rows.
"""

from collections.abc import Callable
from functools import partialmethod
from typing import Any

from hydrogrid.compiled.jit import intrinsic


@intrinsic
def around(_: Any, values: Any, place: Any, width: Any) -> Any:
    """In a kernel, `around(values, place, width)` is the eight of a cell's neighbours, all of which
    must be in the array."""
    from numba import intp

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        code, (array, place, width) = _Code(context, builder), arguments
        north, south = builder.sub(place, width), builder.add(place, width)
        # Four of the last row start further west, so that they do not pass the array's end.
        upper, middle, lower = (
            code.load(values, array, builder.sub(centre, centre.type(west)), 4)
            for centre, west in ((north, 1), (place, 1), (south, 2))
        )
        first, second = code.pick(upper, middle, *range(8)), code.pick(lower, lower, *range(8))
        return code.eight(code.pick(first, second, 6, 11, 10, 9, 4, 0, 1, 2))

    return _eight_type()(values, intp, intp), generate


@intrinsic
def from_rows(_: Any, table: Any, north: Any, level: Any, south: Any) -> Any:
    """In a kernel, `from_rows(table, north, level, south)` is an eight from a table with a column
    for each direction. Each comes from the row that is given for the way that it leads."""
    from numba import intp

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        code, (array, *rows) = _Code(context, builder), arguments
        upper, middle, lower = (code.load(table, array, builder.mul(r, r.type(8)), 8) for r in rows)
        sloping = code.pick(lower, upper, 0, 1, 2, 3, 4, 13, 14, 15)
        return code.eight(code.pick(sloping, middle, 8, 1, 2, 3, 12, 5, 6, 7))

    return _eight_type()(table, intp, intp, intp), generate


@intrinsic
def put(_: Any, values: Any, place: Any, eight: Any) -> Any:
    """In a kernel, `put(values, place, eight)` stores it in a float64 array, from that place on."""
    from numba import intp, void

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        code, (array, place, given) = _Code(context, builder), arguments
        vector = code.vector(given)
        builder.store(vector, code.address(values, array, place, vector.type), align=1)
        return context.get_dummy_value()

    return void(values, intp, eight), generate


@intrinsic
def less(_: Any, first: Any, second: Any) -> Any:
    """In a kernel, `less(first, second)` is a byte with a bit for each way in which that holds."""
    from numba import uint8

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        bits = builder.fcmp_ordered("<", *map(_Code(context, builder).vector, arguments))
        return builder.bitcast(bits, context.get_value_type(uint8))

    return uint8(first, second), generate


def eightfold(formula: Callable[..., float]) -> Any:
    """Make a piece that applies a formula in all eight directions, in float64.

    The formula is plain Python with `+`, `-`, `*`, `/` and `abs`. It is run once, to write code.
    """

    def piece(_: Any, *kinds: Any) -> Any:
        from numba import types

        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            code = _Code(context, builder)
            given = (builder.extract_value(arguments[0], i) for i in range(len(kinds)))
            result: Any = formula(*(_Term(code, code.vector(value)) for value in given))
            return code.eight(result.vector)

        return _eight_type()(types.StarArgTuple.from_types(kinds)), generate

    return intrinsic(piece)


def _eight_type() -> Any:
    from numba import types

    return types.UniTuple(types.float64, 8)


class _Code:
    """Writes LLVM's instructions for vectors."""

    def __init__(self, context: Any, builder: Any) -> None:
        from llvmlite import ir

        self.context, self.builder, self.ir = context, builder, ir
        self._lane, self._float64s = ir.IntType(32), ir.VectorType(ir.DoubleType(), 8)

    def vector(self, value: Any) -> Any:
        """Return the float64s of an eight, or of one float eight times."""
        several, builder = isinstance(value.type, self.ir.ArrayType), self.builder
        vector = self._float64s(None)
        for k in range(8):
            one = builder.extract_value(value, k) if several else value
            wide = builder.fpext(one, self._float64s.element)
            vector = builder.insert_element(vector, wide, self._lane(k))
        return vector

    def eight(self, vector: Any) -> Any:
        wide = self.builder.fpext(vector, self._float64s)
        members = [self.builder.extract_element(wide, self._lane(k)) for k in range(8)]
        return self.context.make_tuple(self.builder, _eight_type(), members)

    def address(self, kind: Any, array: Any, place: Any, target: Any) -> Any:
        """Return a pointer to a `target` at a place of an array, whose numba type is `kind`."""
        first = self.context.make_array(kind)(self.context, self.builder, array).data
        return self.builder.bitcast(self.builder.gep(first, [place]), target.as_pointer())

    def load(self, kind: Any, array: Any, place: Any, count: int) -> Any:
        target = self.ir.VectorType(self.context.get_value_type(kind.dtype), count)
        return self.builder.load(self.address(kind, array, place, target), align=1)

    def pick(self, first: Any, second: Any, *lanes: int) -> Any:
        """Return eight of the lanes of two vectors, which are counted through both."""
        return self.builder.shuffle_vector(first, second, self.ir.VectorType(self._lane, 8)(lanes))

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        """Call one of LLVM's own functions."""
        form = self.ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(self.builder.module.declare_intrinsic(name, fnty=form), arguments)


class _Term:
    """A vector in a formula. Its operators write the instructions that compute them."""

    def __init__(self, code: _Code, vector: Any) -> None:
        self._code, self.vector = code, vector

    def _with(self, instruction: str, other: "_Term | float") -> "_Term":
        second = other.vector if isinstance(other, _Term) else self.vector.type([other] * 8)
        return _Term(self._code, getattr(self._code.builder, instruction)(self.vector, second))

    __add__ = __radd__ = partialmethod(_with, "fadd")
    __mul__ = __rmul__ = partialmethod(_with, "fmul")
    __sub__ = partialmethod(_with, "fsub")
    __truediv__ = partialmethod(_with, "fdiv")

    def __abs__(self) -> "_Term":
        return _Term(self._code, self._code.call("llvm.fabs.v8f64", self.vector.type, self.vector))
