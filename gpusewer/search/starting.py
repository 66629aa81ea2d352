"""Starts a population method on one layout, in districts or on the whole network."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.evaluate.plan import Plan
from gpusewer.evaluate.planning import make_plan
from gpusewer.evaluate.scorer import Scorer
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor, ground_fall
from gpusewer.search.base import Budget, Search
from gpusewer.search.districts import Districts, DistrictSearch
from gpusewer.search.method import Method
from gpusewer.search.whole import WholeSearch
from gpusewer.sizing.conventional import highest_ending_levels


def starts(corridor: Corridor, plan: Plan) -> list[np.ndarray]:
    """The smallest pipes, and for where those lie too deep, the pipes that end highest. Neither looks ahead."""
    genes, tree = plan.genes, corridor.tree
    if plan.encoding == "depths":
        return [genes.start]
    levels, cautious = highest_ending_levels(corridor), genes.start.copy()
    if plan.encoding == "slopes":
        with np.errstate(invalid="ignore"):
            cautious[: len(tree)] = np.nan_to_num((levels.down - levels.up + ground_fall(tree)) / tree.length)
    else:
        cautious[: len(tree)] += levels.size - corridor.size_range[0]
    return [genes.start, np.clip(cautious, genes.low, genes.high)]


def population_starter(tree: Tree, encoding: str, method: Method, backend: Backend) -> Callable[[Budget], Search]:
    """All searches that it starts share the layout's tables. `method` has been settled."""
    corridor = Corridor.of(tree)
    scorer = Scorer(make_plan(corridor, encoding), backend)
    if not method.districts:
        return lambda budget: WholeSearch(scorer, tree.gravity, method, budget)
    districts = Districts(scorer, method.district_size, starts(corridor, scorer.plan))
    return lambda budget: DistrictSearch(districts, tree.gravity, method, budget)
