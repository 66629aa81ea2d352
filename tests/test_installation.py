"""The package as others install it: with its dependencies, in a new environment, outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.support import ROOT, needs


class Environment:
    def __init__(self, folder):
        needs(os.environ.get("GPUSEWER_TEST_ALL"), "GPUSEWER_TEST_ALL, since it downloads the dependencies")
        self.folder, self.programs = folder, folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
        subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
        self.variables = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "CXX")}
        self.variables["GPUSEWER_CACHE"] = str(folder / "cache")

    def run(self, program, *arguments, inside=None):
        command = [self.programs / program, *arguments]
        return subprocess.check_output(command, cwd=inside or self.folder, env=self.variables, text=True)

    def install(self, source, inside=None):
        self.run("python", "-m", "pip", "install", "--quiet", "--no-compile", source, inside=inside)


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_an_installed_copy_runs_the_main_job(tmp_path, way):
    new, source = Environment(tmp_path), f"git+{ROOT.as_uri()}"
    if way == "wheel":
        new.run("python", "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT)
        (source,) = tmp_path.glob("*.whl")
        with zipfile.ZipFile(source) as wheel:
            assert {name.partition("/")[0].partition("-")[0] for name in wheel.namelist()} == {"gpusewer"}
            assert "gpusewer/py.typed" in wheel.namelist()
    new.install(source)
    shutil.copytree(ROOT / "docs" / "samples" / "tables", tmp_path / "tables")
    assert str(tmp_path) in new.run("python", "-c", "import gpusewer; print(gpusewer.__file__)")
    assert "Cost 237,956 USD" in new.run("gpusewer", "optimize", "mays-wenzel", "--method", "pso")
    assert "Wrote" in new.run("gpusewer", "init", "tables", "--out", "problem")
    assert "Mean ranks" in new.run("gpusewer", "compare", "grid-12", "--method", "exact", "--method", "gca")


def test_the_compiler_extra_is_all_that_a_machine_with_no_compiler_needs(tmp_path):
    new = Environment(tmp_path)
    new.variables["PATH"] = str(new.programs)
    new.install(".[compiler]", inside=ROOT)
    said = new.run("gpusewer", "optimize", "mays-wenzel", "--method", "pso", "--backend", "cpu")
    assert "Cost 237,956 USD" in said
    assert "Method pso on cpu" in said
