"""Slopes for given diameters by BFGS, as Moeini and Afshar find them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpusewer.backends.plain import NumpyBackend
from gpusewer.evaluate.planning import make_plan
from gpusewer.evaluate.scorer import Scorer
from gpusewer.evaluate.sweep import Sweep
from gpusewer.model.design import Design
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor

_STEP = 1e-6  # of a gene's range, for the gradient


def bfgs_slopes(tree: Tree, size: np.ndarray) -> Design:
    """Starts from the flattest slopes. Pumps stand where a pipe would lie too deep."""
    from scipy.optimize import minimize

    corridor, tree = Corridor.of(tree), tree.gravity
    others = np.arange(corridor.misfit.shape[1]) != size[:, None]
    plan = make_plan(replace(corridor, misfit=corridor.misfit + others), "slopes")
    low, high, double = plan.genes.low, plan.genes.high, Sweep(plan, wide=True)

    def genes_at(shares: np.ndarray) -> np.ndarray:
        return low + (high - low) * np.column_stack([shares, np.ones((len(shares), len(low) - len(tree)))])

    def cost_and_gradient(shares: np.ndarray) -> tuple[float, np.ndarray]:
        cost, violation = np.zeros((2, len(tree) + 1))
        with np.errstate(all="ignore"):
            double.score(genes_at(shares + np.eye(len(tree) + 1, len(tree), -1) * _STEP).T.copy(), cost, violation)
        rank = cost / plan.cost_scale + violation
        return rank[0], (rank[1:] - rank[0]) / _STEP

    found = minimize(cost_and_gradient, np.zeros(len(tree)), jac=True, method="L-BFGS-B", bounds=[(0, 1)] * len(tree))
    return Scorer(plan, NumpyBackend()).designs(tree, genes_at(found.x[None]))[0]
