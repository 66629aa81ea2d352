"""Colonies of layout ants on a back end: the state of cuda_kernels/shared/layout/ants.cu, and that kernel's twin."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from gpusewer.backends.base import Backend, Call, Kernel
from gpusewer.backends.fields import Fields
from gpusewer.backends.self_check import Pair, Stepper, check_once, in_lockstep
from gpusewer.layout.downhill import downhill_layout
from gpusewer.layout.graph import Graph
from gpusewer.layout.growing import Ants
from gpusewer.layout.parameters import DiameterAnts, TreeGrowingAnts
from gpusewer.layout.scorer import PIPES_A_LINK, LayoutScorer
from gpusewer.layout.sizing import score_layouts
from gpusewer.search.population import best_of
from gpusewer.search.random import kernel_seed, scramble
from gpusewer.search.trails import reinforce, summed_appeal

DECISIONS = ("drains", "turns", "sizes")  # in the order of their genes
VIOLATION, COST, NAME = range(3)  # places in a `Find`
_MANNING_POWER = 16 / 3  # the head that a flow loses falls with this power of the diameter
_TRIAL_COLONIES, _TRIAL_ANTS, _TRIAL_STEPS = 3, 36, 2


def _toil(graph: Graph) -> np.ndarray:
    """For each option. Where rising mains are on offer, ants shun a climb as the shortest paths do.

    Elsewhere it is 1.
    """
    links = np.concatenate(graph.options)
    distance = graph.leaving(graph.distance, links, np.repeat(np.arange(graph.nodes), graph.counts))
    return np.where(links < 0, 1, distance / graph.problem.links.length[links]).astype(np.float32)


def _downhill_choices(scorer: LayoutScorer) -> list[np.ndarray]:
    """For each of DECISIONS: the layout that follows the ground, sized pipe by pipe."""
    genes = scorer.graph.genes(downhill_layout(scorer.graph))
    return [*np.split(genes, [scorer.graph.nodes]), scorer.sized_links(genes)["size"]]


class Colonies:
    def __init__(
        self, scorer: LayoutScorer, method: TreeGrowingAnts, seed: int, shape: tuple[int, int], finds: int
    ) -> None:
        """`shape` is the colonies, and the ants of each."""
        self.scorer, self.graph, self.backend = scorer, scorer.graph, scorer.backend
        backend, (colonies, width) = scorer.backend, shape
        gene_count = self.graph.nodes + 2 * self.graph.links
        self.arguments = Fields(
            network=scorer.network,
            rule=self._rule(method, colonies, width),
            seed=kernel_seed(seed),
            width=width,
            cycle=method.iterations,
            genes=backend.full((colonies, gene_count, width), 0, np.float32),
            workspace=scorer.workspace(colonies * width),
            cost=backend.full(shape, 0, np.float64),
            violation=backend.full(shape, 0, np.float32),
            names=backend.empty(shape, np.uint32),
            find_count=finds,
            finds=backend.full((colonies, finds, 3), np.inf, np.float64),
            find_genes=backend.empty((colonies, finds, gene_count), np.float32),
        )
        kernel = Kernel(scorer.tables.program("shared/layout/ants.cu"), "send_ants", "AntArguments", self._twin)
        self.call = Call(kernel, self.arguments, colonies, width, PIPES_A_LINK * self.graph.links)
        self.launch = backend.prepare(self.call)

    def _rule(self, method: TreeGrowingAnts, colonies: int, width: int) -> Fields:
        graph, backend, catalogue = self.graph, self.backend, self.graph.problem.rules.catalogue
        shapes = (graph.nodes, int(graph.counts.max())), (graph.links, 2), (graph.links, len(catalogue))
        choices = _downhill_choices(self.scorer) if method.first_trails == "downhill" else [None] * len(DECISIONS)
        decisions = {
            name: Fields(
                count=shape[0],
                options=shape[1],
                least_trail=method.least_trail(graph.links, shape[1]),
                first_choice=None if first is None else backend.upload(first.astype(np.int32)),
                trails=backend.full((colonies, *shape), 1, np.float32),
                shares=backend.empty((colonies, *shape), np.float32),
            )
            for name, shape, first in zip(DECISIONS, shapes, choices, strict=True)
        }
        toil, distance = _toil(graph), graph.shortest_paths(graph.options, graph.distance)[1]
        return Fields(
            by_diameters=isinstance(method, DiameterAnts),
            rates=method.rates,
            **decisions,
            node_order=backend.upload(np.argsort(distance, kind="stable").astype(np.int32)),
            toil=backend.upload(toil),
            resistances=backend.upload((catalogue**-_MANNING_POWER).astype(np.float32)),
            most_toil=float(toil.max()),
            times=backend.empty((colonies * width, len(toil)), np.float32),
            arrivals=backend.empty((colonies * width, graph.nodes), np.float32),
        )

    @property
    def trails(self) -> dict[str, np.ndarray]:
        return {name: getattr(self.arguments.rule, name).trails for name in DECISIONS}

    def search(self, first_step: int, steps: int, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to `most` of the best distinct layouts that these steps meet: each one's `Find`, and its genes."""
        given, backend = self.arguments, self.backend
        with backend.active():
            given.finds.fill(np.inf)
        self.launch(first_step, steps)
        finds = backend.download(given.finds).reshape(-1, 3)
        order = np.lexsort((finds[:, COST], finds[:, VIOLATION]))
        order = order[np.isfinite(finds[order, COST])]
        order = order[np.sort(np.unique(finds[order, NAME], return_index=True)[1])][:most]
        genes = given.find_genes.reshape(len(finds), -1)
        return finds[order], np.array([backend.download(genes[row]) for row in order.tolist()], dtype=int)

    def _twin(self, given: Fields, step: int) -> None:
        graph, rule = self.graph, given.rule
        kinds = [getattr(rule, name) for name in DECISIONS]
        for kind in kinds:
            if step % given.cycle == 0:
                strong = True if kind.first_choice is None else kind.first_choice[:, None] == np.arange(kind.options)
                kind.trails[:] = np.where(strong, 1, kind.least_trail)
            kind.shares[:] = summed_appeal(kind.trails, kind.options, rule.rates)
        genes = Ants(graph, given, step).genes()
        given.genes[:] = genes.reshape(len(genes), *given.cost.shape).swapaxes(0, 1)
        given.cost.flat, given.violation.flat = score_layouts(self.scorer.tables, genes.T, given.workspace.links)
        given.names.flat = _names(graph, genes.T, given.workspace.links["head"])
        winners = given.genes[np.arange(len(given.cost)), :, best_of(given.cost, given.violation)]
        for kind, taken in zip(kinds, np.split(winners, [graph.nodes, graph.nodes + graph.links], axis=1), strict=True):
            reinforce(kind.trails, taken, rule.rates, kind.least_trail)
        for colony in range(len(given.cost)):
            _keep_one_find(given, colony)


