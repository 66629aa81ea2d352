"""What the four population methods share: their parameters' base, and the view that their NumPy twins work on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from gpusewer.backends.fields import Fields
from gpusewer.evaluate.genes import Genes
from gpusewer.evaluate.plan import Plan, RowKind
from gpusewer.search.base import Parameters, Positive, State
from gpusewer.search.random import draw

if TYPE_CHECKING:
    from gpusewer.search.population import PopulationState


class Space(NamedTuple):
    """What a method needs to know of the problem."""

    genes: Genes
    parts: int  # of which a district has about `district_size`
    cost_scale: float  # roughly what a design costs
    pipe_cost: float  # and one of its pipes

    @classmethod
    def of(cls, plan: Plan) -> Space:
        pipes = np.count_nonzero(plan.rows["kind"] < RowKind.OUTFALL)
        return cls(plan.genes, len(plan), plan.cost_scale, plan.cost_scale / pipes)


@dataclass(frozen=True, eq=False)
class Groups:
    """`Group` of cuda_kernels/shared/search/population.cuh, for all groups at one step."""

    all: Fields  # the `Population`
    ranges: np.ndarray  # (groups, genes, 1); low and high are 0 past a group's last gene
    gene_count: np.ndarray  # (groups, 1, 1)
    in_districts: bool
    step: int
    age: int  # steps since the round began

    @property
    def elite(self) -> np.ndarray:
        return self.all.elite[:, :, None]  # type: ignore[no-any-return]

    @property
    def rank(self) -> np.ndarray:
        return self.all.cost + self.all.penalty * self.all.violation.astype(np.float64)  # type: ignore[no-any-return]

    @property
    def winners_genes(self) -> np.ndarray:
        return self.all.genes[np.arange(len(self.ranges)), :, self.all.winner]  # type: ignore[no-any-return]

    @property
    def span(self) -> np.ndarray:
        return self.ranges["high"] - self.ranges["low"]  # type: ignore[no-any-return]

    def draw(self, *counters: int) -> np.ndarray:
        """One for each gene, unless the counters are given."""
        groups, genes, width = self.all.genes.shape
        return draw(self.all.seed, self.step, groups, width, np.array(counters) if counters else np.arange(genes))

    def anywhere(self, share: np.ndarray) -> np.ndarray:
        return self.ranges["low"] + share * self.span  # type: ignore[no-any-return]

    def part_of_range(self, share: float) -> np.ndarray:
        """But at least one size."""
        return np.maximum(share * self.span, self.ranges["discrete"] > 0)

    def set_genes(self, values: np.ndarray) -> None:
        np.minimum(np.maximum(values, self.ranges["low"]), self.ranges["high"], out=self.all.genes)


class Method(Parameters, ABC):
    """A method's parameters, the structure that its kernel takes, and that kernel's two functions in NumPy."""

    districts: bool | None = None  # false is the paper's own method; by default, wherever there is more than one
    district_size: Annotated[int, Field(ge=1, le=1000)] = 20  # about the most pipes of one
    penalty: Positive | None = None  # cost of a metre of violation; by default violation ranks before cost

    file: ClassVar[str]  # in cuda_kernels
    district_defaults: ClassVar[dict[str, Any]]
    upgrade_defaults: ClassVar[dict[str, Any]]  # where each candidate takes a storm, and so few can be tried
    trial_settings: ClassVar[dict[str, Any]] = {}  # with which three steps use all of the kernel's code

    def settled(self, pipes: int, as_in_paper: bool = False) -> Self:
        districts = pipes > self.district_size and not as_in_paper if self.districts is None else self.districts
        unset = {name: value for name, value in self.district_defaults.items() if name not in self.model_fields_set}
        return self.model_copy(update={"districts": districts, **(unset if districts else {})})

    def settled_for_upgrade(self, genes: int) -> Self:
        """Without districts, one holds every gene."""
        defaults = self.district_defaults | self.upgrade_defaults
        unset = {name: value for name, value in defaults.items() if name not in self.model_fields_set}
        whole = {"district_size": genes} if self.districts is False else {}
        return self.model_copy(update=unset | whole | {"districts": True})

    @property
    @abstractmethod
    def structure(self) -> str:
        """The name of the C++ structure that `rule` fills."""

    @property
    @abstractmethod
    def group_size(self) -> int:
        """The most candidates of a group."""

    @property
    @abstractmethod
    def round_steps(self) -> int:
        """In districts."""

    @property
    def copies(self) -> int:
        """How many arrays are as large as the population."""
        return 3

    @abstractmethod
    def shape(self, genes: int, evaluations: int, breadth: int) -> tuple[int, int]:
        """On the whole network, the usual number of groups for this budget and the most candidates in one."""

    @abstractmethod
    def rule(self, population: PopulationState, steps: int) -> Fields:
        """The settings and the state, with a schedule for this many steps."""

    @abstractmethod
    def propose(self, rule: Fields, groups: Groups) -> None: ...

    def judge(self, rule: Fields, groups: Groups) -> None:
        return

    def adopt(self, first_group: State, genes: np.ndarray, rank: float) -> None:
        """Lets a candidate from another island into the first group, whose elite it already is."""
        return

    def finished(self, population: PopulationState, step: int, steps: int) -> str:
        return ""
