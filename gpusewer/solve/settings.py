"""The settings that decide a result. A checkpoint stores them."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import Field

from gpusewer.search.base import Count, Parameters, Positive

Evaluations = Annotated[int, Field(ge=1, le=10**15)]


class Settings(Parameters):
    method: str | None = None
    encoding: str | None = None
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 1
    population: Count | None = None
    evaluations: Evaluations | None = None
    seconds: Positive | None = None
    stagnation: Evaluations | None = None
    target: float | None = None
    runs: Annotated[int, Field(ge=1, le=100_000)] = 1
    islands: Annotated[int, Field(ge=1, le=10_000)] = 1
    alternatives: Annotated[int, Field(ge=1, le=1000)] | None = None
    round_mm: Annotated[float, Field(ge=0.01, le=1000)] | None = None
    budget: Annotated[float, Field(ge=0)] | None = None  # money, for an upgrade
    parameters: dict[str, Any] = Field(default_factory=dict)
    planned_for: str = ""
    format: int = 2  # of the checkpoint that the run began in

    @classmethod
    def of(cls, **arguments: Any) -> Settings:
        """From the arguments of `optimize`, where None means that one was not given."""
        return cls.given("optimize", {name: value for name, value in arguments.items() if value is not None})
