"""Cover and depth along each pipe, measured at every point of ground that the problem knows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusewer.model.tree import Tree


@dataclass(frozen=True, eq=False)
class Trench:
    """Depths are metres from the ground to the invert. A rising main follows the ground, and has none of its own."""

    # One entry a point of ground, by pipe and then in the direction of flow.
    pipe: np.ndarray
    chainage: np.ndarray  # m from the pipe's start
    ground: np.ndarray  # m
    depth: np.ndarray
    # One entry a pipe.
    surveyed: np.ndarray  # bool; else only the two ends are known
    shallowest: np.ndarray
    deepest: np.ndarray
    mean_depth: np.ndarray
    highest_ground: np.ndarray  # m

    def points_of(self, pipe: int) -> slice:
        first, after = np.searchsorted(self.pipe, [pipe, pipe + 1])
        return slice(int(first), int(after))


def measure_trench(tree: Tree, depth_up: np.ndarray, depth_down: np.ndarray) -> Trench:
    pipe, chainage, ground, surveyed = _ground_points(tree)
    level = tree.problem.nodes.ground
    share = chainage / tree.length[pipe]
    straight_ground = (1 - share) * level[tree.up[pipe]] + share * level[tree.down[pipe]]
    depth = (1 - share) * depth_up[pipe] + share * depth_down[pipe]
    depth += np.where(tree.main[pipe], 0, ground - straight_ground)
    first = np.flatnonzero(np.diff(pipe, prepend=-1))
    within = np.diff(pipe) == 0
    strips = np.diff(share) * (depth[1:] + depth[:-1]) / 2
    return Trench(
        pipe=pipe,
        chainage=chainage,
        ground=ground,
        depth=depth,
        surveyed=surveyed,
        shallowest=np.minimum.reduceat(depth, first),
        deepest=np.maximum.reduceat(depth, first),
        mean_depth=np.bincount(pipe[1:][within], strips[within], len(tree)),
        highest_ground=np.maximum.reduceat(ground, first),
    )


def _ground_points(tree: Tree) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Pipe, chainage and level of each point, and whether each pipe has a profile."""
    profiles, level = tree.problem.profiles, tree.problem.nodes.ground
    pipe_of_link = np.full(len(tree.problem.links), -1)
    pipe_of_link[tree.link] = np.arange(len(tree))
    built = pipe_of_link[profiles.link] >= 0
    pipe = pipe_of_link[profiles.link[built]]
    chainage = np.where(tree.turned[pipe], tree.length[pipe] - profiles.chainage[built], profiles.chainage[built])
    surveyed = np.bincount(pipe, minlength=len(tree)) > 0
    bare = np.flatnonzero(~surveyed)
    pipe = np.concatenate([pipe, bare, bare])
    chainage = np.concatenate([chainage, np.zeros(len(bare)), tree.length[bare]])
    ground = np.concatenate([profiles.ground[built], level[tree.up[bare]], level[tree.down[bare]]])
    order = np.lexsort((chainage, pipe))
    return pipe[order], chainage[order], ground[order], surveyed
