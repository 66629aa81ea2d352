"""Mays-Wenzel written out by hand, apart from gpusewer's kernels: the peers' objective, and a second NumPy baseline.

It imports only NumPy, so that it runs in each peer's own environment.
"""

import numpy as np

FOOT, PENALTY = 0.3048, 1e7


def tables_of(evaluator) -> dict:
    corridor, tree = evaluator._scorer.plan.corridor, evaluator._scorer.tree
    found = {name: getattr(corridor, name) for name in ("top_up", "bottom_up", "top_down", "rise_min")}
    found |= dict(zip(("low", "high"), evaluator.bounds, strict=True))
    return found | {
        "order": np.array(tree.order),
        "next": tree.next_pipe,
        "length": tree.length,
        "sizes": tree.problem.rules.catalogue,
    }


class MaysWenzel:
    """Genes are places in the catalogue. The price of a pipe is a + b × depth on either side of 10 ft."""

    def __init__(self, tables: dict) -> None:
        feet, big = tables["sizes"] / FOOT, tables["sizes"] > 0.92
        shallow = np.where(big, 30 * feet - 105.9, 10.98 * feet - 5.98), np.where(big, 4.9, 0.8) / FOOT
        deep = np.where(big, shallow[0], 5.94 * feet - 9.64), np.where(big, shallow[1], (1.17 + 0.5 * feet) / FOOT)
        self.low, self.high, self.steps = tables["low"], tables["high"], []
        for pipe in tables["order"].tolist():
            prices = (
                np.stack([np.array(shallow).T, np.array(deep).T], axis=1).reshape(-1, 2).T
                * tables["length"][pipe]
                / FOOT
            )
            limits = [tables[name][pipe] for name in ("top_up", "bottom_up", "top_down", "rise_min")]
            self.steps.append(
                (pipe, int(tables["next"][pipe]), *(table.astype(np.float32) for table in (*limits, *prices)))
            )
        self.lists = [[part.tolist() if isinstance(part, np.ndarray) else part for part in step] for step in self.steps]

    def many(self, population: np.ndarray) -> np.ndarray:
        chunks = [population[first : first + 16_384] for first in range(0, len(population), 16_384)]
        return np.concatenate([self._chunk(chunk.T) for chunk in chunks])

    def _chunk(self, genes: np.ndarray) -> np.ndarray:
        total, arriving = np.full(genes.shape[1], 250 * (len(self.steps) + 1), dtype=np.float32), {}
        for pipe, below, top_up, bottom_up, top_down, rise, fixed, rate in self.steps:
            size, above = genes[pipe].astype(np.intp), arriving.pop(pipe, None)
            if above:
                np.maximum(size, above[0], out=size)
            up = top_up.take(size, mode="clip")
            if above:
                np.maximum(up, above[1], out=up)
                excess = up - bottom_up.take(size, mode="clip")
                total += PENALTY * excess.clip(0, 1e9)
            down = np.maximum(top_down.take(size, mode="clip"), up + rise.take(size, mode="clip"))
            depth = (up + down) * 0.5
            band = 2 * size + (depth >= 3.048)
            total += fixed.take(band, mode="clip") + rate.take(band, mode="clip") * depth + up * up * FOOT**-2
            other = arriving.get(below)
            arriving[below] = (np.maximum(size, other[0]), np.maximum(down, other[1])) if other else (size, down)
        return total + arriving[-1][1] ** 2 * FOOT**-2

    def one(self, genes: np.ndarray) -> float:
        """Plain Python, which beats NumPy on a single candidate."""
        genes, total = genes.tolist(), 250.0 * (len(self.steps) + 1)
        sizes, depths = [0] * (len(genes) + 1), [0.0] * (len(genes) + 1)
        for pipe, below, top_up, bottom_up, top_down, rise, fixed, rate in self.lists:
            size = max(int(genes[pipe]), sizes[pipe])
            up = max(top_up[size], depths[pipe])
            down = max(top_down[size], up + rise[size])
            band = 2 * size + (up + down >= 6.096)
            total += (
                fixed[band] + rate[band] * (up + down) / 2 + (up / FOOT) ** 2 + PENALTY * max(up - bottom_up[size], 0)
            )
            sizes[below], depths[below] = max(sizes[below], size), max(depths[below], down)
        return total + (depths[-1] / FOOT) ** 2
