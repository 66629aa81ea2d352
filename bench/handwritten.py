"""Mays-Wenzel written out by hand, apart from gpusewer's kernels: the peers' objective, and the baseline for speed.

It imports only NumPy, so that it runs in each peer's own environment.
"""

from types import SimpleNamespace

import numpy as np

FOOT = 0.3048
PENALTY = 1e7  # for a metre too deep
MANHOLE = 250  # plus the square of its depth in feet
DEEP = 10 * FOOT  # the price of a pipe is a + b × depth on either side of this
CHUNK = 16_384  # candidates at a time, so that the temporaries stay in the cache
LIMITS = ("shallowest_start", "deepest_start", "shallowest_end", "deepest_end", "least_deepening", "most_deepening")


def tables_of(problem, encoding="diameters") -> dict:
    """What may be worked out beforehand, as plain arrays."""
    from gpusewer.evaluate.genes import fall_windows, lay_out_genes
    from gpusewer.evaluate.planning import make_plan
    from gpusewer.model.tree import Tree
    from gpusewer.physics.corridor import Corridor, ground_fall

    tree = Tree.fixed(problem)
    corridor = Corridor.of(tree)
    (genes, places), falls = lay_out_genes(corridor, encoding), fall_windows(corridor)
    counting = make_plan(corridor, encoding).rows["counting"]
    return {name: getattr(corridor, name) for name in LIMITS} | {
        "low": genes.low,
        "high": genes.high,
        "own_gene": places.own,
        "end_gene": places.end,
        "order": np.array(tree.order),
        "next": tree.next_pipe,
        "length": tree.length,
        "ground_fall": ground_fall(tree),
        "sizes": problem.rules.catalogue,
        "smallest": corridor.size_range[0],
        "largest": corridor.size_range[1],
        "doubt_from": counting["doubt_from"].astype(np.float32),
        "doubt_to": counting["doubt_to"].astype(np.float32),
        "least_fall": falls.least,
        "most_fall": falls.most,
    }


