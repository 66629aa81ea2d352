"""A method of a caller's own."""

import numpy as np


class Mutation:
    """Redraws a few genes of its best candidate."""

    def start(self, evaluator, seed):
        self.low, self.high = evaluator.bounds
        self.random = np.random.default_rng(seed)
        self.best = getattr(evaluator, "shortest_paths", (self.low + self.high) / 2)
        self.standing = (np.inf, np.inf)

    def ask(self):
        anywhere = self.random.uniform(self.low, self.high, (200, len(self.low)))
        return np.where(self.random.random(anywhere.shape) < 2 / len(self.low), anywhere, self.best)

    def tell(self, population, scores):
        first = np.lexsort((scores.cost, scores.violation))[0]
        if (standing := (scores.violation[first], scores.cost[first])) <= self.standing:
            self.best, self.standing = population[first], standing
