"""Turns what the engine showed into changes to the problem: larger design flows, least sizes, a shorter step."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gpusewer.audit.flow import GRAVITY
from gpusewer.audit.survey import Survey
from gpusewer.backends.base import Backend
from gpusewer.correction.backwater import Backwater
from gpusewer.correction.enlarging import Enlargement, Enlarger
from gpusewer.export.trial import Trial
from gpusewer.io.design_table import existing_design
from gpusewer.io.schema import FORMAT
from gpusewer.model.design import Design
from gpusewer.model.problem import Problem
from gpusewer.model.tree import Tree
from gpusewer.model.walks import reachable
from gpusewer.sizing.tight_spots import fit_between_levels

_FLOW_MARGIN = 1.03  # a pipe that is no longer an obstacle draws a little more
_FLOW_DECIMALS = 7  # of m³/s
_CALM_CONTINUITY_PERCENT = 5.0
_COURANT = 0.5
_LEAST_STEP_DIVISOR, _MOST_STEP_DIVISOR = 3, 10  # a run takes so many times as long
_SURGE_SECONDS = 900.0
_FLATTEST = 1e-3  # the slope to which a pipe may be raised
_AIR = 0.15  # m between the water and the crown of a raised pipe, for each time that its manhole has failed
_MOST_RAISINGS = 2
_SIZE_TOLERANCE = 1e-6  # m


class Corrector:
    def __init__(self, problem: Problem, backend: Backend) -> None:
        self.backend, self.existing = backend, existing_design(problem)
        self.failures = np.zeros(len(problem.links))

    def corrected(self, trial: Trial) -> Problem | None:
        """None where nothing more can be done."""
        old = trial.survey.problem
        problem = replace(old, format=FORMAT)
        if not problem.engine.start_levels and _fails_by_its_start(trial):
            return replace(problem, engine=replace(problem.engine, start_levels=trial.outfall_start_levels))
        if not trial.run.is_sound:
            restored = self._with_former_sizes(problem, trial, Backwater(trial).failing)
            return restored or _with_damping(problem, trial) or _with_shorter_step(problem, trial) or with_slot(problem)
        oscillates = abs(trial.run.continuity_percent) > _CALM_CONTINUITY_PERCENT and trial.too_full
        if oscillates and (damped := _with_damping(problem, trial)):
            return damped
        problem = self._with_engine_flows(problem, trial)
        if trial.too_full:
            water = Backwater(trial)
            self.failures += water.failing
            problem = self._with_former_sizes(problem, trial, water.jolted & (self.failures > 1)) or problem
            problem, relieved = self._with_higher_arrivals(problem, water)
            problem = self._with_lower_water(problem, Enlarger(water, water.failing & ~relieved, self.failures))
        return None if _same(problem, old) else problem

    def _with_those_that_fit(
        self, problem: Problem, tree: Tree, column: str, values: np.ndarray, pipes: np.ndarray, existing: Design | None
    ) -> tuple[Problem | None, np.ndarray]:
        """Gives these pipes their values, but for those that leave no design. Returns the pipes that got them too."""
        while pipes.any():
            changed: dict[str, Any] = {column: np.where(pipes, values, getattr(problem.links, column))}
            tried = replace(problem, links=replace(problem.links, **changed))
            fitted, stuck = fit_between_levels(tried, existing, self.backend)
            if not len(stuck):
                return fitted, pipes
            pipes = pipes & ~_to_blame(tree, stuck, pipes)
        return None, pipes

    def _with_engine_flows(self, problem: Problem, trial: Trial) -> Problem:
        """A pipe that cannot be laid for more keeps its flow."""
        raised, tree = trial.overloaded.copy(), trial.survey.tree
        flows = (_FLOW_MARGIN * trial.load_flows).round(_FLOW_DECIMALS)
        # The pipes below would be the next to overload.
        for pipe in tree.order:
            follows = raised[tree.feeders[pipe]].any() and not tree.main[pipe]
            raised[pipe] |= follows and trial.load_flows[pipe] > trial.survey.flow[pipe]
        fitted, _ = self._with_those_that_fit(problem, tree, "design_flow", flows, raised, self.existing)
        return fitted or problem

    def _with_former_sizes(self, problem: Problem, trial: Trial, pipes: np.ndarray) -> Problem | None:
        """A manhole's only room in the engine is that of its pipes, so a sudden flow can need the old, larger one."""
        if self.existing is None:
            return None
        s, catalogue = trial.survey, problem.rules.catalogue
        by_name = dict(zip(self.existing.pipes, self.existing.diameter.tolist(), strict=True))
        former = np.array([by_name.get(name, 0.0) for name in s.tree.names])
        sizes = catalogue[np.maximum(np.searchsorted(catalogue, former + _SIZE_TOLERANCE) - 1, 0)]
        grown = pipes & (sizes > np.fmax(s.diameter, problem.links.min_diameter) + _SIZE_TOLERANCE)
        return self._with_those_that_fit(problem, s.tree, "min_diameter", sizes, grown, self.existing)[0]

    def _with_higher_arrivals(self, problem: Problem, water: Backwater) -> tuple[Problem, np.ndarray]:
        """A manhole takes no jolt while one of its pipes ends above the water. Returns those that get such a pipe."""
        s, tree = water.trial.survey, water.tree
        crowns = s.invert_down + s.diameter
        highest = np.minimum(s.invert_up - _FLATTEST * tree.length, s.invert_down + s.cover_down - _least_cover(s))
        lowest_end, relieves = np.full(len(tree), np.nan), np.zeros(len(tree), dtype=bool)
        for pipe in np.flatnonzero(water.jolted & (self.failures <= _MOST_RAISINGS)).tolist():
            crown = water.present_line[pipe] + _AIR * self.failures[pipe]
            able = [each for each in tree.feeders[pipe] if highest[each] + s.diameter[each] >= crown > crowns[each]]
            if able and crown > crowns[tree.feeders[pipe]].max():
                feeder = max(able, key=lambda each: s.invert_up[each] + s.diameter[each])
                lowest_end[feeder] = round(crown - s.diameter[feeder], 3)
        ends, wanted = np.fmax(problem.links.min_invert_down, lowest_end), ~np.isnan(lowest_end)
        fitted, raised = self._with_those_that_fit(problem, tree, "min_invert_down", ends, wanted, None)
        relieves[tree.next_pipe[raised]] = True
        return fitted or problem, relieves

    def _with_lower_water(self, problem: Problem, enlarger: Enlarger) -> Problem:
        enlarged, plan = self._enlarged(problem, enlarger, None)
        if plan.beyond_help.any():
            waived, bolder = self._enlarged(problem, enlarger, self.existing)
            if bolder.beyond_help.sum() < plan.beyond_help.sum():
                return waived
        return enlarged

    def _enlarged(self, problem: Problem, enlarger: Enlarger, existing: Design | None) -> tuple[Problem, Enlargement]:
        """Without `existing`, no new waiver is given."""
        water = enlarger.water
        largest = np.full(len(water.sizes), len(water.catalogue) - 1)
        while True:
            plan = enlarger.plan(largest)
            grown = plan.sizes > water.sizes
            if not grown.any():
                return problem, plan
            least = np.fmax(problem.links.min_diameter, np.where(plan.decisive, water.catalogue[plan.sizes], np.nan))
            changed = replace(problem, links=replace(problem.links, min_diameter=least))
            fitted, stuck = fit_between_levels(changed, existing, self.backend)
            if not len(stuck):
                return fitted, plan
            blamed = _to_blame(water.tree, stuck, grown)
            largest[blamed] = plan.sizes[blamed] - 1


