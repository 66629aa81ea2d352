"""A program that uses all that release 3c9a72f offered, and passes there. Never edit it to suit a later release.

python program_of_3c9a72f.py SAMPLES, in an empty folder. SAMPLES is docs/samples.
"""

import contextlib
import io
import json
import math
import sys
import warnings
from pathlib import Path

import numpy as np

import gpusewer
from gpusewer.cli import main  # the entry point of the gpusewer command

SAMPLES = Path(sys.argv[1])
MAYS_COST, GRID_COST = 237_956, 23_451
# Of the candidate in the middle of the bounds, so that the genes keep their meaning.
MIDDLE_COSTS = {"diameters": 324051.0, "slopes": 305305.0, "depths": 393024.1}
warnings.simplefilter("ignore", gpusewer.InputWarning)


def command(*arguments, status=0):
    said = io.StringIO()
    try:
        with contextlib.redirect_stdout(said):
            main([str(argument) for argument in arguments])
    except SystemExit as stop:
        assert stop.code == status, (arguments, stop.code)
    return said.getvalue()


def raises(kind, work):
    try:
        work()
    except kind as error:
        return isinstance(error, gpusewer.GpusewerError)
    return False


def results():
    problem, seen = gpusewer.load(problem="mays-wenzel"), []
    assert (problem.currency, problem.layout, bool(problem.name)) == ("USD", "fixed", True)
    result = gpusewer.optimize(
        problem=problem,
        method="pso",
        encoding="diameters",
        backend="auto",
        seed=1,
        population=1000,
        evaluations=100_000,
        seconds=600,
        stagnation=10**6,
        target=1,
        runs=2,
        islands=2,
        alternatives=None,
        round_mm=None,
        parameters={"swarm_size": 200},
        threads=1,
        workers=None,
        scheduler=None,
        checkpoint="state.npz",
        checkpoint_seconds=5.0,
        resume=None,
        progress=lambda done, best: seen.append(done),
    )
    assert (round(result.cost), result.feasible, result.stopped, seen[-1]) == (MAYS_COST, True, "evaluations", 1)
    assert (result.method, result.encoding, result.seed, result.evaluations) == ("pso", "diameters", 1, 200_000)
    assert result.lower_bound <= result.cost and 0 <= result.gap < 1e-4 and result.seconds > 0 and result.backend
    assert (result.parameters["swarm_size"], len(result.runs), result.alternatives) == (200, 2, ())
    assert math.isclose(sum(result.breakdown.values()), result.cost)
    assert math.isclose(result.history[-1][1], result.cost, rel_tol=1e-5)
    assert gpusewer.optimize(problem, resume="state.npz").cost == result.cost
    result.save(folder="saved")
    result.export(file="design.inp")
    assert isinstance(gpusewer.load_result(folder="saved"), gpusewer.Result)
    design = gpusewer.read_design("saved/design.csv")
    assert gpusewer.check(problem=result.problem, design=design, strict=False).feasible
    ends = design.pipes, design.from_nodes, design.to_nodes, design.cut
    lifted = gpusewer.Design(*ends, design.diameter, design.invert_up + 2, design.invert_down + 2)
    audit = gpusewer.check(problem, lifted)
    assert isinstance(audit, gpusewer.Audit) and not audit.feasible and audit.cost and audit.breakdown
    broken = audit.violations[0]
    assert broken == gpusewer.Violation(pipe=broken.pipe, rule="min_cover", value=broken.value, limit=broken.limit)
    assert gpusewer.plot_plan(problem, design, colour="velocity", ax=None).figure
    assert gpusewer.plot_section(problem, design, pipe="44-53", ax=None).figure
    for method in ("exact", "hs", "aco", "sa", "gca"):
        assert round(gpusewer.optimize(problem, method).cost) == MAYS_COST
    assert gpusewer.optimize(gpusewer.generate_city(pipes=50, seed=2, layout="fixed"), round_mm=10).feasible
    assert raises(gpusewer.InputError, lambda: gpusewer.load("nowhere"))
    command("examples", "mays-wenzel", "--out", "too-flat")
    keys = Path("too-flat/problem.toml")
    keys.write_text(keys.read_text().replace("[rules]", "[rules]\nmax_slope = 0.00001"))
    assert raises(gpusewer.NoDesignError, lambda: gpusewer.optimize(gpusewer.load(keys)))
    assert issubclass(gpusewer.BackendError, RuntimeError)


