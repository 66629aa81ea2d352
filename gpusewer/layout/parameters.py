"""The parameters of the methods for a free layout."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field

from gpusewer.search.base import AtLeastZero, Count, Parameters, Positive, Share
from gpusewer.search.trails import Trails

_MOST_LINKS_FOR_EVEN_TRAILS = 100


class LayoutAnnealing(Parameters):
    sizing: Literal["auto", "labels", "greedy"] = "auto"  # of each layout during the search
    # With labels. Temperatures are shares of what an average pipe costs.
    hot: Positive = 0.8
    cold: Positive = 0.015
    whole_share: Share = 0.3  # the most of the budget that one cooling of the whole network takes
    moves_a_link: Count = 200  # in one cooling of the whole network
    moves_a_node: Count = 100  # in one cooling of a district
    patience: Count = 800  # moves for each link without a gain, after which a new round begins
    district: Count = 60  # nodes at most
    drift: AtLeastZero = 0.15  # the usual rise in cost that a district may bring, as a share of a pipe's
    labels: Annotated[int, Field(ge=2, le=10_000)] = 12  # kept for each pipe during the search
    # With greedy sizing.
    greedy_hot: Positive = 30.0  # about what a station costs, so that trunks and stations can still move
    greedy_cold: Positive = 0.02
    greedy_moves_a_link: Count = 100_000  # in one cooling, at most


class TreeGrowingAnts(Trails):
    ants: Count = 100
    slopes: Literal["one-pass", "bfgs"] = "one-pass"
    # "even" trails are the paper's. With "downhill" a colony starts from the layout that follows the ground.
    first_trails: Literal["even", "downhill"] = "even"


class DiameterAnts(TreeGrowingAnts):
    """Ants pick a diameter for every link, and each node drains along the path that resists flow least."""

    def settled(self, pipes: int, as_in_paper: bool = False) -> Self:
        """Random diameters on many links are too far from any good design for the trails to find one."""
        if as_in_paper or pipes <= _MOST_LINKS_FOR_EVEN_TRAILS or "first_trails" in self.model_fields_set:
            return self
        return self.model_copy(update={"first_trails": "downhill"})
