"""The package as others install it, run from outside the checkout."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, needs


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_runs_the_main_job(tmp_path, way):
    needs(os.environ.get("GPUSEWER_TEST_ALL"), "GPUSEWER_TEST_ALL, since it downloads the build tools")
    pip, source = [sys.executable, "-m", "pip", "--quiet"], f"git+{ROOT.as_uri()}"
    if way == "wheel":
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", tmp_path, ROOT], check=True)
        (source,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", "--no-deps", "--target", tmp_path / "site", source], check=True)
    assert {path.name.partition("-")[0] for path in (tmp_path / "site").iterdir()} == {"gpusewer", "bin"}
    shutil.copytree(ROOT / "docs" / "samples" / "tables", tmp_path / "tables")

    def run(*arguments):
        return subprocess.check_output(
            [sys.executable, *arguments],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
            text=True,
        )

    assert str(tmp_path) in run("-c", "import gpusewer; print(gpusewer.__file__)")
    assert "Cost 237,956 USD" in run("site/bin/gpusewer", "optimize", "mays-wenzel", "--method", "pso")
    assert "Wrote" in run("site/bin/gpusewer", "init", "tables", "--out", "problem")
