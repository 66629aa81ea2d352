"""The plan and the long section as Matplotlib figures, for notebooks and papers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gpusewer.audit.check import check
from gpusewer.errors import InputError, choose, did_you_mean
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.model.units import SHOWN
from gpusewer.report.engine import water_line
from gpusewer.report.geometry import drawing, path_to_outfall, pipe_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_LABELS = 24


def _axes(ax: Axes | None, size: tuple[float, float]) -> Any:
    import matplotlib.pyplot as plt

    return ax or plt.subplots(figsize=size, layout="constrained")[1]


def plot_plan(problem: Problem, design: Design, colour: str = "diameter", ax: Axes | None = None) -> Axes:
    """Draws the network, coloured by "diameter", "depth", "velocity" or "fill"."""
    from matplotlib.collections import LineCollection

    audit, units = check(problem, design), SHOWN[problem.units]
    s, tree = audit._survey, audit._survey.tree
    shown = {
        "diameter": (s.diameter, units["diameter"]),
        "depth": (audit._bill.mean_depth, units["level"]),
        "velocity": (s.velocity, units["velocity"]),
    }
    values, unit = shown.get(choose("colour", colour, [*shown, "fill"]), (s.fill, None))
    axes, (place, starts) = _axes(ax, (7, 5)), drawing(tree)
    start, end = place[starts], place[tree.down]
    start = start + 0.15 * (end - start) * tree.cut[:, None]
    widths = (1 + 3 * s.diameter / s.diameter.max()) * min(1, 20 / np.sqrt(len(tree)))
    routes, sewer = pipe_lines(tree, start, end), ~s.main
    sewers, mains = ([routes[pipe] for pipe in np.flatnonzero(kind)] for kind in (sewer, s.main))
    lines = LineCollection(sewers, array=values[sewer] / (unit.factor if unit else 1), linewidths=widths[sewer])
    axes.add_collection(lines)
    if mains:
        axes.add_collection(LineCollection(mains, colors="tab:red", linestyles="dashed", label="rising main"))
    start, end = start[sewer], end[sewer]
    if len(tree) <= 500:
        along = (end - start) / np.maximum(np.hypot(*(end - start).T), 1e-12)[:, None]
        arrow = {
            "angles": "xy",
            "pivot": "mid",
            "units": "inches",
            "scale": 11,
            "width": 0.02,
            "headlength": 4.5,
            "headwidth": 4,
        }
        axes.quiver(*((start + end) / 2).T, *along.T, color="0.2", zorder=3, **arrow)
    for label, nodes, marker, face in (
        ("outfall", tree.down[s.at_outfall], "s", "black"),
        ("pump", np.append(tree.up[s.pumped | s.main], tree.down[s.lifted_out]), "^", "tab:red"),
        ("drop", tree.down[s.dropped], "v", "tab:orange"),
    ):
        if len(nodes):
            axes.scatter(*place[nodes].T, marker=marker, color=face, label=label, zorder=4)
    axes.figure.colorbar(lines, ax=axes, shrink=0.7, label=colour.capitalize() + (f" ({unit.label})" if unit else ""))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False)
    axes.set(aspect="equal")
    axes.autoscale()
    axes.set_axis_off()
    return axes  # type: ignore[no-any-return]


def plot_section(
    problem: Problem,
    design: Design,
    pipe: str | None = None,
    ax: Axes | None = None,
    *,
    water_levels_m: Mapping[str, float] | None = None,
) -> Axes:
    """Draws the long section from a pipe down to its outfall; from the farthest pipe by default.

    `water_levels_m` adds a line through these levels at the nodes, such as `result.engine.water_levels_m`.
    """
    s, units = check(problem, design)._survey, SHOWN[problem.units]
    tree, level, size = s.tree, units["level"].factor, units["diameter"]
    if pipe is not None and pipe not in tree.names:
        raise InputError(f'the design has no pipe "{pipe}".{did_you_mean(pipe, tree.names)}')
    path = np.array(path_to_outfall(tree, None if pipe is None else tree.names.index(pipe)))
    nodes, chainage = np.append(tree.up[path], tree.down[path[-1]]), np.append(0, np.cumsum(tree.length[path])) / level
    ground, ends = (
        problem.nodes.ground[nodes] / level,
        np.column_stack([s.invert_up[path], s.invert_down[path]]) / level,
    )
    floor = np.minimum(np.append(ends[:, 0], np.inf), np.append(np.inf, ends[:, 1]))
    points = [np.arange(len(s.trench.pipe))[s.trench.points_of(each)] for each in path]
    place_on_path, point = np.repeat(np.arange(len(path)), list(map(len, points))), np.concatenate(points)
    along, surface = chainage[place_on_path] + s.trench.chainage[point] / level, s.trench.ground[point] / level
    invert, height = surface - s.trench.depth[point] / level, s.diameter[path[place_on_path]] / level
    once = np.diff(place_on_path, prepend=0) == 0
    axes = _axes(ax, (10, 4))
    axes.plot(along[once], surface[once], color="saddlebrown", label="ground")
    axes.fill_between(along, invert, invert + height, facecolor="white", edgecolor="black", linewidth=0.8, label="pipe")
    axes.fill_between(
        along,
        invert,
        invert + height * s.fill[path[place_on_path]],
        color="tab:blue",
        alpha=0.6,
        linewidth=0,
        label="water",
    )
    if water_levels_m:
        highest = water_line(s, water_levels_m)[path].ravel() / level
        axes.plot(np.repeat(chainage, 2)[1:-1], highest, color="blue", linestyle="dashed", label="highest water")
    axes.vlines(chainage, floor, ground, color="0.5", linewidth=2)
    if (pumped := (s.pumped | s.main)[path]).any():
        axes.scatter(chainage[:-1][pumped], ends[pumped, 0], marker="^", color="tab:red", zorder=4, label="pump")
    text = {"ha": "center", "fontsize": 7, "textcoords": "offset points", "parse_math": False}
    for place in range(0, len(nodes), -(-len(nodes) // _MOST_LABELS)):
        axes.annotate(problem.nodes.names[nodes[place]], (chainage[place], ground[place]), (0, 5), **text)
    for place in np.flatnonzero(np.diff(chainage) > chainage[-1] / _MOST_LABELS).tolist():
        middle = chainage[place : place + 2].mean(), ends[place].mean()
        slope = "rising main" if s.main[path[place]] else f"{s.slope[path[place]]:.2%}"
        axes.annotate(f"Ø{size.show(s.diameter[path[place]])}\n{slope}", middle, (0, -24), **text)
    axes.set(xlabel=f"Chainage ({units['length'].label})", ylabel=f"Level ({units['level'].label})")
    axes.margins(0.02, 0.14)
    axes.legend(ncols=5, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    return axes  # type: ignore[no-any-return]
