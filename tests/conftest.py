import contextlib
import io
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from gpusewer.backends import open_backend
from gpusewer.cli import main
from gpusewer.errors import BackendError
from tests.support import cuda_driver, needs

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=150)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "agg")
STAND_IN = None if cuda_driver.obstacle() else cuda_driver.install()  # it must come before CuPy


def _works(name):
    try:
        return bool(open_backend(name))
    except BackendError:
        return False


@pytest.fixture(autouse=True)
def _device_for_gpu_tests(request):
    """This machine's GPU, or else the stand-in, which shows no device to any other test."""
    if not request.node.get_closest_marker("gpu"):
        yield
        return
    with STAND_IN.switched_on() if STAND_IN else contextlib.nullcontext():
        needs(_works("cuda"), f"a CUDA device; {cuda_driver.obstacle()}")
        yield


@pytest.fixture
def stand_in():
    """For tests that count what a device does, or make it fail."""
    needs(STAND_IN, cuda_driver.obstacle())
    with STAND_IN.switched_on():
        yield STAND_IN


@pytest.fixture
def compiler():
    needs(_works("cpu"), "a C++ compiler")


@pytest.fixture(params=["numpy", "cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def backend(request):
    if request.param == "cpu":
        request.getfixturevalue("compiler")
    return request.param


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
def compiled_backend(request):
    if request.param == "cpu":
        request.getfixturevalue("compiler")
    return request.param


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


@pytest.fixture
def visit():
    needs(
        browser := shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome"),
        "Chromium",
    )
    from playwright.sync_api import sync_playwright

    troubles = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser).new_page(viewport={"width": 1280, "height": 1000})
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("dialog", lambda dialog: troubles.append(dialog.message) or dialog.dismiss())
        page.on("request", lambda request: request.is_navigation_request() or troubles.append(request.url))
        yield lambda path: page.goto(path.as_uri()) and page
    assert troubles == []
