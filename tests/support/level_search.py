"""A search over a 2 cm grid of levels that shares nothing with the package, and seeded small trees to try it on."""

from dataclasses import dataclass

import numpy as np

from tests.support.problems import make_problem

STEP = 0.02
SIZES = np.array([0.2, 0.25, 0.3, 0.4, 0.5, 0.6])
RULES = {"min_velocity": 0.6, "max_velocity": 3, "max_slope": 0.05, "max_fill": 0.75, "min_cover": 1}
DEEPEST = 9.0  # m of cover that is searched where the rules set no limit
# Each price as the problem file states it, and as this search works it out.
PIPE_PRICES = {
    "plain": ("60 + 400 * D + 40 * depth", lambda d, z: 60 + 400 * d + 40 * z),
    "cased": (
        "60 + 400 * D + 40 * depth + (150 if depth < 1.795 else 0)",
        lambda d, z: 60 + 400 * d + 40 * z + 150 * (z < 1.795),
    ),
    "bored": (
        "60 + 400 * D + (70 * depth if depth < 3.005 else 110 + 10 * depth)",
        lambda d, z: 60 + 400 * d + np.where(z < 3.005, 70 * z, 110 + 10 * z),
    ),
}


@dataclass
class SmallTree:
    """Node 0 is the outfall, and pipe i runs from node i to node `below[i]`."""

    ground: list
    below: list
    length: list
    inflow: list
    prices: str
    max_drop: float | None
    max_cover: float | None
    junction: str
    drop_price: float
    hollows: dict  # for some pipes, the metres by which the ground at a third of the way lies below the straight line

    @classmethod
    def seeded(cls, seed):
        random = np.random.default_rng(seed)
        ground, below, length, inflow = [30.0], [None], [None], [0]
        for node in range(1, int(random.integers(7, 12))):
            below.append(int(random.integers(max(0, node - 3), node)))
            length.append(int(random.integers(40, 100)))
            fall = random.uniform(0.04, 0.085) if random.random() < 0.35 else random.normal(0.004, 0.008)
            ground.append(round(ground[below[-1]] + fall * length[-1], 3))
            inflow.append(int(random.integers(5, 40)))
        prices = ("plain", "cased", "plain", "bored")[seed % 4]
        limited = prices == "plain" or seed % 3 == 0
        return cls(
            *(ground, below, length, inflow, prices),
            max_drop=float(random.choice([0, 0.2, 0.3, 0.6, 1.0])) if limited else None,
            max_cover=None if seed % 10 == 7 else 5,
            junction="crown" if seed % 5 == 4 else "invert",
            drop_price=3000 * (seed % 7 == 3),
            hollows={pipe: round(random.uniform(-1, 1.5), 2) for pipe in (2, 5) if seed % 6 == 5},
        )

    def middle(self, pipe):
        return round((2 * self.ground[pipe] + self.ground[self.below[pipe]]) / 3 - self.hollows[pipe], 9)

    def problem(self, folder):
        nodes = [
            {"node": f"N{n}", "ground_m": level, "outfall": n == 0, "inflow_lps": self.inflow[n] or ""}
            for n, level in enumerate(self.ground)
        ]
        pipes = [
            {"pipe": f"P{n}", "from": f"N{n}", "to": f"N{self.below[n]}", "length_m": self.length[n]}
            for n in range(1, len(nodes))
        ]
        rules = RULES | {"diameters_mm": (1000 * SIZES).tolist(), "junction": self.junction}
        rules |= {"max_drop": self.max_drop, "max_cover": self.max_cover}
        cost = {"pipe": PIPE_PRICES[self.prices][0], "manhole": "900 + 500 * depth", "drop": self.drop_price}
        ground = [{"pipe": f"P{n}", "chainage_m": self.length[n] / 3, "ground_m": self.middle(n)} for n in self.hollows]
        return make_problem(folder, nodes, pipes, rules, cost, ground=ground)


def _works(diameter, flow, slope):
    fill = np.linspace(0.001, 0.9, 4000)
    angle = 2 * np.arccos(1 - 2 * fill)
    area = diameter**2 / 8 * (angle - np.sin(angle))
    conveyance = area * (area / (diameter * angle / 2)) ** (2 / 3) / 0.013
    needed = flow / np.sqrt(np.maximum(slope, 1e-12))
    velocity = flow / np.interp(needed, conveyance, area)
    hydraulics = (np.interp(needed, conveyance, fill) <= 0.74999) & (velocity >= 0.60001) & (velocity <= 2.9999)
    return hydraulics & (slope > 0) & (slope <= 0.05 + 1e-12)


def cheapest_on_the_grid(tree, phase=0.0):
    """The least cost with every invert on `phase` plus a multiple of the step; infinite where there is no design."""
    most_cover, flow = tree.max_cover or DEEPEST, np.array(tree.inflow) / 1000
    levels = [
        phase + STEP * np.arange(int((ground - most_cover - 0.7) / STEP), int((ground - 1.1) / STEP))
        for ground in tree.ground
    ]
    offset, ends = SIZES * (tree.junction == "crown"), {}

    def covered(cover):
        return (cover >= 1 - 1e-9) & (cover <= most_cover + 1e-9)

    for node in range(len(levels) - 1, 0, -1):
        below, feeders = tree.below[node], [n for n in ends if tree.below[n] == node]
        flow[below] += flow[node]
        up, down = levels[node][:, None], levels[below][None, :]
        step = up.T - up
        drops = np.where(step > 0.6 + 1e-9, tree.drop_price, 0.0)
        drops[step > (np.inf if tree.max_drop is None else tree.max_drop + 1e-9)] = np.inf
        ends[node] = []
        for size, diameter in enumerate(SIZES):
            cost = 900 + 500 * (tree.ground[node] - levels[node])
            for feeder in feeders:
                options = [
                    np.where(step >= offset[size] - offset[k] - 1e-9, ends[feeder][k] + drops, np.inf).min(axis=1)
                    for k in range(size + 1)
                ]
                cost = cost + np.min(options, axis=0)
            depth = (tree.ground[node] - up + tree.ground[below] - down) / 2 - tree.hollows.get(node, 0) / 2
            valid = _works(diameter, flow[node], (up - down) / tree.length[node])
            valid &= covered(tree.ground[node] - up - diameter) & covered(tree.ground[below] - down - diameter)
            if node in tree.hollows:
                valid &= covered(tree.middle(node) - (2 * up + down) / 3 - diameter)
            laid = cost[:, None] + tree.length[node] * PIPE_PRICES[tree.prices][1](diameter, depth)
            ends[node].append(np.where(valid, laid, np.inf).min(axis=0))
    total = 900 + 500 * (tree.ground[0] - levels[0])
    for node in (n for n in ends if tree.below[n] == 0):
        total = total + np.minimum.accumulate(np.min(ends[node], axis=0)[::-1])[::-1]
    return total.min()
