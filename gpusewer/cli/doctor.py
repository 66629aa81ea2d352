"""gpusewer doctor"""

from __future__ import annotations

import importlib.util
import platform
import warnings
from contextlib import suppress

import gpusewer
from gpusewer.cli.output import say, say_table
from gpusewer.errors import BackendError, InputWarning, NoDesignError

_FEW = 64  # evaluations
_EXTRAS = {
    "compiler": ("ziglang",),
    "swmm": ("swmm",),
    "gis": ("pyogrio", "pyproj", "rasterio", "shapely"),
    "cad": ("ezdxf",),
    "excel": ("python_calamine", "xlsxwriter"),
    "cluster": ("distributed",),
}


def _use_every_kernel(name: str) -> None:
    """Each checks itself against NumPy on its first use."""
    from gpusewer.search.method import Method
    from gpusewer.solve.methods import FIXED_METHODS

    fixed, free = gpusewer.load("grid-12"), gpusewer.load("grid-12/layout")
    evaluator = gpusewer.Evaluator(fixed, backend=name)
    evaluator.details(evaluator.bounds[0][None])
    methods = [method for method, parameters in FIXED_METHODS.items() if issubclass(parameters, Method)]
    runs = [(fixed, method, {"districts": districts}) for method in methods for districts in (False, True)]
    for problem, method, parameters in [*runs, (free, "aco-tga-nlp", {}), (free, "aco-nlp", {})]:
        with suppress(NoDesignError):
            gpusewer.optimize(problem, method, backend=name, evaluations=_FEW, parameters=parameters)


def _try_backend(name: str) -> str:
    """Returns its description."""
    problem = gpusewer.load("mays-wenzel")
    evaluator = gpusewer.Evaluator(problem, backend=name)
    genes = evaluator.bounds[0]
    scored, audited = evaluator(genes[None]).cost[0], gpusewer.check(problem, evaluator.decode(genes)).cost
    if not abs(scored - audited) <= 1e-4 * audited:
        raise BackendError(f"it prices a test design at {scored:,.0f}, and the audit at {audited:,.0f}")
    if name == "cuda":
        _use_every_kernel(name)
    return evaluator._scorer.backend.description


def doctor() -> None:
    """Say which back ends and extras work here, and why the others do not."""
    from gpusewer.backends import BACKENDS, open_backend
    from gpusewer.backends.kernel_cache import cache_folder

    say(
        f"gpusewer {gpusewer.__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}"
    )
    found = {}
    for name in BACKENDS:
        try:
            found[name] = "works", _try_backend(name)
        except BackendError as error:
            found[name] = "does not work", str(error).removeprefix(f"{name}: ")
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # the table says it
        taken = open_backend().name
    advice = "" if found[taken][0] == "works" else ", so name another with --backend"
    say(f"Back ends (auto takes {taken}{advice}):")
    say_table([(name, *row) for name, row in found.items()], 3)
    say(
        f"Compiled kernels are kept in: {cache_folder() or 'no cache, since its folder cannot be written or is open to others'}"
    )
    say("Extras:")
    present = {extra: all(map(importlib.util.find_spec, modules)) for extra, modules in _EXTRAS.items()}
    say_table(
        [
            (extra, "installed" if there else f'missing; in the gpusewer folder, run: pip install ".[{extra}]"')
            for extra, there in present.items()
        ],
        2,
    )
