"""Problems for tests, written as a user would write them and read back."""

import csv
import warnings

import numpy as np
import tomli_w

import gpusewer

RULES = {
    "diameters_mm": [200, 300, 400, 550],
    "min_velocity": 0.5,
    "max_velocity": 4.0,
    "min_cover": 1.0,
    "max_cover": 5.0,
}
# Few sets of prices, since each is compiled.
RISING = {
    "pipe": "30 + 250 * D**1.5 + 18 * depth**1.3 * (0.5 + D)",
    "manhole": "300 + 200 * D + 90 * depth",
    "pump": "2500 + 9000 * Q",
}
AWKWARD = {
    "pipe": "40 + 300 * D + (25 * depth if depth <= 2.2 else 75 - 9 * depth) + 40 * sqrt(Q)",
    "manhole": "ceil(L / 60) * steps(depth, [1.5, 3], [500, 900, 700]) + 100 * abs(depth - 2) + 200 * D",
    "drop": "200 + 150 * height + 100 * D",
    "pump": "1500 + 4000 * Q",
    "pump_operation": "9000 * Q * height",
    "maintenance": 0.25,
}


def write_problem(folder, nodes, pipes, rules=RULES, cost=RISING, layout="fixed", ground=(), **sections):
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in (("nodes", nodes), ("pipes", pipes), *[("ground", ground)] * bool(ground)):
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows(rows)
    network = {"nodes": "nodes.csv", "pipes": "pipes.csv", "layout": layout} | sections.pop("network", {})
    network |= {"ground": "ground.csv"} if ground else {}
    rules = {key: value for key, value in rules.items() if value is not None}
    document = {
        "format": 2 if ground else 1,
        "name": "Test",
        "network": network,
        "rules": rules,
        "cost": cost,
    } | sections
    (folder / "problem.toml").write_text(tomli_w.dumps(document), encoding="utf-8")
    return folder


def make_problem(*args, **kwargs):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return gpusewer.load(write_problem(*args, **kwargs))


def line(grounds, length=80, inflow=20):
    """Nodes n0, n1, … in a row, with pipes p0, p1, … and the outfall last."""
    nodes = [{"node": f"n{i}", "ground_m": level, "inflow_lps": inflow} for i, level in enumerate(grounds)]
    nodes[-1] |= {"outfall": True, "inflow_lps": ""}
    return nodes, [
        {"pipe": f"p{i}", "from": f"n{i}", "to": f"n{i + 1}", "length_m": length} for i in range(len(grounds) - 1)
    ]


def random_network(seed, count, extra=0, outfalls=1, limits=False):
    """A random tree and `extra` cut pipes, on rough ground. `limits` adds locks and limits at random."""
    random = np.random.default_rng(seed)
    nodes = [
        {"node": f"n{i}", "ground_m": round(100 + random.normal(0, 0.3), 2), "outfall": True} for i in range(outfalls)
    ]
    pipes = []

    def link(start, end, **more):
        pipes.append(
            {"pipe": f"p{len(pipes)}", "from": f"n{start}", "to": f"n{end}", "length_m": int(random.integers(40, 130))}
            | more
        )

    for node in range(outfalls, outfalls + count):
        below = node - outfalls if node < 2 * outfalls else int(random.integers(max(0, node - 3), node))
        ground = round(nodes[below]["ground_m"] + random.normal(0.2, 1.0), 2)
        nodes.append({"node": f"n{node}", "ground_m": ground, "inflow_lps": round(random.uniform(3, 22), 1)})
        link(node, below)
    for _ in range(extra):
        start = int(random.integers(max(outfalls, 1), len(nodes)))
        link(start, int(random.integers(start)), cut=True)
    if limits:
        nodes[0]["outfall_level_m"] = nodes[0]["ground_m"] - 1.9
        for column, depth in (("max_invert_m", 1.8), ("min_invert_m", 4.0)):
            node = nodes[random.integers(outfalls, len(nodes))]
            node[column] = node["ground_m"] - depth
        nodes[random.integers(outfalls, len(nodes))]["no_pump"] = True
        pipes[random.integers(count)]["lock_diameter_mm"] = 300
    return nodes, pipes


# Between them, these take every branch of the kernels.
KINDS = {
    "gravity": ({}, RISING),
    "pumped": (
        {"junction": "crown", "pumps": True, "max_cover": 3.0, "max_lift": 2.5},
        RISING | {"manholes": "per-pipe"},
    ),
    "awkward": (
        {"junction": "crown", "pumps": True, "max_cover": 3.5, "max_drop": 1.6, "drop_threshold": 0.4},
        AWKWARD,
    ),
}


def random_problem(folder, seed, kind, count=6, extra=2, layout="fixed", limits=None, **rules):
    own, cost = KINDS[kind]
    limits = kind != "gravity" and seed % 2 if limits is None else limits
    network = random_network(seed, count, extra, 1 + seed % 3 // 2, limits)
    return make_problem(folder / f"{kind}-{seed}", *network, RULES | own | rules, cost, layout)


def real_problem(folder, seed, layout="fixed", count=7, extra=2, **rules):
    """Format 2 at random: ground between manholes, rising mains, optional links, dry nodes and waivers."""
    random = np.random.default_rng([seed, 2])
    nodes, pipes = random_network(seed, count, extra, 1 + seed % 3 // 2)
    level = {node["node"]: node["ground_m"] for node in nodes}
    ground = []
    for pipe in pipes:
        for share in (0.3, 0.8):
            straight = (1 - share) * level[pipe["from"]] + share * level[pipe["to"]]
            point = {"chainage_m": share * pipe["length_m"], "ground_m": round(straight + random.normal(0, 0.3), 2)}
            ground.append({"pipe": pipe["pipe"]} | point)
    for place in random.choice(count, 2, replace=False):
        pipes[place]["rising_main"] = True
    pipes[seed % count] |= {"waived_max_cover_m": 4.5, "waived_max_slope": 0.05, "waived_max_head_m": 9}
    for pipe in pipes[count:] if layout == "fixed" else ():
        pipe["inflow_lps"] = 2
    if seed % 2:
        nodes[0]["outfall_level_m"] = nodes[0]["ground_m"] - 1.9
    if layout != "fixed":
        for node in nodes[-3:]:
            node["inflow_lps"] = ""
        for pipe in pipes:
            pipe["cut"] = ""
            pipe["optional"] = bool(pipe.get("rising_main") or random.random() < 0.5)
            if layout == "all-links" and not pipe["optional"]:
                pipe["inflow_lps"] = 2
    own = {"junction": "crown", "pumps": True, "max_cover": 3.5, "max_slope": 0.03, "max_head": 7}
    cost = RISING | {"rising_main": "25 + 300 * D + 10 * depth", "pump_operation": "9000 * Q * height"}
    cost |= {"drop": "200 + 150 * height", "manholes": ("per-node", "per-pipe")[seed % 4 == 3], "maintenance": 0.25}
    return make_problem(folder / f"{layout}-{seed}", nodes, pipes, RULES | own | rules, cost, layout, ground)
