"""What the run loop needs of a search, and what all methods' parameters share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Protocol, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from gpusewer.errors import InputError, did_you_mean

State = dict[str, np.ndarray]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
AtLeastZero = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1, le=10**7)]


class Parameters(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def given(cls, method: str, values: Mapping[str, Any]) -> Self:
        try:
            return cls(**values)
        except ValidationError as error:
            first = error.errors()[0]
            name = str(first["loc"][0])
            if first["type"] == "extra_forbidden":
                known = f"(known: {', '.join(cls.model_fields) or 'none'}).{did_you_mean(name, cls.model_fields)}"
                raise InputError(f'{method} has no parameter "{name}" {known}') from None
            raise InputError(f"{method}: {name} is {first['input']!r}: {first['msg'].replace('Input', 'it')}") from None

    def settled(self, pipes: int, as_in_paper: bool = False) -> Self:
        """With the defaults that depend on the network. A run of format 1 goes on as the method's paper has it."""
        return self


@dataclass(frozen=True)
class Budget:
    """What a search may plan for. `evaluations` is None where only the clock, or nothing, ends it."""

    seed: int
    population: int | None = None
    evaluations: int | None = None
    seconds: float | None = None
    keep: int = 1  # distinct layouts
    planned_for: str = ""  # the back end whose defaults apply, so that unlike workers can share a run
    format: int = 2  # of the checkpoint that it began in, whose search it keeps


class Search(Protocol):
    """A run in progress. Where its batches end depends on its state alone, so a resumed run repeats an unbroken one."""

    default_evaluations: int
    step_size: int  # the fewest evaluations that a batch can make

    @property
    def evaluations(self) -> int: ...

    def get_ready(self) -> None:
        """Builds and checks its kernels, before the clock runs."""

    def advance(self, most: int, elapsed: float) -> None:
        """One batch, of at most `most` evaluations where a step is not larger."""

    def best(self) -> tuple[float, float]:
        """Violation and cost."""

    def finished(self) -> str:
        """The method's own reason to stop, or nothing."""

    def designs(self) -> Iterable[Any]:
        """The best ones, not yet audited: each a `Design`, or an `Upgrade`."""

    def save(self) -> State: ...

    def outcome(self) -> State:
        """As much of the state as `designs` needs, for a search that will not go on."""

    def restore(self, state: State) -> None:
        """Takes what `save` or `outcome` gave."""

    def migrant(self) -> np.ndarray: ...

    def adopt(self, migrant: np.ndarray) -> None: ...
