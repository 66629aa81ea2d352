"""Every kernel that a GPU can be given, and what NVIDIA's compiler says of each. It needs CuPy, but no device."""

import re
from typing import NamedTuple

import gpusewer
from gpusewer.backends.cuda import OPTIONS
from gpusewer.layout.colonies import Colonies
from gpusewer.layout.parameters import TreeGrowingAnts
from gpusewer.search.population import Population
from gpusewer.search.shared_design import SharedDesign
from gpusewer.solve.methods import FIXED_METHODS
from gpusewer.storm.router import KERNEL as ROUTE


class Resources(NamedTuple):
    registers: int
    stack_bytes: int
    spilt_bytes: int


def every_kernel(fixed, free, encoding):
    evaluator = gpusewer.Evaluator(fixed, encoding, "numpy")
    scorer, layouts = evaluator._scorer, gpusewer.LayoutEvaluator(free, "numpy")._scorer
    kernels = {"evaluate": scorer.kernel, "join": SharedDesign(scorer).kernel, "evaluate_layouts": layouts.kernel}
    kernels["details"] = evaluator._detailer.kernel
    for name in ("hs", "pso", "aco", "sa"):
        for districts in (False, True):
            kernels[name, districts] = Population(scorer, FIXED_METHODS[name](districts=districts), 0, 1, 1, 1).kernel
    return kernels | {"send_ants": Colonies(layouts, TreeGrowingAnts(), 0, (1, 1), 1).call.kernel, "route": ROUTE}


def resources(kernel, arch):
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(kernel.source, "kernel.cu", [], [])
    try:
        # CuPy adds -ftz=true to every build.
        nvrtc.compileProgram(program, [*OPTIONS, "-ftz=true", f"-arch=sm_{arch}", "--ptxas-options=-v"])
        log = nvrtc.getProgramLog(program)
    finally:
        nvrtc.destroyProgram(program)
    assert re.findall(r"entry function '(\w+)'", log) == [f"{kernel.name}_kernel"], log
    words = "registers", "bytes stack", "bytes spill"
    return Resources(*(sum(map(int, re.findall(rf"(\d+) {word}", log))) for word in words))
