"""The ground between manholes: surveyed points along links, and what they mean for a straight pipe."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusewer.model.network import Columns, Links, Nodes

# How unevenly an allowance may be shared between a pipe's two ends. The even share comes first, and so wins ties.
_TILTS = (0.0, -0.5, 0.5, -0.95, 0.95)
_SAME_ROOM_DECIMALS = 9


@dataclass(frozen=True, eq=False)
class Profiles(Columns):
    """Points of ground, by link and then by chainage. A link that has any has its two ends among them."""

    link: np.ndarray  # row of the pipe table
    chainage: np.ndarray  # m from the table's "from" node
    ground: np.ndarray  # m
    x: np.ndarray  # m; NaN where the point lies on the straight line between the nodes
    y: np.ndarray  # m

    @classmethod
    def none(cls) -> Profiles:
        return cls(np.empty(0, dtype=int), *np.empty((4, 0)))

    def __len__(self) -> int:
        return len(self.link)

    def rows_of(self, link: int) -> slice:
        first, after = np.searchsorted(self.link, [link, link + 1])
        return slice(int(first), int(after))


@dataclass(frozen=True, eq=False)
class Relief:
    """How the ground departs from the straight line between each link's two manholes. All is 0 without a profile."""

    profiles: Profiles
    nodes: Nodes
    links: Links
    steepest: np.ndarray | float = np.inf  # for each link, the greatest slope that its pipe may have

    @cached_property
    def share(self) -> np.ndarray:
        """For each point, how far along its link it lies, from 0 to 1."""
        return self.profiles.chainage / self.links.length[self.profiles.link]

    @cached_property
    def bulge(self) -> np.ndarray:
        """For each point, the metres by which it stands above the straight line."""
        start = self.nodes.ground[self.links.start[self.profiles.link]]
        end = self.nodes.ground[self.links.end[self.profiles.link]]
        return self.profiles.ground - (start + self.share * (end - start))

    @cached_property
    def mean_bulge(self) -> np.ndarray:
        """For each link, what its true mean depth has over the mean of its two ends."""
        link = self.profiles.link
        strips = np.diff(self.share) * (self.bulge[1:] + self.bulge[:-1]) / 2
        within = link[1:] == link[:-1]
        return np.bincount(link[1:][within], strips[within], len(self.links)).astype(float)

    @cached_property
    def highest(self) -> np.ndarray:
        """For each link, the highest ground on its way."""
        highest = np.maximum(self.nodes.ground[self.links.start], self.nodes.ground[self.links.end])
        np.maximum.at(highest, self.profiles.link, self.profiles.ground)
        return highest

    @cached_property
    def sag(self) -> np.ndarray:
        """(links, [from, to]): a pipe this much deeper than its least cover at each end keeps it all along."""
        return self._allowance(-self.bulge, deeper=True)

    @cached_property
    def hump(self) -> np.ndarray:
        """(links, [from, to]): a pipe this much shallower than its greatest cover at each end keeps it all along."""
        return self._allowance(self.bulge, deeper=False)

    def _allowance(self, excess: np.ndarray, deeper: bool) -> np.ndarray:
        """The ends of a straight line that no point's excess passes, tilted so that the pipe loses the least room."""
        middles = np.zeros((len(_TILTS), len(self.links)))
        for middle, tilt in zip(middles, _TILTS, strict=True):
            np.maximum.at(middle, self.profiles.link, excess / (1 + tilt * (2 * self.share - 1)))
        tilts = np.array(_TILTS)[:, None]
        at_start, at_end = middles * (1 - tilts), middles * (1 + tilts)
        # On a bank the upper end must lie deeper than the lower one anyway, so a sag is free there, and a hump below.
        fall = self.nodes.ground[self.links.start] - self.nodes.ground[self.links.end]
        forced = np.abs(fall) - self.steepest * self.links.length
        start_is_free = (fall > 0) == deeper
        free, dear = np.where(start_is_free, at_start, at_end), np.where(start_is_free, at_end, at_start)
        best = (dear + np.maximum(free, dear + forced)).round(_SAME_ROOM_DECIMALS).argmin(axis=0)
        link = np.arange(len(self.links))
        return np.column_stack([at_start[best, link], at_end[best, link]])
