"""The parameters of the default method for a free layout."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from gpusewer.search.base import AtLeastZero, Count, Parameters, Positive, Share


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
