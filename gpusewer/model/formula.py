"""Formulas: a small part of Python's expressions, parsed into a tree and never run as code."""

from __future__ import annotations

import ast
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from gpusewer.errors import InputError, did_you_mean
from gpusewer.model.expression import Node, apply, evaluate, number, variable

MAX_CHARACTERS = 10_000
MAX_DEPTH = 150
MAX_OPERATIONS = 5_000

_BINARY = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.Pow: "pow"}
_COMPARE = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}
_UNARY_FUNCTIONS = ("exp", "log", "sqrt", "abs", "ceil", "floor")
_FUNCTIONS = (*_UNARY_FUNCTIONS, "min", "max", "steps", "interp")
_TOO_DEEP = f"the formula is nested more than {MAX_DEPTH} deep"


@dataclass(frozen=True)
class Formula:
    text: str
    root: Node = field(repr=False)
    place: str = field(default="formula", compare=False)  # the file and key, for messages

    @classmethod
    def parse(cls, source: str | float, variables: Sequence[str] = (), place: str = "formula") -> Formula:
        text = source if isinstance(source, str) else repr(source)
        try:
            return cls(text, _Parser(variables).parse(text), place)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    @property
    def constant(self) -> float | None:
        return self.root.value if self.root.op == "num" else None

    def uses(self, name: str) -> bool:
        return name in self.root.variables

    def unchecked(self, **values: ArrayLike) -> np.ndarray:
        """The value in float64, broadcast over all the arguments; it may hold NaN."""
        arrays = {name: np.asarray(value, dtype=np.float64) for name, value in values.items()}
        with np.errstate(all="ignore"):
            result = np.asarray(evaluate(self.root, arrays), dtype=np.float64)
        return np.broadcast_to(result, np.broadcast_shapes(*(array.shape for array in arrays.values())))

    def __call__(self, **values: ArrayLike) -> np.ndarray:
        result = self.unchecked(**values)
        self.require(np.isfinite(result), "gives no finite number", **values)
        return result

    def require(self, holds: np.ndarray, complaint: str, **values: ArrayLike) -> None:
        """Raises, naming the first arguments at which `holds` is false."""
        if holds.all():
            return
        index = np.unravel_index(np.argmin(holds), holds.shape)
        at = [f"{k} = {np.broadcast_to(v, holds.shape)[index]:g}" for k, v in values.items() if self.uses(k)]
        raise InputError(f"{self.place} {complaint}" + (f" at {', '.join(at)}." if at else "."))


