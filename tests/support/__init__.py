import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
NETWORKS = ROOT / "networks"
FIXED = ["mays-wenzel", "grid-12", "grid-40", "grid-144", "banjaran", "sudarshanpura", "li-matthew"]
FREE = ["grid-12/layout", "grid-40/layout", "grid-144/layout", "li-matthew/layout", "flat-144/layout"]


def needs(available, what):
    """Skips without it, except where GPUSEWER_TEST_ALL says that nothing may be missing."""
    if not available:
        if os.environ.get("GPUSEWER_TEST_ALL"):
            pytest.fail(f"needs {what}")
        pytest.skip(f"needs {what}", allow_module_level=True)
