"""Runs one peer inside its own environment: run_peer.py NAME INPUT.npz EVALUATIONS OUTPUT.json"""

import contextlib
import json
import logging
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))
from handwritten import MaysWenzel

SWARM = 500


def pyswarms(tables, evaluations):
    from pyswarms.single import GlobalBestPSO

    model = MaysWenzel(tables)
    np.random.seed(1)
    start = time.perf_counter()
    swarm = GlobalBestPSO(
        SWARM,
        len(model.low),
        {"c1": 1.49, "c2": 1.49, "w": 0.72},
        bounds=(model.low, model.high),
        bh_strategy="nearest",
    )
    genes = swarm.optimize(model.many, evaluations // SWARM, verbose=False)[1]
    return {"seconds": time.perf_counter() - start, "genes": genes.tolist()}


def niapy(tables, evaluations):
    from niapy.algorithms.basic import ParticleSwarmAlgorithm
    from niapy.problems import Problem
    from niapy.task import Task

    model = MaysWenzel(tables)

    class Sewer(Problem):
        def _evaluate(self, genes):
            return model.one(genes)

    start = time.perf_counter()
    genes = ParticleSwarmAlgorithm(population_size=SWARM, seed=1).run(
        Task(Sewer(len(model.low), model.low, model.high), max_evals=evaluations)
    )[0]
    return {"seconds": time.perf_counter() - start, "genes": genes.tolist()}


def mealpy(tables, evaluations):
    from mealpy import PSO, FloatVar

    model = MaysWenzel(tables)
    problem = {"obj_func": model.one, "bounds": FloatVar(model.low, model.high), "minmax": "min", "log_to": None}
    start = time.perf_counter()
    best = PSO.OriginalPSO(epoch=evaluations // SWARM - 1, pop_size=SWARM).solve(problem, seed=1)
    return {"seconds": time.perf_counter() - start, "genes": best.solution.tolist()}


def pysewer(tables, _):
    import networkx
    from pysewer import optimization
    from shapely import LineString

    settings, graph = optimization.get_config().optimization, networkx.DiGraph()
    settings.tmin = settings.min_trench_depth = settings.inflow_trench_depth = (
        1.2  # the least cover, over the smallest pipe
    )
    settings.daily_wastewater_person, settings.peak_factor, settings.max_depth_ratio = 0.16, 3.0, 0.8
    settings.velocity_min, settings.velocity_max = 0.6, 5.0
    for node, people in enumerate(tables["people"].tolist()):
        graph.add_node(
            node, node_type="building" if people else "wwtp", block_population=people, elevation=tables["ground"][node]
        )
    pipes = list(zip(tables["up"].tolist(), tables["down"].tolist(), strict=True))
    for (up, down), length in zip(pipes, tables["length"].tolist(), strict=True):
        graph.add_edge(
            up,
            down,
            geometry=LineString([(0, 0), (length, 0)]),
            distance=length,
            profile=[(0, tables["ground"][up]), (length, tables["ground"][down])],
        )
    start = time.perf_counter()
    graph = optimization.estimate_peakflow(graph)
    flows = time.perf_counter()
    graph = optimization.calculate_hydraulic_parameters(
        graph, [0], diameters=tables["sizes"].tolist(), include_private_sewer=True
    )
    end = time.perf_counter()
    design = [
        (edge["diameter"], *(float(edge["trench_depth_profile"][at][1]) for at in (0, -1)))
        for edge in (graph.edges[pipe] for pipe in pipes)
    ]
    return {"seconds": end - start, "without_flows": end - flows, "design": design}


if __name__ == "__main__":
    name, source, budget, target = sys.argv[1:]
    logging.disable(logging.CRITICAL)
    with contextlib.redirect_stdout(None):
        found = {run.__name__: run for run in (pyswarms, niapy, mealpy, pysewer)}[name](
            dict(np.load(source)), int(budget)
        )
    Path(target).write_text(json.dumps(found))