def evaluators():
    problem = gpusewer.load("mays-wenzel")
    for encoding, cost in MIDDLE_COSTS.items():
        evaluator = gpusewer.Evaluator(problem=problem, encoding=encoding, backend="numpy", threads=1)
        low, high = evaluator.bounds
        middle = (low + high) / 2
        scores = evaluator(middle[None])
        assert isinstance(scores, gpusewer.Scores) and (evaluator.encoding, evaluator.backend) == (encoding, "numpy")
        costs, violations = scores
        assert math.isclose(costs[0], cost, rel_tol=1e-5), (encoding, costs[0])
        assert scores.penalised(weight=10)[0] == costs[0] + 10 * violations[0]
        assert math.isclose(gpusewer.check(problem, evaluator.decode(candidate=middle)).cost, cost, rel_tol=1e-4)


def layouts():
    problem = gpusewer.load("grid-12/layout")
    evaluator = gpusewer.LayoutEvaluator(problem=problem, backend="auto", threads=None)
    assert len(evaluator.choices) == 9 and len(evaluator.bounds[0]) == 21
    assert evaluator(np.tile(evaluator.shortest_paths, (3, 1))).violation.tolist() == [0, 0, 0]
    assert len(evaluator.decode(evaluator.shortest_paths)) == 12
    best = gpusewer.optimize(problem, "anneal-exact", alternatives=2)
    assert (round(best.cost), best.lower_bound, len(best.alternatives)) == (GRID_COST, None, 2)
    for method in ("aco-tga-nlp", "aco-nlp", "lq-pso"):
        assert gpusewer.optimize(problem, method).cost < 1.1 * GRID_COST


def commands():
    assert command("--version").startswith("gpusewer ")
    assert "mays-wenzel" in command("examples")
    command("examples", "city", "--pipes", 30, "--seed", 2, "--layout", "fixed", "--out", "city")
    search = "--method sa --encoding slopes --backend auto --seed 2 --population 32 --evaluations 9000 --seconds 600"
    search += " --stagnation 9000 --target 1 --runs 1 --islands 1 --param penalty=1e7 --round-mm 5 --threads 1"
    kept = "--checkpoint run.npz --checkpoint-seconds 9 --out out --json"
    summary = json.loads(command("optimize", "mays-wenzel", *search.split(), *kept.split()))
    assert summary["feasible"] and summary["runs"]["costs"] and summary["history"] and summary["format"] == 1
    command("optimize", "mays-wenzel", "--resume", "run.npz", "--out", "out")
    command("optimize", "grid-12/layout", "--alternatives", 2, "--out", "layouts")
    reading = "--text-encoding", "utf-8", "--decimal", "."
    checked = json.loads(command("check", "out", "out/design.csv", "--report", "report.html", *reading, "--json"))
    assert math.isclose(checked["cost"], summary["cost"], rel_tol=1e-5)
    command("export", "out", "--to", "design.xml", "--to", "design.geojson")
    assert json.loads(command("verify", "out", "--outfall-level", 0, "--json"))
    reading = "--text-encoding", "utf-8", "--decimal", ","
    command("init", SAMPLES / "tables", "--rules", "cpheeo", "--layout", "fixed", *reading, "--out", "sheets")
    command("optimize", "sheets", "--out", "from-sheets")
    command("optimize", "nowhere", status=2)
    assert "numpy" in command("doctor")
    flags = {
        "optimize": "--workers --scheduler",
        "init": "--inflow-lps --flows --terrain --buildings --outfall --people --snap",
        "verify": "--source-model",
        "bench": "--out --quick --json",
    }
    for name, others in flags.items():
        assert set(others.split()) <= set(command(name, "--help").split()), name


results()
evaluators()
layouts()
commands()
print("All is as in 3c9a72f.")
