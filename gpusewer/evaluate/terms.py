"""Prepares price formulas for float32 kernels."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gpusewer.model.expression import COMPARISONS, Node, apply, evaluate, number, substitute, variable

# A depth that lies on the edge of a price band must fall on the same side of it in float32 as in the audit.
_NUDGE = 5e-7


@dataclass
class Terms:
    """The parts of the prices that no level changes. They are worked out once, in float64, into tables."""

    by_size: list[Node] = field(default_factory=lambda: [variable("D")])
    by_pipe: list[Node] = field(default_factory=list)

    def hoist(self, root: Node) -> Node:
        """The formula in `x` (its depth or height), `size0`, `size1`, … and `pipe0`, `pipe1`, …"""
        return substitute(root, self._replace)

    def _replace(self, node: Node) -> Node | None:
        if node.op == "num":
            return node
        if node.name in ("depth", "height"):
            return variable("x")
        for prefix, terms, known in (("size", self.by_size, {"D"}), ("pipe", self.by_pipe, {"Q", "L"})):
            if node.variables <= known:
                if node not in terms:
                    terms.append(node)
                return variable(f"{prefix}{terms.index(node)}")
        if node.op == "div" and node.args[1].op == "num" and node.args[1].value:
            return apply("mul", self.hoist(node.args[0]), number(1 / node.args[1].value))
        if node.op in COMPARISONS or node.op in ("ceil", "floor"):
            return _nudged(node.op, *map(self.hoist, node.args))
        return None


def _nudged(op: str, left: Node, right: Node | None = None) -> Node:
    if right is None:
        return apply(
            op, apply("add", left, apply("mul", apply("abs", left), number(_NUDGE * (1 if op == "floor" else -1))))
        )
    margin = apply("mul", apply("abs", right), number(_NUDGE))
    if op in ("eq", "ne"):
        return apply("le" if op == "eq" else "gt", apply("abs", apply("sub", left, right)), margin)
    return apply(op, left, apply("add" if op in ("le", "gt") else "sub", right, margin))


def tabulate(terms: list[Node], **values: np.ndarray) -> np.ndarray:
    table = np.zeros((len(terms), len(next(iter(values.values())))))
    with np.errstate(all="ignore"):
        for row, term in zip(table, terms, strict=True):
            row[:] = evaluate(term, values)
    return table
