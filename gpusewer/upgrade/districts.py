"""`hs`, `pso`, `aco` or `sa` on an upgrade, in rounds that each search one district of the best design.

A storm takes so much longer than a method's own step that the step runs on the host, in the method's NumPy code.
"""

from __future__ import annotations

import networkx
import numpy as np

from gpusewer.backends.plain import NumpyBackend
from gpusewer.backends.program import Program, include
from gpusewer.evaluate.genes import discrete_genes
from gpusewer.search.base import State
from gpusewer.search.method import Groups, Method, Space
from gpusewer.search.population import PopulationState, keep_best
from gpusewer.upgrade.choices import Choices
from gpusewer.upgrade.ledger import COST, VIOLATION, Ledger
from gpusewer.upgrade.start import Start

_PENALTY = 3.0  # times what the start paid for each m³ that it saved
_DEARER = 0.01  # the share by which a candidate may cost more than the best, and still be routed
_REACH = 2  # steps above the best design, up to which a gene ranges in a round
_NEARNESS_OF_CHANGES = 0.5  # a gene that the best design uses counts as this much of its distance from a centre
_LEAST_LUCK = 0.3  # and any gene by chance as this much
_RANGE = np.dtype([(name, np.float32) for name in ("low", "high", "discrete")])


def _neighbours(choices: Choices) -> networkx.Graph:
    """Nodes, with the genes that lie at or between them."""
    graph = networkx.Graph([link.ends for link in choices.problem.site.links])
    graph.add_edges_from((gene, node) for gene, pipe in enumerate(choices.pipes) for node in pipe.ends)
    graph.add_edges_from(enumerate(choices.tank_nodes, start=len(choices.pipes)))
    return graph


class DistrictRounds:
    def __init__(self, ledger: Ledger, start: Start, method: Method, live: int, seed: int) -> None:
        """The finished start sets the scale of money."""
        self.ledger, self.choices, self.method, self.seed = ledger, ledger.choices, method, seed
        self.neighbours, self.step = _neighbours(self.choices), 0
        self.district = np.zeros(min(method.district_size, len(self.choices)), dtype=int)
        self.base, self.base_score = ledger.best, ledger.scores[:, 0]  # the design that this round began with
        cost, saved = start.least_score[COST] or 1.0, ledger.first_violation - start.least_score[VIOLATION]
        space = Space(self.choices.genes, len(self.choices), cost, cost / (np.count_nonzero(start.least_design) or 1))
        program = Program.of(include(method.file))
        self.population = PopulationState(space, NumpyBackend(), program, method, seed, 1, live, len(self.district))
        penalty = method.penalty or _PENALTY * cost / (saved if 0 < saved < np.inf else 1)
        self.fields = self.population.fields.but(penalty=penalty)
        self.rule = method.rule(self.population, method.round_steps)

    def _begin_round(self) -> None:
        """The district lies round one change of the best design, with a liking for other changes."""
        random = np.random.default_rng([self.seed, self.step])
        self.base, self.base_score = self.ledger.best, self.ledger.scores[:, 0]
        centre = random.choice(np.flatnonzero(self.base) if self.base.any() else len(self.base))
        steps = networkx.single_source_shortest_path_length(self.neighbours, centre)
        distance = np.array([steps.get(gene, len(self.neighbours)) for gene in range(len(self.base))])
        liking = np.where(self.base > 0, _NEARNESS_OF_CHANGES, 1) * random.uniform(_LEAST_LUCK, 1, len(distance))
        self.district = np.argsort(distance * liking, kind="stable")[: len(self.district)]
        self.fields.records[:] = 0
        self.fields.elite[:] = self.base[self.district] + 0.5

    def _groups(self, age: int) -> Groups:
        genes = discrete_genes(np.minimum(self.choices.most, self.base + _REACH)[self.district] + 1)
        ranges = np.array(list(zip(genes.low, genes.high, genes.discrete, strict=True)), dtype=_RANGE)
        return Groups(self.fields, ranges[None, :, None], np.full((1, 1, 1), len(genes)), True, self.step % 2**32, age)

    def advance(self) -> None:
        """One step of the method."""
        age, live = self.step % self.method.round_steps, self.population.live
        if age == 0:
            self._begin_round()
        groups = self._groups(age)
        with np.errstate(all="ignore"):
            self.method.propose(self.rule, groups)
            genes = np.repeat(self.base[:, None].astype(np.float32), live, axis=1)
            genes[self.district] = self.fields.genes[0, :, :live]
            self._score(self.choices.decode(genes))
            keep_best(groups)
            self.method.judge(self.rule, groups)
        self.step += 1

    def _score(self, designs: np.ndarray) -> None:
        """By what each adds to the design that the round began with. One that is too dear to win is not routed."""
        ledger, penalty = self.ledger, self.fields.penalty
        shortfall, best_cost = ledger.standing
        limit = ledger.budget if shortfall else best_cost
        is_hopeful = self.choices.cost(designs) <= (np.inf if limit is None else limit * (1 + _DEARER))
        hopeful = np.flatnonzero(is_hopeful) if is_hopeful.any() else np.arange(1)  # so that the count goes on
        scores = ledger.score(designs[:, hopeful])
        cost, violation = (scores - self.base_score[:, None])[[COST, VIOLATION]]
        if ledger.budget is not None and self.base_score[VIOLATION]:
            # The money is there to be spent: flooding takes the place of cost, and overspending that of violation.
            cost = violation * penalty / _PENALTY
            violation = np.maximum(scores[COST] - ledger.budget, 0) * _PENALTY / penalty
        self.fields.cost[:] = self.fields.violation[:] = np.inf
        self.fields.cost[0, hopeful], self.fields.violation[0, hopeful] = cost, violation

    def save(self) -> State:
        own = {name: np.array(getattr(self, name)) for name in ("step", "district", "base", "base_score")}
        return own | {name: array.copy() for name, array in self.population.arrays.items()}

    def restore(self, state: State) -> None:
        self.step, self.district = int(state["step"]), state["district"]
        self.base, self.base_score = state["base"], state["base_score"]
        for name, array in self.population.arrays.items():
            array[...] = state[name]
