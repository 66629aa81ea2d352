"""Rewrites the parts of a price that are straight lines in depth as a + b × depth, where that saves the kernel work.

Prices are mostly such lines, in bands, with factors for units and length. Here those factors move into a and b.
"""

from __future__ import annotations

from typing import NamedTuple

from gpusewer.model.expression import Node, apply, number, variable

X = variable("x")  # the depth or the height
_ZERO = number(0)
_LOOKUP = 4  # a value for each size takes about as long to fetch as this many operations
_LARGEST = 400  # operations; a larger part is left as it is


class _Line(NamedTuple):
    at_zero: Node
    gradient: Node


class _Bands(NamedTuple):
    test: Node
    chosen: _Line | _Bands
    otherwise: _Line | _Bands


def _combined(op: str, left: _Line | _Bands, right: _Line | _Bands, test: Node = _ZERO) -> _Line | _Bands | None:
    """`op` is arithmetic, or "if" with a test that does not depend on x."""
    if isinstance(left, _Bands) and isinstance(right, _Bands):
        return None
    if isinstance(left, _Line) and isinstance(right, _Line):
        return _combined_lines(op, left, right, test)
    bands = left if isinstance(left, _Bands) else right
    assert isinstance(bands, _Bands)
    chosen, otherwise = (
        _combined(op, *((side, right) if bands is left else (left, side)), test)
        for side in (bands.chosen, bands.otherwise)
    )
    return _Bands(bands.test, chosen, otherwise) if chosen and otherwise else None


def _combined_lines(op: str, left: _Line, right: _Line, test: Node) -> _Line | None:
    def each(one: Node, other: Node) -> Node:
        if one == _ZERO and (other == _ZERO or op in ("mul", "div")):
            return _ZERO
        return apply(op, test, one, other) if op == "if" else apply(op, one, other)

    if op in ("add", "sub", "if"):
        return _Line(each(left.at_zero, right.at_zero), each(left.gradient, right.gradient))
    if op == "mul" and left.gradient == _ZERO:
        left, right = right, left
    if right.gradient != _ZERO:
        return None
    return _Line(each(left.at_zero, right.at_zero), each(left.gradient, right.at_zero))


def _as_lines(node: Node) -> _Line | _Bands | None:
    if X.name not in node.variables:
        return _Line(node, _ZERO)
    if node == X:
        return _Line(_ZERO, number(1))
    if node.op not in ("add", "sub", "mul", "div", "if"):
        return None
    left, right = map(_as_lines, node.args[-2:])
    if not left or not right:
        return None
    if node.op == "if" and X.name in node.args[0].variables:
        return _Bands(node.args[0], left, right)
    return _combined(node.op, left, right, node.args[0])


def _as_node(lines: _Line | _Bands) -> Node:
    if isinstance(lines, _Bands):
        return apply("if", lines.test, _as_node(lines.chosen), _as_node(lines.otherwise))
    if lines.gradient == _ZERO:
        return lines.at_zero
    rise = apply("mul", lines.gradient, X)
    return rise if lines.at_zero == _ZERO else apply("add", lines.at_zero, rise)


def _work(root: Node) -> int:
    """For one pipe of one candidate. What does not depend on x comes from a table."""
    seen, pending = set(), [root]
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            pending += node.args if X.name in node.variables else ()
    return sum(1 if X.name in node.variables else _LOOKUP * ("D" in node.variables) for node in seen)


def straightened(node: Node) -> Node:
    if X.name not in node.variables or not node.args:
        return node
    by_parts = apply(node.op, *map(straightened, node.args))
    lines = _as_lines(node) if node.size <= _LARGEST else None
    return min(by_parts, _as_node(lines), key=_work) if lines else by_parts
