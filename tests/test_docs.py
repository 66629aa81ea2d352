import re
import shlex
import shutil

import numpy as np
import pytest

from gpusewer.solve.methods import FIXED_METHODS, LAYOUT_METHODS
from tests.support import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "block",
    [block for page in ("sources.md", "swmm.md", "studies.md", "upgrades.md") for block in blocks(page, "console")],
    ids=["sheets", "maps", "swmm", "studies", "upgrades"],
)
def test_walk_throughs(tmp_path, monkeypatch, cli, block):
    shutil.copytree(ROOT / "docs" / "samples", tmp_path / "docs" / "samples")
    monkeypatch.chdir(tmp_path)
    for command in block.splitlines():
        assert (done := cli(*shlex.split(command)[2:])).status == 0, done.err + done.out


@pytest.mark.parametrize("arrays", ["numpy", pytest.param("cupy", marks=pytest.mark.gpu)])
def test_python_examples(tmp_path, monkeypatch, arrays):
    shutil.copytree(ROOT / "docs" / "samples", tmp_path / "docs" / "samples")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(blocks("python.md", "python")).replace("import numpy as xp", f"import {arrays} as xp"), names)
    assert type(names["scores"].cost).__module__.partition(".")[0] == arrays
    assert names["costs"][0] < names["costs"][1] < names["costs"][2]
    assert names["lower"].tables["nodes"]["ground_m"][1] == 11
    front, shallowest = names["front"].F, names["shallowest"]
    assert len(np.unique(front, axis=0)) >= 3
    assert front[:, 0].min() < 240_000 < shallowest.cost
    assert shallowest.feasible
    assert shallowest.cost == pytest.approx(front[front[:, 1].argmin(), 0], rel=1e-5)
    assert len(names["own"].histories) == 3
    assert names["own"].gap < 0.01
    assert names["upgrade"].pipes
    assert names["study"].table["valid"].tolist() == [3, 3]
    assert names["found"].fun < 250_000
    assert len(names["design"]) == 40


def test_every_parameter_is_described_and_every_link_leads_somewhere():
    text = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs" / "methods").iterdir())
    assert [
        name
        for method in (FIXED_METHODS | LAYOUT_METHODS).values()
        for name in method.model_fields
        if not re.search(rf"[` ]{name}[`=]", text)
    ] == []
    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")):
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)
