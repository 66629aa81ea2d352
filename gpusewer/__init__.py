"""Finds the cheapest sewer network that keeps a design code.

The names in `__all__` are the public interface. Every submodule is private and may change.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gpusewer.audit.check import Audit
    from gpusewer.audit.engine_verdict import EngineVerdict
    from gpusewer.audit.rules import Violation
    from gpusewer.errors import BackendError, GpusewerError, InputError, InputWarning, NoDesignError
    from gpusewer.evaluate.details import Details
    from gpusewer.evaluate.evaluator import Evaluator
    from gpusewer.evaluate.populations import Scores
    from gpusewer.io.design_table import read_design
    from gpusewer.layout.evaluator import LayoutEvaluator
    from gpusewer.model.design import Design
    from gpusewer.model.problem import Problem
    from gpusewer.report.figures import plot_plan, plot_section
    from gpusewer.result import Result
    from gpusewer.solve.optimize import optimize
    from gpusewer.sources.city import generate_city
    from gpusewer.study.compare import compare
    from gpusewer.study.study import Study
    from gpusewer.upgrade.either_kind import check, load, load_result
    from gpusewer.upgrade.evaluator import StormEvaluator
    from gpusewer.upgrade.problem import Upgrade, UpgradeProblem
    from gpusewer.upgrade.result import UpgradeResult

__version__ = "0.1.0"
__all__ = [
    "Audit", "BackendError", "Design", "Details", "EngineVerdict", "Evaluator", "GpusewerError", "InputError",
    "InputWarning", "LayoutEvaluator", "NoDesignError", "Problem", "Result", "Scores", "StormEvaluator", "Study",
    "Upgrade", "UpgradeProblem", "UpgradeResult", "Violation", "check", "compare", "generate_city", "load",
    "load_result", "optimize", "plot_plan", "plot_section", "read_design",
]  # fmt: skip

# Imported on first use, so that `gpusewer --help` is quick.
_HOMES = {
    "audit.check": ("Audit",),
    "audit.engine_verdict": ("EngineVerdict",),
    "audit.rules": ("Violation",),
    "errors": ("BackendError", "GpusewerError", "InputError", "InputWarning", "NoDesignError"),
    "evaluate.details": ("Details",),
    "evaluate.evaluator": ("Evaluator",),
    "evaluate.populations": ("Scores",),
    "io.design_table": ("read_design",),
    "layout.evaluator": ("LayoutEvaluator",),
    "model.design": ("Design",),
    "model.problem": ("Problem",),
    "report.figures": ("plot_plan", "plot_section"),
    "result": ("Result",),
    "solve.optimize": ("optimize",),
    "sources.city": ("generate_city",),
    "study.compare": ("compare",),
    "study.study": ("Study",),
    "upgrade.either_kind": ("check", "load", "load_result"),
    "upgrade.evaluator": ("StormEvaluator",),
    "upgrade.problem": ("Upgrade", "UpgradeProblem"),
    "upgrade.result": ("UpgradeResult",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"gpusewer.{home}"), name)
    raise AttributeError(f"module 'gpusewer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
