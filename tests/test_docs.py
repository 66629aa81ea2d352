import re
import shlex
import shutil

import pytest

from gpusewer.solve.methods import FIXED_METHODS, LAYOUT_METHODS
from tests.support import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "block", blocks("sources.md", "console") + blocks("swmm.md", "console"), ids=["sheets", "maps", "swmm"]
)
def test_walk_throughs(tmp_path, monkeypatch, cli, block):
    shutil.copytree(ROOT / "docs" / "samples", tmp_path / "docs" / "samples")
    monkeypatch.chdir(tmp_path)
    for command in block.splitlines():
        assert (done := cli(*shlex.split(command)[2:])).status == 0, done.err + done.out


def test_python_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("".join(blocks("python.md", "python")), names)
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
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for target in re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)
