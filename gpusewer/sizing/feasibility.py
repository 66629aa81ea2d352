"""Whether a layout has any valid design, whatever it costs."""

from __future__ import annotations

import numpy as np

from gpusewer.backends.base import Backend
from gpusewer.physics.corridor import Corridor
from gpusewer.physics.stations import Stations
from gpusewer.sizing.compiled import choose
from gpusewer.sizing.levels import Levels, highest_levels
from gpusewer.sizing.reach import Reach
from gpusewer.sizing.task import Task


def any_levels(corridor: Corridor, backend: Backend, wanted: Levels | None = None) -> tuple[Levels | None, np.ndarray]:
    """Valid levels; or None, and the gravity pipes that cannot be laid although their feeders can."""
    tree, nothing = corridor.tree, np.empty(0, dtype=int)
    if Stations.of(tree).impossible.any():
        return None, nothing
    if not len(tree):
        return Levels.none(), nothing
    # With no limit on drops, a higher end is never the worse one, so the highest levels decide.
    if np.isinf(tree.problem.rules.max_drop):
        choices = choose(Task(corridor, most_labels=1), backend)
        if choices.total < np.inf:
            return highest_levels(corridor, choices.size, choices.pumped, choices.start), nothing
        if not corridor.has_ground_between.any():
            return None, np.flatnonzero(choices.size < 0)
    reach = reach_of(corridor.outer)
    return (None, np.array(reach.stuck)) if reach.stuck else (reach.levels(wanted), nothing)


def reach_of(corridor: Corridor) -> Reach:
    return Reach(corridor, corridor.misfit == 0, corridor.may_pump)
