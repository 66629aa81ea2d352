"""What a design is compared with: the existing one, or one made pipe by pipe."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from gpusewer.audit.check import Audit, check
from gpusewer.errors import InputError, counted
from gpusewer.io.design_table import existing_design
from gpusewer.layout.downhill import downhill_layout
from gpusewer.layout.graph import Graph
from gpusewer.model.formula import Formula
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.sizing.conventional import RULE, USUAL_GRADES, conventional_levels, rough_cost
from gpusewer.sizing.exact import Audited

_USUAL_COVER = 6.0  # m
_RELUCTANCES = (1.0, 3.0, 10.0, 1000.0)  # to build a rising main; the last means never


@dataclass(frozen=True)
class Comparison:
    name: str
    rule: str
    cost: float
    broken: int  # limits

    def saving(self, cost: float) -> str:
        """Such as "4.2% cheaper". Empty against a design that breaks a rule, which is no fair rival."""
        change = (self.cost - cost) / (abs(self.cost) or 1)
        return "" if self.broken else f"{abs(change):.1%} {'cheaper' if change >= -1e-9 else 'dearer'}"

    def sentence(self, cost: float) -> str:
        if self.broken:
            return f"No saving is shown: {self.name} ({self.cost:,.0f}) breaks {counted(self.broken, 'limit')}."
        return f"That is {self.saving(cost)} than {self.name} ({self.cost:,.0f})."


def check_existing(problem: Problem) -> Audit:
    """The existing pipes run by gravity, so a junction that breaks the rule is reported as that, not priced as a pump."""
    if (existing := existing_design(problem)) is None:
        raise InputError(f"{problem.name} holds no existing design; name a design file")
    free = Formula.parse(0)
    as_built = replace(
        problem, rules=replace(problem.rules, pumps=False), costs=replace(problem.costs, pump=free, pump_operation=free)
    )
    return check(as_built, existing)


@lru_cache(maxsize=1)  # the report and the closing summary both ask
def compare(problem: Problem) -> Comparison | None:
    """None where neither can be priced, as when the tables were edited after the existing design was read."""
    try:
        if "existing" in problem.attachments:
            audit = check_existing(problem)
            rule = "The existing pipes and manholes are priced as new, at the same rates, with no pumps."
            return Comparison("the existing design", rule, audit.cost, len(audit.violations))
        return _conventional(problem)
    except InputError:
        return None


def _conventional(problem: Problem) -> Comparison | None:
    if problem.layout == "fixed":
        trees, rule = [Tree.fixed(problem)], RULE
    else:
        graph = Graph(problem)
        reluctances = _RELUCTANCES if problem.links.rising_main.any() else _RELUCTANCES[:1]
        layouts = [*(downhill_layout(graph, each) for each in reluctances), graph.shortest_path_layout]
        trees = [graph.tree(layout) for layout in np.unique(layouts, axis=0)]
        rule = f"The layout follows the ground or the shortest paths, whichever is cheaper. {RULE}"
    limited = None
    if problem.rules.pumps and not problem.rules.max_cover:  # nobody digs without end
        limited = replace(problem, rules=replace(problem.rules, max_cover=Formula.parse(_USUAL_COVER)))
        rule += f" The rules set no greatest cover, so {_USUAL_COVER:g} m is taken where that is cheaper."
    drafts = []
    for tree in trees:
        for plan in (tree, replace(tree, problem=limited)) if limited else (tree,):
            corridor = Corridor.of(plan)
            for grade in USUAL_GRADES:
                levels = conventional_levels(corridor, grade)
                if np.isfinite(levels.down).all():
                    drafts.append((rough_cost(corridor, levels), tree, levels))
    if not drafts:
        return None
    audits = []
    for _, tree, levels in sorted(drafts, key=lambda draft: draft[0]):
        audits.append(Audited.of(tree, levels).audit)
        if audits[-1].feasible:
            break
    audit = min(audits, key=lambda each: len(each.violations))
    if pumps := audit._survey.pump_count:
        rule += f" It has {counted(pumps, 'pumping station')}."
    return Comparison("a conventional design", rule, audit.cost, len(audit.violations))


def gap_sentence(gap: float | None, layout: str) -> str:
    if gap is None:
        return "no bound is proved" + (" for a free layout" if layout != "fixed" else "")
    if gap == 0:
        return "proved optimal"
    # Rounded up, so that it never claims more than is proved.
    return f"proved within {max(-(-gap * 1e5 // 1) / 1e3, 0.001):g} % of the optimum"
