"""Between the lines of `signatures.py` and numba's types, so that any process can compile one."""

import ast
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from numba.core import types
from numba.core.types.containers import BaseNamedTuple, BaseTuple


def signature_of(function: Any, arguments: Sequence[Any]) -> str:
    """Return the line for a function that is given arguments of these numba types."""
    return f"{function.__module__}.{function.__qualname__}({', '.join(map(_text, arguments))})"


def parse_signature(signature: str) -> tuple[Any, tuple[Any, ...]]:
    """Return the kernel that a line names, and the numba types of its arguments."""
    call: Any = ast.parse(signature, mode="eval").body
    return _named(call.func), tuple(map(_type, call.args))


def compile_signature(signature: str) -> None:
    """Compile the kernel that a line names, unless it is in the cache."""
    kernel, arguments = parse_signature(signature)
    kernel.dispatcher.compile(arguments)


def _text(kind: Any) -> str:
    if isinstance(kind, types.Array):
        marks = ", readonly" * (not kind.mutable) + ", unaligned" * (not kind.aligned)
        return f"{kind.dtype}[{kind.ndim}, {kind.layout}{marks}]"
    if isinstance(kind, BaseNamedTuple):
        return signature_of(kind.instance_class, kind.types)
    if isinstance(kind, BaseTuple):
        return f"({', '.join(map(_text, kind.types))}{',' * (len(kind) == 1)})"
    return str(kind)


def _type(node: Any) -> Any:
    if isinstance(node, ast.Subscript):
        words: Any = ast.unparse(node.slice).strip("()").split(", ")
        dimensions, layout, *marks = words
        readonly, aligned = "readonly" in marks, "unaligned" not in marks
        return types.Array(_type(node.value), int(dimensions), layout, readonly, aligned=aligned)
    if isinstance(node, ast.Call):
        return BaseTuple.from_types(list(map(_type, node.args)), _named(node.func))
    if isinstance(node, ast.Tuple):
        return BaseTuple.from_types(list(map(_type, node.elts)))
    return types.boolean if node.id == "bool" else getattr(types, node.id)


def _named(node: Any) -> Any:
    return getattr(import_module(ast.unparse(node.value)), node.attr)
