"""Levels that can be set out: inverts on multiples of a step, with every rule still kept."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpusewer.audit.check import check
from gpusewer.backends.base import Backend
from gpusewer.errors import NoDesignError
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.sizing.compiled import choose
from gpusewer.sizing.exact import Audited, usual_task
from gpusewer.sizing.levels import Levels, highest_levels
from gpusewer.sizing.reach import repaired

_SPARE_STEPS = 3


def _audited(tree: Tree, levels: Levels, step: float) -> Audited:
    """With the ends of the rising mains rounded too."""
    design = levels.design(tree)
    up, down = (
        np.where(tree.main, np.floor(level / step + 1e-9) * step, level)
        for level in (design.invert_up, design.invert_down)
    )
    design = replace(design, invert_up=up, invert_down=down)
    return Audited(design, check(tree.problem, design, strict=True))


def _lowered(corridor: Corridor, levels: Levels) -> Levels:
    """What the design holds deeper than it must, to avoid a drop or a hollow for instance, stays that deep."""
    shallowest_end = np.maximum(corridor.shallowest_end, levels.down[:, None])
    shallowest_start = np.maximum(corridor.shallowest_start, levels.up[:, None])
    shallowest_start = np.maximum(
        shallowest_start, corridor.lattice.deeper(shallowest_end, 1) - corridor.most_deepening
    )
    return highest_levels(
        replace(corridor, shallowest_start=shallowest_start, shallowest_end=shallowest_end),
        levels.size,
        levels.pumped,
        levels.up,
    )


def _with_room(tree: Tree, levels: Levels, step: float) -> list[Levels]:
    """The same sizes and pumps, raised clear of the greatest cover so that lowering them keeps it."""
    c, spare = Corridor.of(tree, along=False), _SPARE_STEPS * step
    bottom = c.bottom - spare
    tighter = replace(
        c,
        bottom=bottom,
        deepest_start=np.minimum(c.deepest_start, bottom),
        deepest_end=np.minimum(c.deepest_end, bottom),
    )
    return repaired(tighter, levels)


def round_levels(found: Audited, step: float, backend: Backend, may_resize: bool) -> Audited:
    """Keeps the sizes and lowers the levels. Sizes change only where that fails, or is dearer and they `may_resize`."""
    s = found.audit._survey
    tree, sewer = s.tree, ~s.main
    if not sewer.any():
        return _audited(tree, Levels.none(), step)
    corridor = Corridor.of(tree, step=step)
    size = np.searchsorted(tree.problem.rules.catalogue, s.diameter[sewer])
    levels = Levels(size, s.depth_up[sewer], s.depth_down[sewer], s.pumped[sewer])
    options = [
        _audited(tree, _lowered(corridor.outer, levels), step),
        _audited(tree, highest_levels(corridor, size, levels.pumped, levels.up), step),
    ]
    if not options[0].audit.feasible and corridor.has_ground_between.any():
        options += [_audited(tree, _lowered(corridor.outer, each), step) for each in _with_room(tree, levels, step)]
    if may_resize or not any(option.audit.feasible for option in options):
        # The label method does not see the rounding at a junction, so it is tried with room to spare as well.
        for spare in (0, _SPARE_STEPS * step):
            deepest_start = np.maximum(
                corridor.deepest_start - spare, np.minimum(corridor.shallowest_start, corridor.deepest_start)
            )
            choices = choose(usual_task(replace(corridor, deepest_start=deepest_start), backend), backend)
            if choices.total < np.inf:
                levels = highest_levels(corridor, choices.size, choices.pumped, choices.start)
                options.append(_audited(tree, levels, step))
                if options[-1].audit.feasible:
                    break
    best = min(options, key=lambda option: option.rank)
    if not best.audit.feasible:
        broken = best.audit.violations[0]
        raise NoDesignError(
            f"No design was found with inverts on steps of {step * 1000:g} mm: pipe {broken.pipe} would break"
            f" {broken.rule}. Try a smaller step."
        )
    return best
