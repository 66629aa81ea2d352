"""The problem's formulas, printed as C++ from their trees."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from gpusewer.backends.program import ONE_LANE, include
from gpusewer.model.expression import COMPARISONS, Node, apply, number, substitute
from gpusewer.model.problem import Costs

# A depth that lies on the edge of a price band must fall on the same side of it in float32 as in the audit.
_NUDGE = 5e-7
_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_TESTS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_FUNCTIONS = {
    "exp": "exponential",
    "log": "logarithm",
    "sqrt": "root",
    "abs": "magnitude",
    "neg": "-",
    "pow": "power",
    "ceil": "round_up",
    "floor": "round_down",
    "min": "lesser",
    "max": "greater",
}


def for_float32(root: Node) -> Node:
    """The formula with comparisons and roundings that allow for the error of float32."""

    def replace(node: Node) -> Node | None:
        if node.op in COMPARISONS:
            return _nudged_comparison(node.op, *map(for_float32, node.args))
        if node.op in ("ceil", "floor"):
            value = for_float32(node.args[0])
            return apply(node.op, apply("add" if node.op == "floor" else "sub", value, _margin(value)))
        if node.op == "div" and node.args[1].op == "num" and node.args[1].value:
            return apply("mul", for_float32(node.args[0]), number(1 / node.args[1].value))
        return None

    return substitute(root, replace)


def _margin(value: Node) -> Node:
    return apply("mul", apply("abs", value), number(_NUDGE))


def _nudged_comparison(op: str, left: Node, right: Node) -> Node:
    if op in ("eq", "ne"):
        return apply("le" if op == "eq" else "gt", apply("abs", apply("sub", left, right)), _margin(right))
    return apply(op, left, apply("add" if op in ("le", "gt") else "sub", right, _margin(right)))


def print_function(signature: str, root: Node, variables: Mapping[str, str], kind: str) -> str:
    """A C++ function that works in `kind`, "Real" or "double". Only numbers and our own names reach the text."""
    lines: list[str] = []
    named: dict[str, str] = {}

    def keep(text: str) -> str:
        if text not in named:
            named[text] = f"t{len(named)}"
            lines.append(f"  const {kind} {named[text]} = {text};\n")
        return named[text]

    def constant(value: float) -> str:
        with np.errstate(over="ignore"):
            value = float(np.float32(value)) if kind == "Real" else value
        if math.isfinite(value):
            return f"splat({value!r}f)" if kind == "Real" else f"({value!r})"
        special = f"infinity() * {0 if math.isnan(value) else math.copysign(1, value):.1f}f"
        return f"splat({special})" if kind == "Real" else f"double({special})"

    def test(node: Node) -> str:
        if node.op in _TESTS:
            return f"{value(node.args[0])} {_TESTS[node.op]} {value(node.args[1])}"
        return f"{value(node)} != {constant(0)}"

    def value(node: Node) -> str:
        if node.op == "num":
            return constant(node.value)
        if node.op == "var":
            return keep(variables[node.name])
        if node.op in _TESTS:
            return keep(f"{test(node)} ? {constant(1)} : {constant(0)}")
        if node.op == "if":
            return keep(f"{test(node.args[0])} ? {value(node.args[1])} : {value(node.args[2])}")
        args = [value(arg) for arg in node.args]
        if node.op in _INFIX:
            return keep(f" {_INFIX[node.op]} ".join(args))
        if node.op == "pow" and node.args[1].op == "num":
            exponent = node.args[1].value
            if exponent in (1, 2, 3, 4):
                return keep(" * ".join(args[:1] * int(exponent)))
            if not exponent.is_integer():
                return keep(f"root({args[0]})" if exponent == 0.5 else f"fractional_power({', '.join(args)})")
        return keep(f"{_FUNCTIONS[node.op]}({', '.join(args)})")

    result = value(root)
    return f"{signature} {{\n{''.join(lines)}  return {result};\n}}\n"


def print_formula(name: str, root: Node, kind: str, *variables: str) -> str:
    parameters = ", ".join(f"{kind} {variable}" for variable in variables)
    root = for_float32(root) if kind == "Real" else root
    return print_function(f"INLINE {kind} {name}({parameters})", root, {each: each for each in variables}, kind)


def print_prices(costs: Costs, kind: str = "double") -> str:
    """What shared/physics/formula_prices.cuh needs: `Number`, and the four prices. A pipe's is by the metre."""
    number, functions = ("double", "shared/doubles.cuh") if kind == "double" else ("float", "shared/functions.cuh")
    prices = (
        print_formula(
            f"{name}_price", price.root, kind, "D", "Q", "L", "height" if name in ("pump", "drop") else "depth"
        )
        for name, price in costs.per_unit.items()
    )
    return f"{ONE_LANE}typedef {number} Number;\n{include(functions)}{''.join(prices)}"