def _names(graph: Graph, genes: np.ndarray, head: np.ndarray) -> np.ndarray:
    """The same for equal networks."""
    drains = (head >= 0) & ~graph.heads(graph.layouts(genes))[1]
    roles = (2 * head + drains).astype(np.uint32)
    return scramble(scramble(np.arange(graph.links, dtype=np.uint32)) + roles).sum(axis=1, dtype=np.uint32)  # type: ignore[no-any-return]


def _keep_one_find(given: Fields, colony: int) -> None:
    """An ant's rival is the find of the same network, or else the worst.

    The best that beats its rival takes its place.
    """
    finds = given.finds[colony]
    ants = np.column_stack([given.violation[colony], given.cost[colony], given.names[colony]])
    same = ants[:, NAME, None] == finds[:, NAME]
    rival = np.where(same.any(axis=1), same.argmax(axis=1), best_of(-finds[:, COST], -finds[:, VIOLATION]))
    both = np.stack([finds[rival], ants], axis=-1)
    winners = np.flatnonzero(best_of(both[:, COST], both[:, VIOLATION]) == 1)
    if len(winners):
        ant = winners[best_of(ants[winners, COST], ants[winners, VIOLATION])]
        finds[rival[ant]], given.find_genes[colony, rival[ant]] = ants[ant], given.genes[colony, :, ant]


def check_kernel(scorer: LayoutScorer, method: TreeGrowingAnts) -> None:
    def stepper(backend: Backend) -> Stepper:
        small = type(method)(first_trails="even", persistence=0.5)
        colonies = Colonies(LayoutScorer(scorer.tables.excerpt, backend), small, 0, (_TRIAL_COLONIES, _TRIAL_ANTS), 1)
        arrays = {name: getattr(colonies.arguments, name) for name in ("genes", "cost", "violation", "finds")}
        return Stepper(backend, colonies.launch, arrays | colonies.trails)

    def trial(device: Backend, twin: Backend) -> Iterator[Pair]:
        for found, expected in in_lockstep(stepper(device), stepper(twin), _TRIAL_STEPS):
            yield from ((found[name], expected[name]) for name in ("genes", "cost", "violation"))
            yield found["finds"][..., COST], expected["finds"][..., COST]
            # Which of two equal ants wins may differ, but not how much trail it lays.
            yield from ((found[name].sum(axis=2), expected[name].sum(axis=2)) for name in DECISIONS)

    scorer.check_kernel()
    check_once(scorer.backend, (scorer.tables.program("shared/layout/ants.cu"), type(method)), "the ants", trial)
