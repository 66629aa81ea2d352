import numpy as np
import pytest

import gpusewer
from gpusewer.model.tree import Tree
from tests.support.problems import RULES, line, make_problem


def flows(problem):
    """As the optimiser and as the audit see them, which must agree."""
    tree = Tree.fixed(problem)
    audited = gpusewer.check(problem, tree.design(np.full(len(tree), 0.3), *np.full((2, len(tree)), 2.0)))._survey.flow
    assert tree.flow == pytest.approx(audited)
    return 1000 * tree.flow


def test_a_cut_pipe_takes_nothing_from_its_node_and_a_stated_flow_holds_for_one_pipe(tmp_path):
    nodes, pipes = line([12, 11, 10, 9], inflow=10)
    pipes[1]["design_flow_lps"] = 99
    pipes.append({"pipe": "c", "from": "n0", "to": "n2", "length_m": 50, "cut": "yes", "inflow_lps": 1})
    assert flows(make_problem(tmp_path, nodes, pipes, flow={"peak_factor": 2})) == pytest.approx([20, 99, 62, 2])


def test_people_are_peaked_and_infiltration_is_not(tmp_path):
    nodes, pipes = line([12, 11, 10], inflow="")
    nodes[0] |= {"population": 4000, "infiltration_lps": 3}
    nodes[1] |= {"population": 5000}
    flow = {"per_person_lpd": 216, "return_factor": 0.8, "peak_factor": "1 + 14 / (4 + sqrt(P / 1000))"}
    assert flows(make_problem(tmp_path, nodes, pipes, flow=flow)) == pytest.approx([8 * (1 + 14 / 6) + 3, 18 * 3 + 3])


def test_the_rational_method_adds_travel_time_to_the_inlet_time(tmp_path):
    nodes, pipes = line([12, 11, 10], length=600, inflow="")
    for node in nodes[:2]:
        node |= {"area_ha": 2, "runoff": 0.9}
    flow = {"intensity_mm_h": "1000 / (t + 10)", "inlet_time_min": 10, "travel_velocity": 2.0}
    assert flows(make_problem(tmp_path, nodes, pipes, flow=flow)) == pytest.approx([1.8 * 50 / 0.36, 3.6 * 40 / 0.36])


def test_a_least_design_flow(tmp_path):
    assert flows(
        make_problem(tmp_path, *line([12, 11, 10], inflow=1), RULES, flow={"min_flow_lps": 1.5})
    ) == pytest.approx([1.5, 2])
