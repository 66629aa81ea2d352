import pytest

import gpusewer
from tests.support.problems import RISING, RULES, make_problem

HOSTILE = ['=HYPERLINK("x")', "</script><img src=x onerror=alert(1)>", "a b;c", "A B;C", "[%%d^J\\P]", "@Bæk & 007"]


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """A saved result with a pump, a drop, a cut pipe, a lift into its outfall, and names that each format dislikes."""
    folder, grounds = tmp_path_factory.mktemp("awkward"), [10, 11.5, 13, 15, 13, 12.8]
    nodes = [
        {"node": name, "ground_m": level, "inflow_lps": 12, "x_m": 500_000 + 80 * i, "y_m": 5_700_000 + 30 * (i % 2)}
        for i, (name, level) in enumerate(zip(HOSTILE, grounds, strict=True))
    ]
    nodes[4]["max_invert_m"] = 10.9
    nodes[5] |= {"outfall": True, "inflow_lps": "", "outfall_level_m": 11.2}
    ends = [(0, 1), (1, 2), (2, 4), (3, 4), (4, 5), (3, 5)]
    pipes = [
        {"pipe": name, "from": HOSTILE[a], "to": HOSTILE[b], "length_m": 85, "cut": name == HOSTILE[5], "inflow_lps": 5}
        for name, (a, b) in zip(HOSTILE, ends, strict=True)
    ]
    rules = RULES | {"pumps": True, "junction": "crown", "max_cover": 3.5}
    gpusewer.optimize(
        make_problem(folder, nodes, pipes, rules, RISING, name=HOSTILE[1], network={"crs": "EPSG:32632"}),
        backend="numpy",
    ).save(folder / "result")
    result = gpusewer.load_result(folder / "result")
    s = result._audit._survey
    assert s.pumped.any() and s.dropped.any() and s.lifted_out.any()
    return result