class _Parser:
    def __init__(self, variables: Sequence[str]) -> None:
        self.variables = variables
        self.line = ""

    def parse(self, text: str) -> Node:
        if len(text) > MAX_CHARACTERS:
            raise InputError(f"the formula has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}")
        self.line = " ".join(word for line in text.splitlines() for word in line.partition("#")[0].split())
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(self.line, mode="eval")
        except SyntaxError as error:
            near = self.line[max((error.offset or len(self.line)) - 15, 0) :][:30]
            raise InputError(f'cannot read the formula near "{near}": {error.msg}') from None
        except (RecursionError, MemoryError):
            raise InputError(_TOO_DEEP) from None
        except ValueError as error:
            raise InputError(f"cannot read the formula: {error}") from None
        return self.convert(tree.body, 0)

    def quote(self, source: ast.AST) -> str:
        return f'"{(ast.get_source_segment(self.line, source) or "")[:60]}"'

    def convert(self, source: ast.expr, depth: int) -> Node:
        if depth > MAX_DEPTH:
            raise InputError(_TOO_DEEP)
        node = self.build(source, depth + 1)
        if node.depth > MAX_DEPTH:
            raise InputError(f"{_TOO_DEEP} (each entry of a table counts as a level)")
        if node.size > MAX_OPERATIONS:
            raise InputError(f"the formula takes more than {MAX_OPERATIONS:,} operations")
        if node.op == "num" and not math.isfinite(node.value):
            raise InputError(f"{self.quote(source)} is not a finite number")
        return node

    def build(self, source: ast.expr, depth: int) -> Node:
        match source:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return number(value if abs(value) < 1e308 else math.inf)
            case ast.Name(id=name):
                if name in self.variables:
                    return variable(name)
                known = ", ".join(self.variables) or "none"
                raise InputError(
                    f'"{name}" is not a variable here (known: {known}).{did_you_mean(name, self.variables)}'
                )
            case ast.BinOp(left, op, right) if type(op) in _BINARY:
                return apply(_BINARY[type(op)], self.convert(left, depth), self.convert(right, depth))
            case ast.BinOp(op=ast.BitXor()):
                raise InputError(f"write ** for a power, not ^, in {self.quote(source)}")
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.convert(operand, depth)
            case ast.UnaryOp(ast.USub(), operand):
                return apply("neg", self.convert(operand, depth))
            case ast.UnaryOp(ast.Not(), operand):
                return apply("eq", self.convert(operand, depth), number(0))
            case ast.BoolOp(op, values):
                *firsts, result = [self.convert(value, depth) for value in values]
                for first in reversed(firsts):
                    result = apply("if", first, *((result, first) if isinstance(op, ast.And) else (first, result)))
                return result
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARE for op in ops):
                sides = pairwise([self.convert(side, depth) for side in (left, *others)])
                return _fold("mul", [apply(_COMPARE[type(op)], *pair) for op, pair in zip(ops, sides, strict=True)])
            case ast.IfExp(test, body, orelse):
                return apply("if", *[self.convert(part, depth) for part in (test, body, orelse)])
            case ast.Call(ast.Name(id=name), args, []):
                return self.call(name, args, depth)
            case ast.Tuple():
                raise InputError(f"{self.quote(source)} holds a comma; write decimals with a point")
        raise InputError(f"{self.quote(source)} is not allowed in a formula")

    def call(self, name: str, args: list[ast.expr], depth: int) -> Node:
        if name not in _FUNCTIONS:
            raise InputError(
                f'"{name}" is not a function (known: {", ".join(_FUNCTIONS)}).{did_you_mean(name, _FUNCTIONS)}'
            )
        if name in ("steps", "interp"):
            match args:
                case [x, ast.List(elts=xs) | ast.Tuple(elts=xs), ast.List(elts=ys) | ast.Tuple(elts=ys)] if xs:
                    knots, values = ([self.convert(entry, depth) for entry in entries] for entries in (xs, ys))
                    return (_steps if name == "steps" else _interp)(self.convert(x, depth), knots, values)
            raise InputError(f"{name} takes a value and two lists, as in {name}(D, [0.3, 0.6], [10, 20])")
        nodes = [self.convert(arg, depth) for arg in args]
        if name in _UNARY_FUNCTIONS:
            if len(nodes) != 1:
                raise InputError(f"{name} takes one value, not {len(nodes)}")
            return apply(name, nodes[0])
        if len(nodes) < 2:
            raise InputError(f"{name} takes two values or more")
        return _fold(name, nodes)


def _fold(op: str, nodes: list[Node]) -> Node:
    half = len(nodes) // 2
    return apply(op, _fold(op, nodes[:half]), _fold(op, nodes[half:])) if half else nodes[0]


def _steps(x: Node, bounds: list[Node], values: list[Node]) -> Node:
    if len(values) - len(bounds) not in (0, 1):
        raise InputError(f"steps has {len(bounds)} bounds, so it needs {len(bounds) + 1} values, not {len(values)}")
    result = values[-1]
    for bound, value in reversed(list(zip(bounds, values[:-1], strict=False))):
        result = apply("if", apply("le", x, bound), value, result)
    return result


def _interp(x: Node, xs: list[Node], ys: list[Node]) -> Node:
    """A sum of ramps: it has no jumps, so the lower bound can see that it rises."""
    if len(xs) != len(ys):
        raise InputError(f"interp has {len(xs)} points but {len(ys)} values")
    terms = [ys[0]]
    for (x0, x1), (y0, y1) in zip(pairwise(xs), pairwise(ys), strict=True):
        width = apply("sub", x1, x0)
        if width.op == "num" and width.value <= 0:
            raise InputError("the points of interp must rise")
        share = apply("min", apply("max", apply("div", apply("sub", x, x0), width), number(0)), number(1))
        terms.append(apply("mul", apply("sub", y1, y0), share))
    return _fold("add", terms)
