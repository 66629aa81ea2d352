"""How far SWMM's flows, depths and velocities differ from ours on every bundled network: python bench/swmm_agreement.py"""

import numpy as np

import gpusewer
from gpusewer.export.verification import run_verification
from gpusewer.io.examples import examples

if __name__ == "__main__":
    print(
        "| network | continuity | flooded | surcharged | flow, worst | depth ÷ diameter, median and worst | velocity, median |"
    )
    print("| --- | --: | --: | --: | --: | --: | --: |")
    for name in examples():
        result = gpusewer.optimize(gpusewer.load(name), evaluations=20_000 if "/" in name else None)
        found = run_verification(result._audit)
        flow, velocity = (
            np.abs([getattr(p, f"swmm_{key}") / getattr(p, key) - 1 for p in found.pipes if p.flow])
            for key in ("flow", "velocity")
        )
        depth = np.abs([p.swmm_depth - p.depth for p in found.pipes]) / result.design.diameter
        counts = f"{found.continuity_percent:.2f} % | {len(found.flooded)} | {len(found.surcharged)}"
        print(
            f"| {name} | {counts} | {flow.max():.2%} | {np.median(depth):.2f}, {depth.max():.2f} | {np.median(velocity):.0%} |",
            flush=True,
        )
