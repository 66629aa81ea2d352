"""Takes out of the price formulas whatever no level changes, so that kernels read it from tables."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gpusewer.backends.formulas import for_float32
from gpusewer.evaluate.straightening import X, straightened
from gpusewer.model.expression import Node, evaluate, rename, substitute, variable

ROW_TERM, SIZE_TERM = "row", "size"  # with a number after it, the name of a term in a formula


@dataclass
class Terms:
    """They are worked out once, in float64."""

    by_row: list[Node] = field(default_factory=list)
    by_size: list[Node] = field(default_factory=list)  # for each row and size

    def hoist(self, root: Node) -> Node:
        """The formula in `x` (its depth or height), `row0`, `row1`, … and `size0`, `size1`, …"""
        return for_float32(substitute(straightened(rename(root, depth=X, height=X)), self._replace))

    def _replace(self, node: Node) -> Node | None:
        if node.op == "num":
            return node
        for prefix, terms, known in ((ROW_TERM, self.by_row, {"Q", "L"}), (SIZE_TERM, self.by_size, {"D", "Q", "L"})):
            if node.variables <= known:
                if node not in terms:
                    terms.append(node)
                return variable(f"{prefix}{terms.index(node)}")
        return None


def tabulate(terms: list[Node], **values: np.ndarray) -> np.ndarray:
    """With the terms on the second axis. C++ has no empty arrays, so there is always one."""
    rows, *more = np.broadcast_shapes(*(value.shape for value in values.values()))
    table = np.zeros((rows, max(len(terms), 1), *more))
    with np.errstate(all="ignore"):
        for place, term in enumerate(terms):
            table[:, place] = evaluate(term, values)
    return table
