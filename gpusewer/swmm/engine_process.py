"""Runs model.inp in the working folder, and writes results.json. Names are given as hex, whatever their encoding."""

import json
from pathlib import Path

from swmm.toolkit import solver
from swmm.toolkit.shared_enum import LinkResult, ObjectType


def _names(kind: ObjectType) -> list[str]:
    names = (solver.project_get_id(kind, index) for index in range(solver.project_get_count(kind)))
    return [name.encode("utf-8", "surrogateescape").upper().hex() for name in names]


def main() -> None:
    try:
        solver.swmm_open("model.inp", "model.rpt", "model.out")
        solver.swmm_start(0)
        while solver.swmm_stride(3600):
            pass
        links, nodes = {}, {}
        for index, name in enumerate(_names(ObjectType.LINK)):
            stats, last = (
                solver.link_get_stats(index),
                [solver.link_get_result(index, what) for what in (LinkResult.FLOW, LinkResult.DEPTH)],
            )
            links[name] = {
                "peak_flow": stats.maxFlow,
                "peak_depth": stats.maxDepth,
                "peak_velocity": stats.maxVeloc,
                "flow": last[0],
                "depth": last[1],
            }
        for index, name in enumerate(_names(ObjectType.NODE)):
            stats = solver.node_get_stats(index)
            nodes[name] = {"flooded": stats.volFlooded > 0, "surcharged": stats.timeSurcharged > 0}
        solver.swmm_end()
        Path("results.json").write_text(
            json.dumps({"links": links, "nodes": nodes, "continuity": solver.swmm_get_mass_balance()[1]})
        )
    finally:
        solver.swmm_close()


if __name__ == "__main__":
    main()
