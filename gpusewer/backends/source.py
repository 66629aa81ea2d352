"""Kernel source: the files in `cuda_kernels`, and formulas printed from their trees."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import cache

import numpy as np

from gpusewer._resources import resource_folder
from gpusewer.model.expression import Node
from gpusewer.model.problem import Costs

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
_INCLUDE = re.compile(r'^#include "(.+)"\n|^#pragma once\n', re.MULTILINE)


@cache
def kernel_source(*names: str) -> str:
    """The files as one text, with each of our includes in place once, since NVRTC is given no folders."""
    seen: set[str] = set()

    def expand(name: str | None) -> str:
        if not name or name in seen:
            return ""
        seen.add(name)
        text = (resource_folder("cuda_kernels") / name).read_text(encoding="utf-8")
        return _INCLUDE.sub(lambda found: expand(found[1]), text)

    return "".join(map(expand, names))


def defines(**values: float) -> str:
    return "".join(f"#define {k} {f'{v!r}f' if isinstance(v, float) else int(v)}\n" for k, v in values.items())


def print_function(name: str, parameters: str, root: Node, variables: Mapping[str, str], kind: str) -> str:
    """A C++ function of type `kind`, "Real" or "double". Only numbers and our own names reach the text."""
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
    return f"INLINE {kind} {name}({parameters}) {{\n{''.join(lines)}  return {result};\n}}\n"


def print_prices(costs: Costs) -> str:
    """The four prices in doubles, each as f(D, Q, L, depth or height); a pipe's is by the metre."""
    names, parameters = (
        {"D": "D", "Q": "Q", "L": "L", "depth": "x", "height": "x"},
        "double D, double Q, double L, double x",
    )
    prices = [
        print_function(f"{name}_price", parameters, price.root, names, "double")
        for name, price in costs.per_unit.items()
    ]
    return kernel_source("doubles.cuh") + "".join(prices)
