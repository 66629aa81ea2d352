"""An upgrade problem: a SWMM model, what may change in it, and what it must then withstand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from gpusewer.errors import InputError, counted, did_you_mean
from gpusewer.io.schema import UPGRADE
from gpusewer.model.formula import Formula
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.model import Link, Model, Node
from gpusewer.swmm.options import uses_hot_start
from gpusewer.swmm.text import key_of
from gpusewer.upgrade.schema import UpgradeKeys
from gpusewer.upgrade.site import Site
from gpusewer.upgrade.storms import require_storm, storm_name, under_storm

PRICE_VARIABLES = {"pipe": ("D", "L", "depth"), "manhole": ("D", "depth"), "tank": ("V", "depth")}
_TANK_SHAPES = ("FUNCTIONAL", "TABULAR")
Item = TypeVar("Item", Node, Link)


@dataclass(frozen=True)
class Upgrade:
    """Changes to a model: the new diameter in m of each pipe that is replaced, and the m³ of each node's new tank."""

    pipes: dict[str, float] = field(default_factory=dict)
    tanks: dict[str, float] = field(default_factory=dict)


def named(items: Mapping[str, Item], name: str, kind: str, place: str) -> Item:
    """As the engine finds it, in any case."""
    found = items.get(key_of(name)) or next((item for item in items.values() if item.name == name), None)
    if found is None:
        hint = did_you_mean(name, (item.name for item in items.values()))
        raise InputError(f'{place}: the model has no {kind} "{name}".{hint}')
    return found


@dataclass(frozen=True, eq=False, repr=False)
class UpgradeProblem:
    """From `load`, of a folder that `gpusewer init --upgrade` wrote. Only `name` and `currency` are public."""

    keys: UpgradeKeys
    attachments: dict[str, bytes]
    source: str  # the problem file, for messages
    model_source: str

    layout = UPGRADE  # where a `Problem` says "fixed"

    def __reduce__(self) -> tuple[Any, ...]:
        return UpgradeProblem, (self.keys, self.attachments, self.source, self.model_source)

    def __repr__(self) -> str:
        return f"<Upgrade problem {self.name!r}: {counted(len(self.model.links), 'link')}>"

    @property
    def name(self) -> str:
        return self.keys.name

    @property
    def currency(self) -> str:
        return self.keys.currency

    @cached_property
    def bundle(self) -> Bundle:
        """Not to be edited."""
        return Bundle.attached(self.attachments, self.model_source)

    @cached_property
    def storms(self) -> list[Bundle]:
        return [under_storm(self.bundle, storm, self.source) for storm in self.keys.storms]

    @cached_property
    def model(self) -> Model:
        return Model(self.bundle.file)

    @cached_property
    def site(self) -> Site:
        return Site(self.model)

    @cached_property
    def diameters(self) -> tuple[float, ...]:
        """In m, from the smallest up."""
        return tuple(sorted({size / 1000 for size in self.keys.rules.diameters_mm}))

    @cached_property
    def prices(self) -> dict[str, Formula]:
        return {
            key: Formula.parse(getattr(self.keys.cost, key), variables, f"{self.source}: cost.{key}")
            for key, variables in PRICE_VARIABLES.items()
        }

    def _node(self, name: str, key: str) -> Node:
        return named(self.model.nodes, name, "node", f"{self.source}: rules.{key}")

    @cached_property
    def locked(self) -> set[Link]:
        place = f"{self.source}: rules.locked"
        return {named(self.model.links, name, "link", place) for name in self.keys.rules.locked}

    @cached_property
    def may_flood(self) -> set[Node]:
        return {self._node(name, "may_flood") for name in self.keys.rules.may_flood}

    @cached_property
    def most_outflows(self) -> dict[Node, float]:
        """In m³/s."""
        limits = {
            self._node(name, "max_outflow_lps"): flow / 1000 for name, flow in self.keys.rules.max_outflow_lps.items()
        }
        for node in (node for node in limits if node.kind != "OUTFALL"):
            raise InputError(f'{self.source}: rules.max_outflow_lps: "{node.name}" is not an outfall')
        return limits

    @cached_property
    def tanks(self) -> dict[Node, list[float]]:
        """The volumes on offer in m³, from the smallest up, with the nodes in the model's order."""
        offers = {self._node(name, "tanks_m3"): sorted(set(sizes)) for name, sizes in self.keys.rules.tanks_m3.items()}
        for node in offers:
            has_room = node.kind == "JUNC" or (node.kind == "STORAGE" and node.row.word(4) in _TANK_SHAPES)
            if not has_room or self.site.rims[node] <= 0:
                raise InputError(
                    f'{self.source}: rules.tanks_m3: "{node.name}" cannot take a tank. That needs a junction with a'
                    f" depth, or a storage node whose shape is {' or '.join(_TANK_SHAPES)}."
                )
            if node.kind == "JUNC" and uses_hot_start(self.bundle.file):
                raise InputError(
                    f'{self.source}: rules.tanks_m3: a tank at "{node.name}" would change the order of the nodes, by which'
                    " the hot-start file is read. Make it a storage node in the model, and save that file again."
                )
        return {node: offers[node] for node in self.model.nodes.values() if node in offers}

    def check(self) -> None:
        """Raises what a mistake in a key would raise later."""
        _ = self.prices, self.locked, self.may_flood, self.most_outflows, self.tanks
        for storm in self.keys.storms:
            require_storm(self.bundle.file, storm, self.source)
        names = [storm_name(storm) for storm in self.keys.storms]
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(f'{self.source}: two storms are called "{name}"')
