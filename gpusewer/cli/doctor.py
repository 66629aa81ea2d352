"""gpusewer doctor"""

from __future__ import annotations

import importlib.util
import platform

import gpusewer
from gpusewer.cli.output import say, say_table
from gpusewer.errors import BackendError

_EXTRAS = {
    "swmm": ("swmm",),
    "gis": ("pyogrio", "pyproj", "rasterio", "shapely"),
    "cad": ("ezdxf",),
    "excel": ("python_calamine", "xlsxwriter"),
    "cluster": ("distributed",),
}


def doctor() -> None:
    """Say which back ends and extras work here, and why the others do not."""
    from gpusewer.backends import BACKENDS
    from gpusewer.backends.compiler import cache_folder

    say(
        f"gpusewer {gpusewer.__version__}, Python {platform.python_version()}, {platform.system()} {platform.machine()}"
    )
    problem, rows = gpusewer.load("mays-wenzel"), []
    for name in BACKENDS:
        try:
            evaluator = gpusewer.Evaluator(problem, backend=name)
            genes = evaluator.bounds[0]
            scored, audited = evaluator(genes[None]).cost[0], gpusewer.check(problem, evaluator.decode(genes)).cost
            if not abs(scored - audited) <= 1e-4 * audited:
                raise BackendError(f"it prices a test design at {scored:,.0f}, and the audit at {audited:,.0f}")
            rows.append((name, "works", evaluator._scorer.backend.description))
        except BackendError as error:
            rows.append((name, "does not work", str(error).removeprefix(f"{name}: ")))
    say(f"Back ends (auto takes {next((name for name, state, _ in rows if state == 'works'), 'none')}):")
    say_table(rows, 3)
    say(
        f"Compiled kernels are kept in: {cache_folder() or 'no cache, since its folder cannot be written or is open to others'}"
    )
    say("Extras:")
    found = {extra: all(map(importlib.util.find_spec, modules)) for extra, modules in _EXTRAS.items()}
    say_table(
        [
            (extra, "installed" if there else f'missing; in the gpusewer folder, run: pip install ".[{extra}]"')
            for extra, there in found.items()
        ],
        2,
    )
