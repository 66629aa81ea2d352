import itertools
import json
import shutil
from types import SimpleNamespace

import pytest

import gpusewer
from gpusewer.model.tree import Tree
from gpusewer.swmm.model import Model
from gpusewer.swmm.text import InputFile
from tests.support.storms import engine_report, model_text


def read_model(path):
    return Model(InputFile(path.read_bytes(), str(path)))


def street(size=0.3, fall=0.5, hours=2, **more):
    """Sections of four pipes in a row, A to OUT, in L/s. Rows given by keyword are added to their section."""
    nodes = ["A", "B", "C", "D", "OUT"]
    pipes = list(itertools.pairwise(nodes))
    sections = {
        "OPTIONS": ["FLOW_UNITS LPS", "FLOW_ROUTING DYNWAVE", "START_DATE 06/01/2020", "END_DATE 06/01/2020"],
        "JUNCTIONS": [f"{name} {20 - fall * place:.2f} 2.5 0 0 0" for place, name in enumerate(nodes[:-1])],
        "OUTFALLS": [f"OUT {20 - 4 * fall:.2f} FREE NO"],
        "CONDUITS": [f"{start}{end[0]} {start} {end} 90 0.013 0 0 0 0" for start, end in pipes],
        "XSECTIONS": [f"{start}{end[0]} CIRCULAR {size} 0 0 0 1" for start, end in pipes],
    }
    sections["OPTIONS"] += [f"END_TIME {hours}:00:00", "ROUTING_STEP 5", "VARIABLE_STEP 0.75"]
    for name, rows in more.items():
        sections[name] = sections.get(name, []) + rows
    return sections


def storm(peak, node="A"):
    """Rows for `street`: an inflow that rises to so many L/s, stays there for half an hour, and falls."""
    points = (("0:00", 0), ("0:20", peak), ("0:50", peak), ("1:20", 0))
    return {"INFLOWS": [f"{node} FLOW wave FLOW 1 1"], "TIMESERIES": [f"wave {time} {flow}" for time, flow in points]}


class Job:
    """A model on its way through the commands."""

    def __init__(self, cli, folder):
        self.cli, self.source = cli, folder / "model.inp"
        self.problem, self.result, self.export = folder / "problem", folder / "result", folder / "export" / "new.inp"

    def init(self, model=None, *options):
        """`model` is sections, or a path."""
        if isinstance(model, dict):
            self.source.write_text(model_text(model), encoding="utf-8")
        elif model:
            self.source = model
        shutil.rmtree(self.problem, ignore_errors=True)
        return self.cli("init", self.source, "--out", self.problem, *options)

    def design_flows(self, model=None, *options):
        """In L/s, by pipe."""
        assert (done := self.init(model, *options)).status == 0, done.err
        tree = Tree.fixed(gpusewer.load(self.problem))
        return dict(zip(tree.names, (1000 * tree.flow).tolist(), strict=True))

    def optimize(self, *options):
        done = self.cli("optimize", self.problem, "--out", self.result, *options)
        assert done.status in (0, 1), done.err
        assert (exported := self.cli("export", self.result, "--to", self.export)).status == 0, exported.err
        summary = json.loads((self.result / "summary.json").read_text())
        return SimpleNamespace(**vars(done), engine=summary["engine"], summary=summary)

    def design(self, model=None, *options):
        assert (done := self.init(model, *options)).status == 0, done.err
        return self.optimize()

    def flooded_manholes(self):
        """Those that were designed, and flood by the engine's own report on the exported file."""
        report = engine_report(self.export)
        assert abs(report.continuity) < 10
        return set(report.flooded) & set(gpusewer.read_design(self.result).from_nodes)

    def holds(self, model=None, *options):
        done = self.design(model, *options)
        assert (done.status, self.flooded_manholes()) == (0, set()), done.out
        return done


@pytest.fixture
def job(cli, tmp_path):
    return Job(cli, tmp_path)
