"""gpusewer examples"""

from __future__ import annotations

import gpusewer
from gpusewer.cli.output import say_table


def examples() -> None:
    """List the bundled networks."""
    from gpusewer.io.examples import examples as bundled

    problems = {name: gpusewer.load(path) for name, path in bundled().items()}
    say_table([("name", "title", "layout", "pipes"), *((name, p.name, p.layout, str(len(p.links))) for name, p in problems.items())], 3)
