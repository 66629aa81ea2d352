"""`init --upgrade`: writes an upgrade problem for a SWMM model, with comments that make it easy to edit."""

from __future__ import annotations

import tomllib
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

import tomli_w

from gpusewer.errors import InputError, counted, some_of
from gpusewer.io.atomic import require_empty, whole_folder
from gpusewer.io.problem_file import ATTACHMENTS, PROBLEM_FILE
from gpusewer.io.schema import FORMAT, UPGRADE
from gpusewer.io.text import read_bytes
from gpusewer.sources.draft import Log, Request
from gpusewer.storm.support import beyond_the_kernel
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.model import Model
from gpusewer.swmm.text import InputFile
from gpusewer.upgrade import wording
from gpusewer.upgrade.audit import check_upgrade
from gpusewer.upgrade.choices import sizes_on_offer
from gpusewer.upgrade.judge import slow_sentence
from gpusewer.upgrade.limits import require_searchable
from gpusewer.upgrade.problem import Upgrade, UpgradeProblem, named
from gpusewer.upgrade.problem_file import write_model
from gpusewer.upgrade.schema import parse_upgrade_keys

_CAVEAT = "The catalogue and the price are indicative. The ground is each node's invert plus its maximum depth."
_SECTIONS = """
[rules]
diameters_mm = {diameters}
min_cover = 0.0  # m from the ground to the crown of a new pipe, at its ends
min_freeboard = 0.0  # m from the highest water up to where a node floods
may_narrow = false  # whether a new pipe may be smaller than a new pipe that feeds it
{locked}may_flood = []  # nodes whose flooding does not count
# max_outflow_lps = {{ "an outfall" = 1500 }}
# tanks_m3 = {{ "a node" = [250, 500, 1000] }}

# The price of a metre that is replaced. Put your own in its place. A tank is priced in V (m³) and depth.
[cost]
pipe = "{price}"
# tank = "50000 + 900 * V"

# With none of these, the storm is the model's own. "series" names a time series of the model for its rain gauges.
# [[storms]]
# name = "today"
# [[storms]]
# name = "a wetter climate"
# factor = 1.3
"""


def _require_only_our_flags(request: Request) -> None:
    usual = Request(request.preset, keep=request.keep, log=request.log)
    if any(getattr(request, each.name) != getattr(usual, each.name) for each in fields(Request)):
        raise InputError("--upgrade goes only with --out, --rules and --keep; the rest is in problem.toml")


def _model_in(sources: Sequence[Path]) -> Path:
    paths = [path for source in sources for path in (sorted(source.iterdir()) if source.is_dir() else [source])]
    models = [path for path in paths if path.suffix.lower() == ".inp"]
    if len(models) != 1 or len(sources) > 1:
        raise InputError(f"{sources[0]}: --upgrade takes one SWMM model, a file that ends in .inp")
    return models[0]


def _problem_text(path: Path, model: Model, attached: Sequence[str], request: Request) -> str:
    preset = request._keys
    locked = [named(model.links, name, "link", "--keep").name for name in request.keep]
    head = {"format": FORMAT, "kind": UPGRADE, "name": path.resolve().stem.encode(errors="replace").decode()}
    head |= {"currency": "USD (indicative)", "units": "us" if model.us else request.preset.units}
    head |= {"assumptions": [_CAVEAT], "network": {key: ATTACHMENTS[key] for key in attached}}
    return tomli_w.dumps(head) + _SECTIONS.format(
        diameters=f"[{', '.join(f'{size:g}' for size in preset.rules.diameters_mm)}]",
        locked=tomli_w.dumps({"locked": locked}).rstrip() + "  # conduits that must stay\n",
        price=preset.cost.pipe,
    )


def _describe(problem: UpgradeProblem, log: Log) -> None:
    site, as_it_is = problem.site, check_upgrade(problem, Upgrade())
    circles = [conduit for conduit in site.conduits if conduit.shape == "CIRCULAR"]
    staying = {
        "Locked": [conduit for conduit in circles if conduit in problem.locked],
        "No larger size fits under the ground": [
            conduit for conduit in circles if conduit not in problem.locked and not sizes_on_offer(problem, conduit)
        ],
        "Not a circular conduit": [link for link in site.links if link.kind != "CONDUIT" or link.shape != "CIRCULAR"],
    }
    free = len(site.links) - sum(map(len, staying.values()))
    log.read.append(
        f"{counted(len(site.nodes), 'node')} and {counted(len(site.links), 'link')}; {free:,} may be replaced."
    )
    log.read.append(f"Flooding in EPA's engine as it is: {wording.flooding(as_it_is)}.")
    if not as_it_is.floods:
        log.read.append("So nothing needs to change, unless problem.toml asks for a freeboard or a heavier storm.")
    if as_it_is._found.unstable:
        log.read.append("The engine makes or loses too much water on this model. Shorten its ROUTING_STEP.")
    log.assumed.append(_CAVEAT)
    if rimless := [node.name for node in site.nodes if node.kind != "OUTFALL" and not node.depth]:
        log.assumed.append(
            f"With a maximum depth of 0, {some_of(rimless)} flood at the crown of their highest pipe, and no pipe there can"
            " grow past it. Give their real depths in source.inp, or the upgrade may be needlessly dear."
        )
    if faults := beyond_the_kernel(problem.model):
        log.assumed.append(slow_sentence(faults))
    log.left_out += [f"{why}: {some_of(link.name for link in links)}." for why, links in staying.items() if links]
    if files := problem.bundle.left_behind:
        log.left_out.append(
            f"Files that are named by a full path, and so do not travel with the problem: {some_of(files)}."
        )


def create_upgrade_problem(sources: Sequence[Path], folder: Path, request: Request) -> Log:
    require_empty(folder)
    _require_only_our_flags(request)
    path = _model_in(sources)
    data = read_bytes(path)
    file = InputFile(data, str(path))
    require_searchable(file)
    bundle = Bundle.gathered(file, path.parent)
    attachments = {"swmm": data} | ({"swmm_files": bundle.archive()} if bundle.companions else {})
    text = _problem_text(path, Model(file), list(attachments), request)
    source = str(folder / PROBLEM_FILE)
    problem = UpgradeProblem(parse_upgrade_keys(tomllib.loads(text), source), attachments, source, str(path))
    _describe(problem, request.log)
    with whole_folder(folder) as new:
        write_model(problem, new)
        (new / PROBLEM_FILE).write_text(text, encoding="utf-8", errors="replace")
    return request.log