def _least_cover(s: Survey) -> np.ndarray:
    return s.problem.rules.min_cover(D=s.diameter, Q=s.flow)


def _with_damping(problem: Problem, trial: Trial) -> Problem | None:
    """The engine's default, for a model that has switched it off. Without it flow near the critical depth oscillates."""
    if problem.engine.inertial_damping or trial.model.file.option("INERTIAL_DAMPING", "PARTIAL") != "NONE":
        return None
    return replace(problem, engine=replace(problem.engine, inertial_damping="PARTIAL"))


def _with_shorter_step(problem: Problem, trial: Trial) -> Problem | None:
    """Towards the time that a wave takes through a pipe. None where a step that short has been tried."""
    s, old = trial.survey, trial.run.mean_step
    crossing = float((s.tree.length / (s.velocity + np.sqrt(GRAVITY * s.diameter))).min())
    if trial.model.has_variable_step:  # then the engine keeps within that time by itself
        crossing = np.inf
    if problem.engine.routing_step and old <= crossing:
        return None
    step = np.clip(_COURANT * crossing, old / _MOST_STEP_DIVISOR, old / _LEAST_STEP_DIVISOR)
    return replace(problem, engine=replace(problem.engine, routing_step=float(f"{step:.1g}")))


def with_slot(problem: Problem) -> Problem | None:
    """The last resort. By default the engine takes water in full pipes as rigid, which makes jolts of any height."""
    if problem.engine.surcharge_method:
        return None
    return replace(problem, format=FORMAT, engine=replace(problem.engine, surcharge_method="SLOT"))


def _fails_by_its_start(trial: Trial) -> bool:
    if not trial.surging:
        return False
    peaks = (trial.run.nodes[node.row.key].highest_second for node in trial.too_full)
    return not trial.run.is_sound or any(second < trial.first_second + _SURGE_SECONDS for second in peaks)


def _to_blame(tree: Tree, stuck: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """For each stuck pipe the nearest changed ones, from itself upstream; all that changed where there are none."""
    upstream = [(pipe, feeder) for pipe in np.flatnonzero(~changed).tolist() for feeder in tree.feeders[pipe]]
    blamed = changed & np.isin(np.arange(len(tree)), list(reachable(upstream, stuck.tolist())))
    return blamed if blamed.any() else changed


def _same(one: Problem, other: Problem) -> bool:
    columns = ("design_flow", "min_diameter", "min_invert_down")
    same = (np.array_equal(getattr(one.links, key), getattr(other.links, key), equal_nan=True) for key in columns)
    return all(same) and one.engine == other.engine
