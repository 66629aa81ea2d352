"""The rival: a script round EPA's engine, as an engineer would write it. It runs the engine in its own process.

It enlarges the most loaded pipe below each flooded manhole, and the pipes below that to match, until nothing floods.
Then, from the top down, it takes back each size that is not needed.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
from swmm.toolkit import solver

from gpusewer.upgrade.choices import Choices
from gpusewer.upgrade.editing import with_changes

NODE, LINK = 2, 3


def model_bytes(choices, design):
    return with_changes(choices.problem.bundle, choices.variants(design[:, None]), 0).file.to_bytes()


def run_engine(data, site, folder):
    """Gives the flooded nodes, each link's peak flow, and the seconds of the engine alone. It saves no results."""
    (folder / "model.inp").write_bytes(data)
    started = time.perf_counter()
    solver.swmm_open(*(str(folder / f"model.{suffix}") for suffix in ("inp", "rpt", "out")))
    solver.swmm_start(0)
    while solver.swmm_step():
        pass
    seconds = time.perf_counter() - started
    nodes = {node: solver.node_get_stats(solver.project_get_index(NODE, node.name)) for node in site.nodes}
    flows = {link: solver.link_get_stats(solver.project_get_index(LINK, link.name)).maxFlow for link in site.links}
    solver.swmm_end()
    solver.swmm_close()
    return [node for node, stats in nodes.items() if stats.timeFlooded > 0 or stats.volFlooded > 0], flows, seconds


class Script:
    def __init__(self, problem):
        self.choices, self.site = Choices(problem), problem.site
        self.gene_of = {pipe: gene for gene, pipe in enumerate(self.choices.pipes)}
        self.design = np.zeros(len(self.choices), dtype=np.int16)
        self.runs = 0

    def run(self, design):
        self.runs += 1
        with tempfile.TemporaryDirectory() as folder:
            return run_engine(model_bytes(self.choices, design), self.site, Path(folder))[:2]

    def diameter(self, pipe):
        gene = self.gene_of[pipe]
        return self.choices.values[gene, self.design[gene]] or pipe.height

    def way_down(self, node, flows):
        way = []
        while exits := [course for course in self.site.exits[node] if course.link not in way]:
            link, _, node = max(exits, key=lambda course: flows[course.link])
            way.append(link)
        return [link for link in way if link in self.gene_of]

    def load(self, pipe, flows):
        """In proportion to its peak flow over its capacity."""
        slope = max(abs(pipe.levels[0] - pipe.levels[1]) / pipe.length, 1e-4)
        return flows[pipe] / (self.diameter(pipe) ** (8 / 3) * slope**0.5)

    def enlarge(self, flooded, flows):
        most, larger = self.choices.most, self.design.copy()
        for node in flooded:
            way = self.way_down(node, flows)
            if growing := [pipe for pipe in way if self.design[self.gene_of[pipe]] < most[self.gene_of[pipe]]]:
                worst = max(growing, key=lambda pipe: self.load(pipe, flows))
                size = self.choices.values[self.gene_of[worst], self.design[self.gene_of[worst]] + 1]
                for pipe in (pipe for pipe in way[way.index(worst) :] if self.diameter(pipe) < size):
                    gene = self.gene_of[pipe]
                    larger[gene] = max(larger[gene], min(np.searchsorted(self.choices.values[gene], size), most[gene]))
        return self.choices.settled(larger[:, None])[:, 0]

    def take_back(self):
        for gene in (self.gene_of[course.link] for course in self.site.courses if course.link in self.gene_of):
            while self.design[gene]:
                smaller = self.design.copy()
                smaller[gene] -= 1
                if self.choices.settled(smaller[:, None])[gene, 0] > smaller[gene]:
                    smaller[gene] = 0  # a new pipe feeds it, so it can only stay as it was
                if self.run(smaller)[0]:
                    break
                self.design = smaller

    def solve(self):
        """Gives its price, or None if it cannot stop the flooding."""
        while (outcome := self.run(self.design))[0]:
            if np.array_equal(larger := self.enlarge(*outcome), self.design):
                return None
            self.design = larger
        self.take_back()
        return float(self.choices.cost(self.design[:, None])[0])
