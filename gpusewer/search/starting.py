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
from gpusewer.sizing.levels import Levels


@np.errstate(invalid="ignore")  # below a pipe that no size fits, depths are infinite
def _genes_like(corridor: Corridor, plan: Plan, levels: Levels) -> np.ndarray:
    tree, genes = corridor.tree, plan.genes.start.copy()
    places = plan.rows["genes"][: len(tree)]
    if plan.encoding == "depths":
        np.maximum.at(genes, places["end"], levels.down - tree.problem.rules.catalogue[levels.size])
    elif plan.encoding == "slopes":
        genes[places["own"]] = (levels.down - levels.up + ground_fall(tree)) / tree.length
    else:
        genes[places["own"]] += levels.size - corridor.size_range[0]
    pumps = places["pump"][corridor.may_pump]
    genes[pumps] = np.where(levels.pumped[corridor.may_pump], 0, plan.genes.high[pumps])
    return np.clip(np.nan_to_num(genes), plan.genes.low, plan.genes.high)


def starts(corridor: Corridor, plan: Plan) -> list[np.ndarray]:
    """The smallest pipes, and for where those break a limit, the pipes that end highest. Neither looks ahead."""
    return [plan.genes.start, _genes_like(corridor, plan, highest_ending_levels(corridor))]


def population_starter(tree: Tree, encoding: str, method: Method, backend: Backend) -> Callable[[Budget], Search]:
    """All searches that it starts share the layout's tables. `method` has been settled."""
    corridor = Corridor.of(tree)
    scorer = Scorer(make_plan(corridor, encoding), backend)
    if not method.districts:
        return lambda budget: WholeSearch(scorer, tree.gravity, method, budget)
    districts = Districts(scorer, method.district_size, starts(corridor, scorer.plan))
    return lambda budget: DistrictSearch(districts, tree.gravity, method, budget)
