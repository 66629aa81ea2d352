"""The tree that a formula becomes, and its value over NumPy arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

COMPARISONS = ("lt", "le", "gt", "ge", "eq", "ne")


def _as_number(test: np.ufunc) -> Callable[..., Any]:
    return lambda a, b: test(a, b).astype(np.result_type(a, b))


def blend(chosen: Any, first: Any, second: Any) -> Any:
    """np.where, on the bits of large arrays: it branches on each entry, which is slow when the choices are random."""
    kind = np.result_type(first, second)
    if np.size(chosen) < 1024 or kind.itemsize not in (4, 8):
        return np.where(chosen, first, second)
    a, b = (np.asarray(side, dtype=kind).view(f"i{kind.itemsize}") for side in (first, second))
    mask = -(chosen if chosen.dtype == bool else chosen != 0).view(np.int8)
    return (((a ^ b) & mask) ^ b).view(kind)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": lambda base, exponent: np.asarray(base) ** exponent,
    "neg": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "ceil": np.ceil,
    "floor": np.floor,
    "min": np.minimum,
    "max": np.maximum,
    "lt": _as_number(np.less),
    "le": _as_number(np.less_equal),
    "gt": _as_number(np.greater),
    "ge": _as_number(np.greater_equal),
    "eq": _as_number(np.equal),
    "ne": _as_number(np.not_equal),
    "if": blend,
}


@dataclass(frozen=True)
class Node:
    """One operation. `op` is "num", "var" or a key of the table above; truth is 1 and falsehood 0."""

    op: str
    args: tuple[Node, ...] = ()
    value: float = 0.0
    name: str = ""
    variables: frozenset[str] = field(default=frozenset(), compare=False)
    size: int = field(default=1, compare=False)
    depth: int = field(default=1, compare=False)


def number(value: float) -> Node:
    return Node("num", value=float(value))


def variable(name: str) -> Node:
    return Node("var", name=name, variables=frozenset([name]))


def apply(op: str, *args: Node) -> Node:
    """An operation on nodes, worked out at once where its operands are all numbers."""
    if op == "if" and args[0].op == "num":
        return args[1] if args[0].value else args[2]
    if all(arg.op == "num" for arg in args):
        with np.errstate(all="ignore"):
            return number(_OPERATIONS[op](*(np.float64(arg.value) for arg in args)))
    return Node(
        op,
        args,
        variables=frozenset().union(*(arg.variables for arg in args)),
        size=1 + sum(arg.size for arg in args),
        depth=1 + max(arg.depth for arg in args),
    )


def substitute(node: Node, replace: Callable[[Node], Node | None]) -> Node:
    """The tree with each outermost node replaced for which `replace` gives another."""
    replacement = replace(node)
    if replacement is not None:
        return replacement
    return apply(node.op, *[substitute(arg, replace) for arg in node.args]) if node.args else node


def rename(node: Node, **nodes: Node) -> Node:
    return substitute(node, lambda part: nodes.get(part.name))


def evaluate(node: Node, values: Mapping[str, Any]) -> Any:
    """The node's value. Both sides of a choice are worked out, so call this under `np.errstate`."""
    if node.op == "num":
        return node.value
    if node.op == "var":
        return values[node.name]
    if node.op == "if" and node.args[0].op in COMPARISONS:
        test = node.args[0]
        left, right = (evaluate(arg, values) for arg in test.args)
        chosen = getattr(np.asarray(left), f"__{test.op}__")(right)
        return blend(chosen, evaluate(node.args[1], values), evaluate(node.args[2], values))
    return _OPERATIONS[node.op](*[evaluate(arg, values) for arg in node.args])
