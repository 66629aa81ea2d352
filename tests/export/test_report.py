import numpy as np

import gpusewer
from tests.export.conftest import HOSTILE
from tests.support import NETWORKS


def click_pipe(page, place):
    page.locator("#plan").scroll_into_view_if_needed()
    x, y = np.mean(page.evaluate(f"[data.up[{place}], data.down[{place}]].map(plan.at)"), axis=0)
    page.locator("#plan").click(position={"x": x, "y": y})


def test_picking_a_pipe_shows_its_section(tmp_path, visit):
    result = gpusewer.optimize(gpusewer.load("mays-wenzel"), "pso")
    result.save(tmp_path)
    page = visit(tmp_path / "report.html")
    assert all(
        words in page.inner_text("#answer") for words in ("237,956", "proved within", "Every rule is kept", "cheaper")
    )
    for name, pipes_below in (("44-53", 6), ("81-91", 2)):
        before = page.evaluate("plan.at(0)")
        page.click("#zoom-out")
        page.mouse.move(600, 500), page.mouse.down(), page.mouse.move(630, 520), page.mouse.up()
        assert page.evaluate("plan.at(0)") != before
        click_pipe(page, result.design.pipes.index(name))
        assert f"from pipe {name} to outfall 10" in page.inner_text("#section-title")
        assert page.locator("#section .pipe").count() == page.locator("#section .water").count() == pipes_below
    for colour in ("depth", "velocity", "fill"):
        page.select_option("#colour", colour)
        assert page.inner_text("#scale-title").lower().startswith(colour)
    assert [page.locator(f"#{part} tbody tr").count() for part in ("pipes", "manholes")] == [20, 21]
    assert "max_velocity" in page.inner_text("#pipes tr:has-text('61-71')")
    assert page.locator("#convergence path").count() == 1
    assert page.pdf().startswith(b"%PDF")


def test_names_stay_text(tmp_path, visit, awkward):
    awkward.export(tmp_path / "a.html")
    page = visit(tmp_path / "a.html")
    assert page.locator("#pipes tbody td:first-child").all_text_contents() == HOSTILE
    assert (page.title(), page.locator("img").count()) == (HOSTILE[1], 0)


def test_check_marks_the_violations(tmp_path, visit, cli):
    assert (
        cli("check", "mays-wenzel", NETWORKS / "mays-wenzel" / "published.csv", "--report", tmp_path / "a.html").status
        == 1
    )
    page = visit(tmp_path / "a.html")
    assert page.locator("#pipes tr.broken td:first-child").all_text_contents() == ["12-32", "91-10"]
    page.click("#violations tbody tr")
    assert "12-32" in page.inner_text("#section-title")


def test_alternatives_and_a_large_network(tmp_path, visit, compiler):
    gpusewer.optimize(gpusewer.load("grid-12/layout"), alternatives=3, evaluations=2000).save(tmp_path / "layouts")
    page = visit(tmp_path / "layouts" / "report.html")
    assert page.locator("#alternatives .pick").count() == 3
    page.locator("#alternatives .pick").last.click()
    gpusewer.optimize(gpusewer.generate_city(10_000)).save(tmp_path / "city")
    page = visit(tmp_path / "city" / "report.html")
    assert page.evaluate("document.querySelectorAll('*').length") < 10_000
    page.fill("#pipes input", "P9999")
    page.click("#pipes tbody tr")
    assert "P9999" in page.inner_text("#section-title")


def test_figures_for_notebooks(awkward):
    plan = gpusewer.plot_plan(awkward.problem, awkward.design, "velocity")
    assert plan.collections[0].get_array().tolist() == awkward._audit._survey.velocity.tolist()
    assert [text.get_text() for text in plan.get_legend().texts] == ["outfall", "pump", "drop"]
    section = gpusewer.plot_section(awkward.problem, awkward.design, HOSTILE[3])
    assert section.lines[0].get_xydata().tolist() == [[0, 15], [85, 13], [170, 12.8]]
    section.figure.canvas.draw()
