"""What a design is compared with: the existing one, or one made pipe by pipe."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

from gpusewer.audit.check import Audit, check
from gpusewer.corridor import Corridor
from gpusewer.errors import InputError
from gpusewer.io.design_table import parse_design
from gpusewer.io.table import Dialect
from gpusewer.layout.graph import Graph
from gpusewer.model.formula import Formula
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.sizing.conventional import RULE, conventional_levels
from gpusewer.sizing.exact import Audited

_USUAL_COVER = 6.0  # m


@dataclass(frozen=True)
class Comparison:
    name: str
    rule: str
    cost: float
    broken: int  # limits

    def sentence(self, cost: float) -> str:
        change = (self.cost - cost) / (abs(self.cost) or 1)
        caveat = f", which breaks {self.broken:,} limits" if self.broken else ""
        return f"{abs(change):.1%} {'cheaper' if change >= -1e-9 else 'dearer'} than {self.name} ({self.cost:,.0f}){caveat}"


def check_existing(problem: Problem) -> Audit:
    """The existing pipes run by gravity, so a junction that breaks the rule is reported as that, not priced as a pump."""
    if "existing" not in problem.attachments:
        raise InputError(f"{problem.name} holds no existing design; name a design file")
    free = Formula.parse(0)
    as_built = replace(
        problem, rules=replace(problem.rules, pumps=False), costs=replace(problem.costs, pump=free, pump_operation=free)
    )
    return check(as_built, parse_design(problem.attachments["existing"], "the existing design", Dialect()))


@lru_cache(maxsize=1)  # the report and the closing summary both ask
def compare(problem: Problem) -> Comparison | None:
    """None where neither can be priced, as when the tables were edited after the existing design was read."""
    try:
        if "existing" in problem.attachments:
            audit = check_existing(problem)
            rule = "The existing pipes and manholes are priced as new, at the same rates, with no pumps."
            return Comparison("the existing design", rule, audit.cost, len(audit.violations))
        if problem.layout == "fixed":
            tree, rule = Tree.fixed(problem), RULE
        else:
            graph = Graph(problem)
            tree, rule = graph.tree(graph.shortest_path_layout), f"Every node drains by its shortest path. {RULE}"
        plans = [tree]
        if problem.rules.pumps and not problem.rules.max_cover:  # nobody digs without end
            limited = replace(problem, rules=replace(problem.rules, max_cover=Formula.parse(_USUAL_COVER)))
            plans.append(replace(tree, problem=limited))
            rule += f" The rules set none, so {_USUAL_COVER:g} m is taken where that is cheaper."
        audits = [Audited.of(tree, conventional_levels(Corridor.of(plan))).audit for plan in plans]
        audit = min(audits, key=lambda each: (not each.feasible, each.cost))
    except InputError:
        return None
    return Comparison("a conventional design", rule, audit.cost, len(audit.violations))


def gap_sentence(gap: float | None, layout: str) -> str:
    if gap is None:
        return "no bound is proved" + (" for a free layout" if layout != "fixed" else "")
    if gap == 0:
        return "proved optimal"
    # Rounded up, so that it never claims more than is proved.
    return f"proved within {max(-(-gap * 1e5 // 1) / 1e3, 0.001):g} % of the optimum"
