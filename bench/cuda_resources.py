"""What the CUDA kernels need, from NVRTC's log. Needs no GPU: python bench/cuda_resources.py"""

import io
import re

import gpusewer
from gpusewer.backends.cuda import BLOCK
from gpusewer.search.population import search_source

ARCH, REGISTERS, WARPS = 80, 65_536, 64  # an A100's multiprocessor


def compile_log(source: str, arch: int) -> str:
    from cuda.core import Program, ProgramOptions

    log = io.StringIO()
    options = ProgramOptions(arch=f"sm_{arch}", std="c++17", ftz=True, ptxas_options="-v")
    Program(source, "c++", options).compile("cubin", logs=log)
    return log.getvalue()


def occupancy(registers: int) -> float:
    """On paper: registers are handed out to a warp 256 at a time."""
    blocks = REGISTERS // (-(-registers * 32 // 256) * 256 * BLOCK // 32)
    return min(1, blocks * BLOCK / 32 / WARPS)


def main() -> None:
    sources = {
        f"{name}, {encoding}": gpusewer.Evaluator(gpusewer.load(name), encoding, "numpy")._scorer.plan.source
        for name, encoding in (("mays-wenzel", "diameters"), ("grid-144", "slopes"), ("li-matthew", "depths"))
    }
    sources |= {
        "": search_source(),
        "li-matthew": gpusewer.LayoutEvaluator(gpusewer.load("li-matthew/layout"), "numpy")._scorer.source,
    }
    print("| kernel | registers | stack, bytes | occupancy, on paper |\n| --- | --: | --: | --: |")
    for case, source in sources.items():
        found = re.findall(
            r"entry function '(\w+)'.*?(\d+) bytes stack.*?Used (\d+) registers", compile_log(source, ARCH), re.DOTALL
        )
        for name, stack, registers in found:
            print(
                f"| `{name}`{f' ({case})' if case else ''} | {registers} | {stack} | {occupancy(int(registers)):.0%} |"
            )


if __name__ == "__main__":
    main()
