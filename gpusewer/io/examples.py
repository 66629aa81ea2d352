"""The networks that ship in the package."""

from pathlib import Path

from gpusewer._resources import resource_folder


def examples() -> dict[str, Path]:
    paths = sorted(resource_folder("networks").glob("*/*.toml"))
    return {path.parent.name + ("" if path.stem == "fixed" else f"/{path.stem}"): path for path in paths}
