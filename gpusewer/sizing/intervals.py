"""Interval arithmetic with slopes: proves where a formula never falls, and bounds it where it may."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from gpusewer.model.expression import COMPARISONS, Node

Range = tuple[Any, Any]


class Enclosure(NamedTuple):
    """Holds every value over a cell, and every difference quotient in it. A jump makes that infinite."""

    value: Range
    slope: Range = (0.0, 0.0)


def enclose(node: Node, variables: Mapping[str, Enclosure]) -> Enclosure:
    """Call under `np.errstate`. NaN stands for "unknown"."""
    if node.op == "num":
        return Enclosure((np.float64(node.value),) * 2)
    if node.op == "var":
        return variables[node.name]
    args = [enclose(arg, variables) for arg in node.args]
    result = _compare(node.op, *args) if node.op in COMPARISONS else _RULES[node.op](*args)
    return Enclosure(*((np.fmax(low, -np.inf), np.fmin(high, np.inf)) for low, high in result))


def _plus(a: Range, b: Range) -> Range:
    return a[0] + b[0], a[1] + b[1]


def _minus(a: Range) -> Range:
    return -a[1], -a[0]


def _is_zero(a: Range) -> bool:
    return all(np.ndim(end) == 0 and end == 0 for end in a)


def _distinct(a: Range) -> tuple[Any, ...]:
    return a[:1] if a[0] is a[1] else a


def _times(a: Range, b: Range) -> Range:
    if _is_zero(a) or _is_zero(b):
        return 0.0, 0.0
    products = [x * y for x in _distinct(a) for y in _distinct(b)]
    products = [np.where(np.isnan(product), 0, product) for product in products]  # 0 × ∞ is 0 here
    return reduce(np.minimum, products), reduce(np.maximum, products)


def _hull(a: Range, b: Range) -> Range:
    return np.minimum(a[0], b[0]), np.maximum(a[1], b[1])


def _where(test: Any, a: Range, b: Range) -> Range:
    return np.where(test, a[0], b[0]), np.where(test, a[1], b[1])


_ALL = (-np.inf, np.inf)


def _raised(x: Range, power: Any) -> Range:
    whole = power == np.round(power)
    ends = [np.power(np.where(whole, end, np.maximum(end, 0)), power) for end in x]
    low, high = np.minimum(*ends), np.maximum(*ends)
    spans_zero = whole & (x[0] <= 0) & (x[1] >= 0)
    return _where(spans_zero & (power < 0), _ALL, (np.where(spans_zero & (power > 0), np.minimum(low, 0), low), high))


def _chain(value: Range, derivative: Range, inner: Enclosure, defined: Any = True) -> Enclosure:
    return Enclosure(value, _where(defined, _times(derivative, inner.slope), _ALL))


def _fixed_power(x: Enclosure, power: Any) -> Enclosure:
    derivative = _times((power, power), _raised(x.value, power - 1))
    return _chain(_raised(x.value, power), derivative, x, (power == np.round(power)) | (x.value[0] >= 0))


def _exp(x: Enclosure) -> Enclosure:
    value = np.exp(x.value[0]), np.exp(x.value[1])
    return _chain(value, value, x)


def _log(x: Enclosure) -> Enclosure:
    return _chain((np.log(x.value[0]), np.log(x.value[1])), _raised(x.value, -1.0), x, x.value[0] > 0)


def _mul(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(_times(a.value, b.value), _plus(_times(a.value, b.slope), _times(b.value, a.slope)))


def _pow(x: Enclosure, y: Enclosure) -> Enclosure:
    if np.all(y.value[0] == y.value[1]):
        return _fixed_power(x, y.value[0])
    log = Enclosure(*((np.fmax(low, -np.inf), np.fmin(high, np.inf)) for low, high in _log(x)))
    return Enclosure(*(_where(x.value[0] >= 0, part, _ALL) for part in _exp(_mul(y, log))))


def _neg(x: Enclosure) -> Enclosure:
    return Enclosure(_minus(x.value), _minus(x.slope))


def _add(a: Enclosure, b: Enclosure) -> Enclosure:
    return Enclosure(_plus(a.value, b.value), _plus(a.slope, b.slope))


def _max(a: Enclosure, b: Enclosure) -> Enclosure:
    slope = _where(
        a.value[0] >= b.value[1], a.slope, _where(b.value[0] >= a.value[1], b.slope, _hull(a.slope, b.slope))
    )
    return Enclosure((np.maximum(a.value[0], b.value[0]), np.maximum(a.value[1], b.value[1])), slope)


def _jumps(low: Any, high: Any, direction: Range) -> Enclosure:
    """A step function that moves the way its argument does."""
    moves = low != high
    return Enclosure(
        (low, high),
        (
            np.where(moves & ~np.greater_equal(direction[0], 0), -np.inf, 0),
            np.where(moves & ~np.less_equal(direction[1], 0), np.inf, 0),
        ),
    )


def _compare(op: str, a: Enclosure, b: Enclosure) -> Enclosure:
    if op in ("lt", "le"):
        return _compare("gt" if op == "lt" else "ge", b, a)
    (low, high), slope = _add(a, _neg(b))
    if op in ("gt", "ge"):
        holds = np.greater if op == "gt" else np.greater_equal
        return _jumps(holds(low, 0) * 1.0, (holds(high, 0) | np.isnan(high)) * 1.0, slope)
    differs = _truth(Enclosure((low, high), slope))
    return differs if op == "ne" else _add(Enclosure((1.0, 1.0)), _neg(differs))


def _truth(x: Enclosure) -> Enclosure:
    (low, high), still = x.value, (x.slope[0] == 0) & (x.slope[1] == 0)
    return _jumps(
        ((low > 0) | (high < 0)) * 1.0, ((low != 0) | (high != 0)) * 1.0, _where((low >= 0) | still, x.slope, _ALL)
    )


def _if(test: Enclosure, a: Enclosure, b: Enclosure) -> Enclosure:
    (always, ever), switches = _truth(test)
    jump = _times(switches, _plus(a.value, _minus(b.value)))
    either = _hull(a.value, b.value), _plus(_hull(a.slope, b.slope), jump)
    return Enclosure(*(_where(always, x, _where(ever, z, y)) for x, y, z in zip(a, b, either, strict=True)))


_RULES: dict[str, Any] = {
    "add": _add,
    "sub": lambda a, b: _add(a, _neg(b)),
    "mul": _mul,
    "div": lambda a, b: _mul(a, _fixed_power(b, -1.0)),
    "pow": _pow,
    "neg": _neg,
    "exp": _exp,
    "log": _log,
    "sqrt": lambda x: _fixed_power(x, 0.5),
    "abs": lambda x: _max(x, _neg(x)),
    "ceil": lambda x: _jumps(np.ceil(x.value[0]), np.ceil(x.value[1]), x.slope),
    "floor": lambda x: _jumps(np.floor(x.value[0]), np.floor(x.value[1]), x.slope),
    "min": lambda a, b: _neg(_max(_neg(a), _neg(b))),
    "max": _max,
    "if": _if,
}