def _prices(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """a and b for a metre of pipe, at 2 × size where it is shallow and at the next place where it is deep."""
    feet, big = sizes / FOOT, sizes > 0.92
    fixed = np.where(big, 30 * feet - 105.9, [10.98 * feet - 5.98, 5.94 * feet - 9.64])
    rate = np.where(big, 4.9, [0.8 + 0 * feet, 1.17 + 0.5 * feet]) / FOOT
    return fixed.T.ravel() / FOOT, rate.T.ravel() / FOOT


def _pipe(tables: dict, number: int, unit: float) -> SimpleNamespace:
    """`unit` turns a fall into what the encoding compares with the windows."""
    smallest, largest, length = (
        int(tables["smallest"][number]),
        int(tables["largest"][number]),
        tables["length"][number],
    )
    low, high = (tables[name][number, smallest : largest + 1] / unit for name in ("least_fall", "most_fall"))
    fixed, rate = _prices(tables["sizes"])
    rows = {name: tables[name][number] for name in LIMITS} | {"fixed": fixed * length, "rate": rate * length}
    return SimpleNamespace(
        number=number,
        below=int(tables["next"][number]),
        own_gene=int(tables["own_gene"][number]),
        end_gene=int(tables["end_gene"][number]),
        smallest=smallest,
        length=float(length),
        ground_fall=float(tables["ground_fall"][number]),
        low=low.astype(np.float32),
        high=high.astype(np.float32),
        doubt_from=tables["doubt_from"][number],
        doubt_to=tables["doubt_to"][number],
        too_flat=low[: low.argmin()].astype(np.float32),
        too_steep=high[: high.argmax()].astype(np.float32),
        **{name: row.astype(np.float32) for name, row in rows.items()},
    )


def _raised(size: np.ndarray, above: tuple | None) -> tuple[np.ndarray, np.ndarray]:
    """In bytes, and as an index."""
    size = np.maximum(size, above[0], out=size) if above else size
    return size, size.astype(np.intp)


def _fitting_size(pipe: SimpleNamespace, wanted: np.ndarray, above: tuple | None) -> tuple[np.ndarray, np.ndarray]:
    """Counting in bytes is several times as quick as `searchsorted`.

    The few that it can get wrong are tried at each size.
    """
    size, too_steep = np.full((2, len(wanted)), pipe.smallest, dtype=np.int8)
    for limit in pipe.too_flat:
        size += (wanted < limit).view(np.int8)
    steepest = wanted.max()
    if steepest > pipe.high.min():
        for limit in pipe.too_steep:
            too_steep += (wanted > limit).view(np.int8)
        np.maximum(size, too_steep, out=size)
    if steepest >= pipe.doubt_from:
        odd = np.flatnonzero((wanted >= pipe.doubt_from) & (wanted <= pipe.doubt_to))
        miss = np.maximum(np.maximum(pipe.low[:, None] - wanted[odd], wanted[odd] - pipe.high[:, None]), 0)
        if above:
            miss[pipe.smallest + np.arange(len(miss))[:, None] < above[0][odd]] = np.inf
        size[odd] = pipe.smallest + miss.argmin(axis=0)
    return _raised(size, above)


def _at(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    return table.take(index, mode="clip")  # the quickest mode


class MaysWenzel:
    """Each encoding gives a pipe's size, its start and its end, and how far it starts too deep."""

    def __init__(self, tables: dict, encoding: str = "diameters") -> None:
        self.low, self.high, self.sizes = tables["low"], tables["high"], tables["sizes"].astype(np.float32)
        units = tables["length"] if encoding == "slopes" else np.ones(len(tables["length"]))
        self.pipes = [_pipe(tables, number, units[number]) for number in tables["order"].tolist()]
        self.lay = getattr(self, f"_by_{encoding}")
        names = "shallowest_start", "deepest_start", "shallowest_end", "least_deepening", "fixed", "rate"
        self.lists = [
            (pipe.number, pipe.below, *(getattr(pipe, name).tolist() for name in names)) for pipe in self.pipes
        ]

    def _by_diameters(self, pipe, genes, above):
        size, index = _raised(genes[pipe.number].astype(np.int8), above)
        start, excess = _at(pipe.shallowest_start, index), None
        if above:
            np.maximum(start, above[1], out=start)
            excess = start - _at(pipe.deepest_start, index)
        return (
            size,
            start,
            np.maximum(_at(pipe.shallowest_end, index), start + _at(pipe.least_deepening, index)),
            excess,
        )

    def _by_slopes(self, pipe, genes, above):
        slope = genes[pipe.number]
        size, index = _fitting_size(pipe, slope, above)
        least, deepest_start = _at(pipe.least_deepening, index), _at(pipe.deepest_start, index)
        shallowest_end = _at(pipe.shallowest_end, index)
        deepening = np.minimum(
            np.maximum(slope * pipe.length - pipe.ground_fall, least), _at(pipe.most_deepening, index)
        )
        start = np.maximum(_at(pipe.shallowest_start, index), np.minimum(shallowest_end - deepening, deepest_start))
        if above:
            np.maximum(start, above[1], out=start)
        end = np.maximum(
            np.maximum(shallowest_end, start + least), np.minimum(start + deepening, _at(pipe.deepest_end, index))
        )
        return size, start, end, start - deepest_start if above else None

    def _by_depths(self, pipe, genes, above):
        cover, end_cover = genes[pipe.own_gene], genes[pipe.end_gene]
        size, index = _fitting_size(pipe, (end_cover + pipe.ground_fall) - cover, above)
        diameter, most, deepest_start = (
            _at(self.sizes, index),
            _at(pipe.most_deepening, index),
            _at(pipe.deepest_start, index),
        )
        wanted_end = np.minimum(end_cover + diameter, _at(pipe.deepest_end, index))
        wanted_start = np.minimum(np.maximum(cover + diameter, wanted_end - most), deepest_start)
        start = np.maximum(_at(pipe.shallowest_start, index), wanted_start)
        if above:
            np.maximum(start, above[1], out=start)
        end = np.maximum(_at(pipe.shallowest_end, index), start + _at(pipe.least_deepening, index))
        np.maximum(end, np.minimum(start + most, wanted_end), out=end)
        return size, start, end, start - deepest_start if above else None

    def many(self, population: np.ndarray) -> np.ndarray:
        chunks = [population[first : first + CHUNK] for first in range(0, len(population), CHUNK)]
        return np.concatenate([self._chunk(chunk.T) for chunk in chunks])

    def _chunk(self, genes: np.ndarray) -> np.ndarray:
        total, squares, too_deep, nothing = np.zeros((4, genes.shape[1]), dtype=np.float32)
        arriving = {}
        for pipe in self.pipes:
            size, start, end, excess = self.lay(pipe, genes, arriving.pop(pipe.number, None))
            if excess is not None:
                too_deep += np.maximum(excess, nothing, out=excess)
            depth = start + end
            depth *= 0.5
            band = (size + size + (depth >= DEEP).view(np.int8)).astype(np.intp)
            total += _at(pipe.fixed, band)
            total += np.multiply(depth, _at(pipe.rate, band), out=depth)
            squares += np.multiply(start, start, out=start)
            other = arriving.get(pipe.below)
            arriving[pipe.below] = (np.maximum(size, other[0]), np.maximum(end, other[1])) if other else (size, end)
        squares += arriving[-1][1] ** 2
        return total + squares * FOOT**-2 + PENALTY * too_deep + MANHOLE * (len(self.pipes) + 1)

    def one(self, genes: np.ndarray) -> float:
        """`diameters` in plain Python, which beats NumPy on a single candidate."""
        genes, total = genes.tolist(), float(MANHOLE * (len(self.pipes) + 1))
        sizes, depths = [0] * (len(genes) + 1), [0.0] * (len(genes) + 1)
        for pipe, below, shallowest_start, deepest_start, shallowest_end, deepening, fixed, rate in self.lists:
            size = max(int(genes[pipe]), sizes[pipe])
            start = max(shallowest_start[size], depths[pipe])
            end = max(shallowest_end[size], start + deepening[size])
            depth = (start + end) / 2
            band = 2 * size + (depth >= DEEP)
            total += fixed[band] + rate[band] * depth + (start / FOOT) ** 2
            total += PENALTY * max(start - deepest_start[size], 0)
            sizes[below], depths[below] = max(sizes[below], size), max(depths[below], end)
        return total + (depths[-1] / FOOT) ** 2
