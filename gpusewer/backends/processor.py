"""Says which processor this is."""

from __future__ import annotations

import platform
from functools import cache
from pathlib import Path

_TELLING_KEYS = ("model name", "model", "flags", "Features", "CPU part")


@cache
def processor_traits() -> dict[str, str]:
    """Enough to tell it from one that cannot run the same build. Where no features are listed, the machine's name."""
    try:
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
    except OSError:
        return {"model name": platform.processor(), "flags": platform.node()}
    fields = {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    return {key: fields[key] for key in _TELLING_KEYS if key in fields}


def processor_name() -> str:
    return processor_traits().get("model name") or platform.machine()
