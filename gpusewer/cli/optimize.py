"""gpusewer optimize"""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

import gpusewer
from gpusewer.cli.output import (
    Json,
    ProblemArgument,
    named_values,
    progress_bar,
    say,
    say_breakdown,
    say_findings,
    say_json,
    say_table,
    tell,
)

if TYPE_CHECKING:
    from gpusewer.result import Result

_METHODS = "Fixed layout: exact (default), hs, pso, aco, sa, gca. Free layout: anneal-exact (default), aco-tga-nlp, aco-nlp, lq-pso. Upgrade: aco (default), hs, pso, sa."


def optimize(
    problem: ProblemArgument,
    method: Annotated[str | None, Option(help=_METHODS)] = None,
    out: Annotated[Path | None, Option(help="The result folder. By default, one in results/.")] = None,
    encoding: Annotated[str | None, Option(help="diameters, slopes or depths.")] = None,
    backend: Annotated[str, Option(help="auto, cuda, cpu or numpy.")] = "auto",
    seed: Annotated[int | None, Option(help="1 by default.")] = None,
    population: Annotated[int | None, Option(help="Candidates in one step.")] = None,
    evaluations: Annotated[int | None, Option(help="Stop each run after this many.")] = None,
    seconds: Annotated[float | None, Option(help="Stop each run after this long.")] = None,
    stagnation: Annotated[int | None, Option(help="Stop after this many evaluations without a gain.")] = None,
    target: Annotated[float | None, Option(help="Stop at this cost.")] = None,
    runs: Annotated[int | None, Option(help="Repeat with the next seeds, and report the spread.")] = None,
    islands: Annotated[int | None, Option(help="Split each run into searches that trade their best.")] = None,
    param: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="A parameter of the method.")] = None,
    alternatives: Annotated[int | None, Option(help="Also save this many cheapest layouts.")] = None,
    round_mm: Annotated[float | None, Option(help="Put inverts on multiples of this step.")] = None,
    threads: Annotated[int | None, Option(help="All cores by default.")] = None,
    workers: Annotated[int | None, Option(help="Start a local Dask cluster of this size.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask cluster.")] = None,
    checkpoint: Annotated[Path | None, Option(help="Keep the state of the search in this file.")] = None,
    checkpoint_seconds: Annotated[float, Option(help="Time between checkpoints.")] = 30.0,
    resume: Annotated[Path | None, Option(help="Go on from this checkpoint.")] = None,
    engine: Annotated[
        bool, Option(help="For a problem from SWMM: run the design in EPA's engine, and correct it until it holds.")
    ] = True,
    whole: Annotated[
        bool, Option("--whole", help="Check the design on all of a long simulation, however long that takes.")
    ] = False,
    budget: Annotated[float | None, Option(help="For an upgrade: find the least flooding for this much money.")] = None,
    json: Json = False,
) -> None:
    """Find the cheapest valid design, and write it with its report to a folder."""
    from gpusewer.report.headline import interruption
    from gpusewer.result import claimed_files
    from gpusewer.upgrade.either_kind import is_upgrade

    loaded = gpusewer.load(problem)
    out = out or Path("results") / (re.sub(r"\W+", "-", loaded.name.lower()).strip("-")[:80] or "design")
    claimed_files(out, None if is_upgrade(loaded) else loaded)
    parameters = named_values("--param", param or [])
    with progress_bar("some flooding remains" if is_upgrade(loaded) else "no valid design yet") as show:
        result = gpusewer.optimize(
            loaded,
            method,
            encoding=encoding,
            backend=backend,
            seed=seed,
            population=population,
            evaluations=evaluations,
            seconds=seconds,
            stagnation=stagnation,
            target=target,
            runs=runs,
            islands=islands,
            alternatives=alternatives,
            round_mm=round_mm,
            parameters=parameters,
            threads=threads,
            workers=workers,
            scheduler=scheduler,
            checkpoint=checkpoint,
            checkpoint_seconds=checkpoint_seconds,
            resume=resume,
            progress=show,
            engine=engine,
            whole=whole,
            budget=budget,
        )
    result.save(out)
    if json:
        if cut_short := interruption(result.stopped):
            tell(cut_short)
        say_json(result._summary())
    else:
        _summarise(result)
        say(f"Saved in {out}. Open {out / 'report.html'} for the plan and long sections.")
    if is_upgrade(loaded):
        raise Exit(0 if result.feasible else 1)
    if engine and result.engine and not result.engine.holds:
        hint = " --no-engine skips that check." * (result.engine.status == "not checked")
        tell("\n".join(["The result was saved, but it is not shown to hold in SWMM." + hint, *result.engine.causes]))
        raise Exit(1)


def _summarise(result: Any) -> None:
    from gpusewer.report.headline import interruption
    from gpusewer.upgrade.either_kind import is_upgrade

    if cut_short := interruption(result.stopped):
        say(cut_short)
    say(result.problem.name)
    if is_upgrade(result.problem):
        from gpusewer.cli.upgrades import say_upgrade

        say_upgrade(result)
        _say_search(result, cut_short)
        return
    _say_design(result)
    _say_search(result, cut_short)
    if result.alternatives:
        say("Layouts: " + "; ".join(f"{cost:,.0f}" for cost, _ in result.alternatives) + ".")


def _say_design(result: Result) -> None:
    from gpusewer.model.units import SHOWN
    from gpusewer.report.comparison import compare
    from gpusewer.report.headline import outcome

    problem, s, units = result.problem, result._audit._survey, SHOWN[result.problem.units]

    def span(label: str, low: float, high: float, quantity: str) -> tuple[str, str]:
        ends = dict.fromkeys(map(units[quantity].show, (low, high)))
        return label, f"{' to '.join(ends)} {units[quantity].label}"

    say(outcome(result._audit, result.gap))
    if comparison := compare(problem):
        say(comparison.sentence(result.cost))
    say_breakdown(result.breakdown)
    say(f"{len(s.tree):,} pipes, {units['length'].show(s.tree.length.sum())} {units['length'].label}:")
    rows = [
        span("diameter", s.diameter.min(), s.diameter.max(), "diameter"),
        span("cover", s.least_cover.min(), s.greatest_cover.max(), "level"),
        span("velocity", s.velocity.min(), s.velocity.max(), "velocity"),
        ("pumps", f"{s.pump_count:,}"),
        ("drops", f"{s.dropped.sum():,}"),
    ]
    say_table(rows, 2)
    say_findings(result._audit)


def _say_search(result: Any, cut_short: str) -> None:
    effort = f", seed {result.seed}: {result.evaluations:,} evaluations" if result.evaluations else ""
    ending = f"; stopped by: {result.stopped}" if result.stopped and not cut_short else ""
    say(f"Method {result.method} on {result.backend}{effort} in {result.seconds:.2f} s{ending}.")
    if len(result.runs) > 1:
        runs, valid = result._summary()["runs"], sum(cost is not None for cost in result.runs)
        say(
            f"{len(result.runs)} runs, {valid} valid: "
            + ", ".join(f"{name} {runs[name]:,.0f}" for name in ("best", "mean", "worst", "spread") if name in runs)
            + "."
        )
