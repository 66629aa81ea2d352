"""What each gene of an encoding means, and its bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusewer.corridor import Corridor, ground_fall

ENCODINGS = ("diameters", "slopes", "depths")
_USEFUL_DEPTH = 10.0  # m below the least cover, where the rules set no limit


@dataclass(frozen=True, eq=False)
class Genes:
    low: np.ndarray
    high: np.ndarray
    discrete: np.ndarray  # bool
    # For each pipe, the genes that it reads, or -1.
    own: np.ndarray
    end: np.ndarray
    pump: np.ndarray

    def __len__(self) -> int:
        return len(self.low)


def windows(corridor: Corridor) -> tuple[np.ndarray, np.ndarray]:
    """The least and greatest fall of each size, between levels that the rules allow."""
    c, fall = corridor, ground_fall(corridor.tree)[:, None]
    least = np.maximum(c.rise_min, c.top_down - c.bottom_up) + fall
    return least, np.maximum(np.minimum(c.rise_max, c.bottom_down - c.top_up) + fall, least)


def usable(corridor: Corridor) -> np.ndarray:
    """The allowed sizes, and the least bad one for a pipe that has none."""
    return corridor.allowed | (np.arange(corridor.allowed.shape[1]) == corridor.size_range[0][:, None])


def lay_out_genes(corridor: Corridor, encoding: str) -> Genes:
    c, tree, sizes, pipes = corridor, corridor.tree, usable(corridor), np.arange(len(corridor.tree))

    def least(values: np.ndarray) -> np.ndarray:
        return np.where(sizes, values, np.inf).min(axis=1)

    def most(values: np.ndarray) -> np.ndarray:
        return -least(-values)

    own = end = pipes
    if encoding == "diameters":
        low, high = c.size_range[0] + 0.0, c.size_range[1] + 0.999
    elif encoding == "slopes":
        flattest = windows(c)[0]
        # Steeper than both the ground and every size's least slope only digs deeper.
        steepest = np.maximum(flattest, c.top_down - c.top_up + ground_fall(tree)[:, None])
        low, high = least(flattest) / tree.length, most(steepest) / tree.length * 1.001
    else:
        nodes, diameters = np.union1d(tree.down, tree.up[~tree.cut]), tree.problem.rules.catalogue
        own, end = np.where(tree.cut, -1, np.searchsorted(nodes, tree.up)), np.searchsorted(nodes, tree.down)
        low, high = np.full(len(nodes), np.inf), np.full(len(nodes), -np.inf)
        for gene, top, bottom in ((own, c.top_up, c.bottom_up), (end, c.top_down, c.bottom_down)):
            np.minimum.at(low, gene[gene >= 0], least(top - diameters)[gene >= 0])
            np.maximum.at(high, gene[gene >= 0], most(np.minimum(bottom, top + _USEFUL_DEPTH) - diameters)[gene >= 0])
    # The upper half of a pump's gene means "only where the pipe would lie too deep".
    room = 2 * np.clip(most(c.bottom_up) - least(c.top_up), 0, _USEFUL_DEPTH)[c.may_pump]
    pump = np.where(c.may_pump, len(low) - 1 + np.cumsum(c.may_pump), -1)
    discrete = np.arange(len(low) + len(room)) < (len(low) if encoding == "diameters" else 0)
    return Genes(np.append(low, 0 * room), np.append(np.maximum(low, high), room), discrete, own, end, pump)
