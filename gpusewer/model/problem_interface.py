"""The public methods of a problem.

They are carried out by readers and writers, which are imported only when one is called: the model needs none of them.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

if TYPE_CHECKING:
    import networkx

    from gpusewer.model.problem import Problem


class ProblemInterface:
    @staticmethod
    def from_tables(nodes: Any, pipes: Any, *, ground: Any = None, **settings: Any) -> Problem:
        """A problem from tables in memory, with the columns, keys and checks of the files.

        A table is a dict of columns, a DataFrame, or a list of rows. `settings` are the sections `rules`, `cost`
        and `flow`, and `name`, `currency`, `layout`, `units`, `crs` and `format`.
        """
        from gpusewer.io import in_memory

        return in_memory.from_tables(nodes, pipes, ground, settings)

    @staticmethod
    def from_networkx(graph: networkx.Graph, **settings: Any) -> Problem:
        """Attributes of nodes and edges are the columns. Each of `settings` replaces what `to_networkx` left."""
        from gpusewer.io import graphs

        return graphs.from_graph(graph, settings)

    def to_networkx(self) -> networkx.DiGraph:
        """Edges run from `from` to `to`. Where two pipes do so between the same nodes, it is a MultiDiGraph."""
        from gpusewer.io import graphs

        return graphs.to_graph(self._problem)

    @property
    def tables(self) -> dict[str, dict[str, np.ndarray]]:
        """Copies of "nodes", "pipes" and, where it is known, "ground", as `from_tables` takes them."""
        from gpusewer.io import in_memory

        return in_memory.tables_of(self._problem)

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of its keys in SI, as `from_tables` takes them."""
        from gpusewer.io import in_memory

        return in_memory.settings_of(self._problem)

    def changed(self, *, nodes: Any = None, pipes: Any = None, ground: Any = None, **settings: Any) -> Problem:
        """A checked copy. Only the keys and columns that are given change, and None takes one away.

        A table that comes with its column of names replaces the old one whole.
        """
        from gpusewer.io import in_memory

        return in_memory.changed(self._problem, {"nodes": nodes, "pipes": pipes, "ground": ground}, settings)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the folder that `load` reads, whole or not at all. It replaces only what `save` itself wrote."""
        from gpusewer.io import saving

        saving.save_problem(self._problem, Path(folder))

    def _repr_html_(self) -> str:
        from gpusewer.report import notebook

        return notebook.show_problem(self._problem)

    @property
    def _problem(self) -> Problem:
        return cast("Problem", self)
