"""What each method asks of a GPU. Prints the table of docs/backends.md: python -m bench.cuda_resources

It needs no GPU: the kernels run through the real CuPy on the tests' stand-in driver, which counts what they do.
"""

from dataclasses import replace

from tests.support import cuda_driver

DRIVER = cuda_driver.install()  # before anything imports CuPy

import gpusewer  # noqa: E402
from gpusewer.backends import cuda  # noqa: E402
from gpusewer.solve.methods import Job  # noqa: E402
from gpusewer.solve.settings import Settings  # noqa: E402
from gpusewer.solve.strand import Strand, advance, resume  # noqa: E402
from tests.support.kernels import resources  # noqa: E402

ARCH, MULTIPROCESSORS = 80, 108  # an A100
STEPS = 1000
SAMPLE_STEPS = 10


class Recorder:
    """Notes each kernel that is prepared. While `dry`, the launches of searches are counted and not run."""

    def __init__(self) -> None:
        self.calls, self.dry, self.skipped = {}, False, 0
        prepare, entry = cuda.CudaBackend.prepare, cuda._entry

        def noting(backend, call):
            self.calls[call.kernel.name] = call
            return prepare(backend, call)

        def skipping(cupy, device, program, name, arguments):
            return self._skip if self.dry and name != "join" else entry(cupy, device, program, name, arguments)

        cuda.CudaBackend.prepare, cuda._entry = noting, skipping

    def _skip(self, *_) -> None:
        self.skipped += 1


def run(job: Job, steps: int) -> None:
    """With the job's population, for this many steps."""
    search = resume(job, Strand(1, None))
    shorter = replace(job, settings=job.settings.model_copy(update={"evaluations": steps * search.step_size}))
    advance(shorter, search, Strand(1, None), float("inf"), None)


def row(recorder: Recorder, name: str, problem: gpusewer.Problem, method: str) -> None:
    # A sample with one group shows the instructions. The default population would take this processor hours.
    DRIVER.reset_counters()
    recorder.dry = False
    sample = Job(problem, Settings(method=method, population=64), "cuda", None)
    run(sample, 1)  # the self-check
    DRIVER.reset_counters()
    run(sample, SAMPLE_STEPS)
    float64 = DRIVER.counters().float64_instructions / DRIVER.counters().instructions

    DRIVER.reset_counters()
    recorder.calls, recorder.dry, recorder.skipped = {}, True, 0
    run(Job(problem, Settings(method=method), "cuda", None), STEPS)
    counted, call = DRIVER.counters(), recorder.calls.get("search") or recorder.calls["send_ants"]
    needs = [resources(each.kernel, ARCH) for each in recorder.calls.values()]
    cells = (
        counted.launches + recorder.skipped,
        counted.uploaded_bytes,
        counted.downloaded_bytes,
        call.groups * cuda.block_of(call.width),
        resources(call.kernel, ARCH).registers,
        sum(each.spilt_bytes for each in needs),
    )
    print(f"| {name} | `{method}` | {' | '.join(f'{cell:,}' for cell in cells)} | {float64:.1%} |", flush=True)


def main() -> None:
    print(
        "| network | method | launches | bytes to the device | bytes back | threads | registers | spilt bytes | float64 |"
    )
    print("| --- | --- |" + " --: |" * 7)
    fixed = {"mays-wenzel": gpusewer.load("mays-wenzel"), "grid-144": gpusewer.load("grid-144")}
    fixed |= {f"city of {pipes:,}": gpusewer.generate_city(pipes) for pipes in (1000, 100_000)}
    free = {"li-matthew/layout": gpusewer.load("li-matthew/layout")}
    free["city of 1,000, all links"] = gpusewer.generate_city(1000, layout="all-links")
    recorder = Recorder()
    with DRIVER.switched_on(multiprocessors=MULTIPROCESSORS):
        for problems, methods in ((fixed, ("hs", "pso", "aco", "sa")), (free, ("aco-tga-nlp", "aco-nlp"))):
            for name, problem in problems.items():
                for method in methods if len(problem.links) <= 1000 else methods[:1]:
                    row(recorder, name, problem, method)


if __name__ == "__main__":
    main()
