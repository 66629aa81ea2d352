"""A pumping station and its rising main, in the terms that a SWMM model needs. All is in SI."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gpusewer.audit.survey import Survey

MANNING_N = 0.013  # the engine uses it while a force main is not full
SEALED = 1000.0  # m of surcharge that a node on a force main takes before it floods
WELL_BELOW_SUMP = 1.0  # m; so the sewers discharge freely
DUTY_DEPTH = 0.5  # m of water in the well at which the pump delivers its rate
_RESERVE = 1.05  # times that rate, from a full well
_LEAST_AREA = 2.0  # m²
_HOLDS = 120.0  # s of the rate, up to the duty depth
_CREST = 0.5  # m above both ends; a lower summit gets no node of its own


@dataclass(frozen=True)
class Crest:
    share: float  # of the main's length
    invert: float  # m


@dataclass(frozen=True)
class Station:
    floor: float  # m, the level of the well's
    area: float  # m²
    curve: tuple[tuple[float, float], ...]  # depth in the well, and flow
    crest: Crest | None

    @classmethod
    def of(cls, s: Survey, pipe: int) -> Station:
        main, rate, points = int(np.count_nonzero(s.main[:pipe])), float(s.flow[pipe]), s.trench.points_of(pipe)
        invert = s.trench.ground[points] - s.trench.depth[points]
        top = int(invert.argmax())
        stands_out = invert[top] > max(invert[0], invert[-1]) + _CREST
        share = float(s.trench.chainage[points][top] / s.tree.length[pipe])
        return cls(
            floor=float(s.sump[main]) - WELL_BELOW_SUMP,
            area=max(_LEAST_AREA, rate * _HOLDS / DUTY_DEPTH),
            curve=((0.0, 0.0), (DUTY_DEPTH, rate), (WELL_BELOW_SUMP, _RESERVE * rate)),
            crest=Crest(share, float(invert[top])) if stands_out else None,
        )
