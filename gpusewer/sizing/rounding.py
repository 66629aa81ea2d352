"""Levels that can be set out: inverts on multiples of a step, with every rule still kept."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.corridor import Corridor
from gpusewer.errors import NoDesignError
from gpusewer.sizing.exact import Audited, choose, usual_task
from gpusewer.sizing.levels import highest_levels


def round_levels(found: Audited, step: float, backend: Backend, may_resize: bool) -> Audited:
    """Keeps the sizes and lowers the levels. Sizes change only where that fails, or is dearer and they `may_resize`."""
    s = found.audit._survey
    tree, corridor = s.tree, Corridor.of(s.tree, step=step)
    size = np.searchsorted(tree.problem.rules.catalogue, s.diameter)
    # What the design holds deeper than it must, to avoid a drop for instance, stays that deep.
    top_down = np.maximum(corridor.top_down, s.depth_down[:, None])
    top_up = np.maximum(
        np.maximum(corridor.top_up, s.depth_up[:, None]), corridor.lattice.deeper(top_down, 1) - corridor.rise_max
    )
    as_deep = replace(corridor, top_up=top_up, top_down=top_down)
    options = [Audited.of(tree, highest_levels(each, size, s.pumped, s.depth_up)) for each in (as_deep, corridor)]
    if may_resize or not any(option.audit.feasible for option in options):
        # The label method does not see the rounding at a junction, so it is tried with room to spare as well.
        for spare in (0, 3 * step):
            bottom_up = np.maximum(corridor.bottom_up - spare, np.minimum(corridor.top_up, corridor.bottom_up))
            choices = choose(usual_task(replace(corridor, bottom_up=bottom_up), backend), backend)
            if choices.total < np.inf:
                options.append(Audited.of(tree, highest_levels(corridor, choices.size, choices.pumped, choices.start)))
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
