"""Where things are drawn: positions on the plan, and the runs of pipe that make long sections."""

from __future__ import annotations

import numpy as np

from gpusewer.model.tree import Tree


def has_coordinates(tree: Tree) -> bool:
    nodes = tree.problem.nodes
    return bool(np.isfinite(nodes.x + nodes.y).all() and np.ptp(nodes.x) + np.ptp(nodes.y) > 0)


def bends(tree: Tree) -> dict[int, np.ndarray]:
    """For each pipe that does not run straight, the points between its ends, as rows of x, y and chainage in metres."""
    profiles, found = tree.problem.profiles, {}
    placed = ~np.isnan(profiles.x) & has_coordinates(tree)
    for pipe in np.flatnonzero(np.isin(tree.link, profiles.link[placed])).tolist():
        rows = profiles.rows_of(int(tree.link[pipe]))
        points = np.column_stack([profiles.x[rows], profiles.y[rows], profiles.chainage[rows]])[placed[rows]]
        if tree.turned[pipe]:
            points = points[::-1] * [1, 1, -1] + [0, 0, tree.length[pipe]]
        found[pipe] = points
    return found


def pipe_lines(tree: Tree, start: np.ndarray, end: np.ndarray, metres: float = 1.0) -> list[np.ndarray]:
    """Each pipe's line between these points, which are in a unit of so many metres."""
    lines = list(np.stack([start, end], axis=1))
    for pipe, points in bends(tree).items():
        lines[pipe] = np.vstack([start[pipe], points[:, :2] / metres, end[pipe]])
    return lines


def distance_to_outfall(tree: Tree) -> np.ndarray:
    """From each pipe's start."""
    distance = np.zeros(len(tree) + 1)
    for tier in reversed(tree.tiers):
        distance[tier] = distance[tree.next_pipe[tier]] + tree.length[tier]
    return distance[:-1]


def positions(tree: Tree) -> np.ndarray:
    """(nodes, 2) in metres; a schematic where there are no coordinates."""
    return drawing(tree)[0][: len(tree.problem.nodes)]


def drawing(tree: Tree) -> tuple[np.ndarray, np.ndarray]:
    """Points, the nodes' first, and the point at which each pipe starts.

    In a schematic water runs to the right, and each cut pipe starts at a point of its own, so that nothing crosses.
    """
    nodes = tree.problem.nodes
    if has_coordinates(tree):
        return np.column_stack([nodes.x, nodes.y]), tree.up
    starts = np.where(tree.cut, len(nodes) - 1 + np.cumsum(tree.cut), tree.up)
    return _schematic(tree, starts) * float(tree.length.mean()), starts


def _schematic(tree: Tree, starts: np.ndarray) -> np.ndarray:
    """Each head of a branch has a row of its own, and a junction lies midway between its branches."""
    import networkx

    upstream, root = networkx.DiGraph(), -1
    upstream.add_edges_from((root, node) for node in np.flatnonzero(tree.outfall)[::-1].tolist())
    upstream.add_edges_from(zip(tree.down[::-1].tolist(), starts[::-1].tolist(), strict=True))
    steps_up = networkx.single_source_shortest_path_length(upstream, root)
    count = len(tree.problem.nodes) + int(tree.cut.sum())
    column, row, rows = np.zeros(count), np.zeros(count), 0
    for node in list(networkx.dfs_postorder_nodes(upstream, root))[:-1]:
        column[node] = 1 - steps_up[node]
        if branches := list(upstream[node]):
            row[node] = (row[branches[0]] + row[branches[-1]]) / 2
        else:
            row[node], rows = rows, rows + 1
    squeeze = np.clip(0.55 * -column.min() / rows, 0.15, 1)
    return np.column_stack([column, row * squeeze])


def path_to_outfall(tree: Tree, pipe: int | None = None) -> list[int]:
    """From the farthest pipe, where none is named."""
    path = [int(distance_to_outfall(tree).argmax()) if pipe is None else pipe]
    while (below := int(tree.next_pipe[path[-1]])) >= 0:
        path.append(below)
    return path


def runs(tree: Tree) -> list[list[int]]:
    """Every pipe once: the longest path first, then each branch down to where it joins."""
    drawn, found, following = [False] * len(tree), [], tree.next_pipe.tolist()
    for pipe in np.argsort(-distance_to_outfall(tree), kind="stable").tolist():
        run = []
        while pipe >= 0 and not drawn[pipe]:
            run.append(pipe)
            drawn[pipe], pipe = True, following[pipe]
        found += [run] if run else []
    return found
