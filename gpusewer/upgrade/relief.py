"""Where a larger pipe or a tank is likely to do most for its price, judged from one run's levels and flows."""

from __future__ import annotations

import numpy as np

from gpusewer.upgrade.aim import Assessment
from gpusewer.upgrade.choices import Choices

_FRICTION = 10.29  # in a full circle, the head lost is this × n² Q² L / D^(16/3)
_DIAMETER_POWER = 16 / 3
_WITHOUT_BACKWATER = 0.1  # the share of a node's need that passes a pipe whose end is not drowned
_LARGEST_JUMP = 3  # steps
_MOST_HEAD = 2.0  # m that one pipe is credited with
_NOISE = 0.7  # of the logarithm of a worth
_LEAST_PRICE = 1e-9


class Relief:
    def __init__(self, choices: Choices) -> None:
        self.choices, self.site = choices, choices.problem.site
        self._resistance = np.array(
            [_FRICTION * (pipe.row.number(4, "roughness") / pipe.barrels) ** 2 * pipe.length for pipe in choices.pipes]
        )
        self._old_diameter = np.array([pipe.height for pipe in choices.pipes])

    def _diameters(self, steps: np.ndarray) -> np.ndarray:
        count = len(self.choices.pipes)
        return np.maximum(self.choices.values[np.arange(count), steps[:count]], self._old_diameter)  # type: ignore[no-any-return]

    def _needs(self, design: np.ndarray, found: Assessment) -> tuple[np.ndarray, np.ndarray]:
        """The distress that each link holds back, and that at or below each node."""
        site, distress = self.site, np.nan_to_num(found.distress, posinf=0)
        heights = np.array([link.height for link in site.links])
        heights[self.choices.pipe_places] = self._diameters(design)
        flows = np.nan_to_num(found.peak_flow, posinf=0) + 1e-6
        at_node, in_link, below = np.sqrt(distress), np.zeros(len(site.links)), distress.copy()
        for link, start, end in site.courses:
            place, all_exits = site.link_place[link], [site.link_place[each.link] for each in site.exits[start]]
            in_link[place] = at_node[site.node_place[start]] * flows[place] / flows[all_exits].sum()
            crown = link.levels[link.ends.index(end)] + heights[place]
            is_drowned = link.kind != "PUMP" and end.invert + found.peak_depth[site.node_place[end]] > crown
            at_node[site.node_place[end]] += in_link[place] * (1 if is_drowned else _WITHOUT_BACKWATER)
        for _, start, end in reversed(site.courses):
            below[site.node_place[start]] += below[site.node_place[end]] / len(site.exits[start])
        return in_link, below + at_node**2

    def worths(self, design: np.ndarray, found: Assessment) -> tuple[np.ndarray, np.ndarray]:
        """(jumps, genes): the steps of each jump, and the good that it promises for its price.

        Pipes and tanks are in different units, so the best of each kind is worth 1.
        """
        choices, count = self.choices, len(self.choices.pipes)
        in_link, at_node = self._needs(design, found)
        jumps = np.minimum(design + np.arange(1, _LARGEST_JUMP + 1)[:, None], choices.most)
        genes, flow = np.arange(len(choices)), np.nan_to_num(found.peak_flow[choices.pipe_places], posinf=0)

        def head_lost(steps: np.ndarray) -> np.ndarray:
            return self._resistance * flow**2 / self._diameters(steps) ** _DIAMETER_POWER  # type: ignore[no-any-return]

        head_won = np.minimum([head_lost(design) - head_lost(jump) for jump in jumps], _MOST_HEAD)
        room_won = (choices.values[genes, jumps] - choices.values[genes, design])[:, count:]
        good = np.hstack([in_link[choices.pipe_places] * head_won, at_node[choices.tank_places] * room_won])
        worth = good / np.maximum(choices.prices[genes, jumps] - choices.prices[genes, design], _LEAST_PRICE)
        for kind in (worth[:, :count], worth[:, count:]):
            kind /= kind.max(initial=0) or 1
        return jumps, worth

    def proposals(
        self, design: np.ndarray, found: Assessment, counts: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """One design for each of `counts`, which enlarges that many of the most promising, give or take some luck."""
        jumps, worth = self.worths(design, found)
        genes, proposed = np.arange(len(design)), np.repeat(design[:, None], len(counts), axis=1)
        for column, count in zip(proposed.T, counts, strict=True):
            lucky = worth * np.exp(_NOISE * random.normal(size=worth.shape))
            best_jump, best = lucky.argmax(axis=0), lucky.max(axis=0)
            chosen = np.argsort(-best, kind="stable")[: min(count, np.count_nonzero(best))]
            column[chosen] = jumps[best_jump, genes][chosen]
        return self.choices.settled(proposed)
