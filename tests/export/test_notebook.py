import pandas
import pytest

import gpusewer
from tests.support.problems import RISING, RULES, line

MARKUP = "<img src=x onerror=alert(1)> $x$"


def test_problems_designs_and_results_show_with_the_users_text_as_text(tmp_path, visit):
    nodes, pipes = line(range(109, 100, -1))
    pipes[0]["pipe"] = MARKUP
    problem = gpusewer.Problem.from_tables(nodes, pipes, rules=RULES, cost=RISING, name=MARKUP)
    result = gpusewer.optimize(problem)
    for shown, words in (
        (problem, "9 nodes, 8 pipes"),
        (result.design, "invert_up_m"),
        (result, f"Cost {result.cost:,.0f}; every rule is kept"),
    ):
        (tmp_path / "cell.html").write_text(f"<meta charset=utf-8>{shown._repr_html_()}", encoding="utf-8")
        text = visit(tmp_path / "cell.html").inner_text("body")
        assert words in text and MARKUP in text and "and 3 more" in text
    assert "Not checked" in text


def test_tables_are_the_columns_of_the_files(tmp_path):
    result = gpusewer.optimize(gpusewer.load("li-matthew"))
    result.save(tmp_path)
    tables = result.problem.tables | {"design": result.table}
    for name, table in tables.items():
        given, saved = pandas.DataFrame(table), pandas.read_csv(tmp_path / f"{name}.csv").fillna(0)
        assert set(given) == set(saved) - {"rising_main"} or set(given) == set(saved)
        for header in given.select_dtypes("float"):
            assert given[header].fillna(0).tolist() == pytest.approx(saved[header].tolist(), abs=0.006)
    assert set(result.design.table) < set(result.table)
