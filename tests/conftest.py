import contextlib
import io
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from gpusewer.backends import open_backend
from gpusewer.cli import main
from gpusewer.errors import BackendError
from tests.support import needs
from tests.support.host_cuda import StandInCupy

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "agg")


def _works(name):
    try:
        return bool(open_backend(name))
    except BackendError:
        return False


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not _works("cuda"):
        pytest.skip("no CUDA device")


@pytest.fixture
def compiler():
    needs(_works("cpu"), "a C++ compiler")


@pytest.fixture(scope="session")
def _stand_in():
    return StandInCupy()


@pytest.fixture
def device(compiler, _stand_in, monkeypatch):
    """Makes `cuda` run its real kernels, through its real launch code, on this processor."""
    monkeypatch.setitem(sys.modules, "cupy", _stand_in)
    return _stand_in


@pytest.fixture(params=["numpy", "cpu", "cuda-on-host", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    if request.param in ("cpu", "cuda-on-host"):
        request.getfixturevalue("compiler" if request.param == "cpu" else "device")
    return request.param.partition("-")[0]


@pytest.fixture(params=["numpy", "cpu"])
def host(request):
    if request.param == "cpu":
        request.getfixturevalue("compiler")
    return request.param


@pytest.fixture
def real_data():
    folder = Path(os.environ.get("GPUSEWER_TEST_DATA", "unset")).resolve()
    needs((folder / "swmm").is_dir(), "GPUSEWER_TEST_DATA")
    return folder


@pytest.fixture
def cli():
    def run(*arguments):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return SimpleNamespace(status=stop.value.code, out=out.getvalue(), err=err.getvalue())

    return run
