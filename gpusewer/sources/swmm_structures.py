"""Which links of a SWMM model stay as they are, and why. A node stays if the link that drains it does."""

from __future__ import annotations

from collections.abc import Sequence

from gpusewer.errors import InputError, did_you_mean
from gpusewer.model.walks import reachable
from gpusewer.swmm.drainage import Arc, Drainage
from gpusewer.swmm.model import FLOW_LIMIT_TOKEN, Link, Model, Node
from gpusewer.swmm.storage import ponds_and_tanks

EVERYTHING = "*"
# A sewer of at least this size that runs into one this many times smaller was built to hold water back.
_TANK_SEWER_SIZE, _THROTTLE_RATIO = 1.0, 3.0
_NO_LIMIT_VELOCITY = 100.0  # m/s; some programs write a huge greatest flow for none
_CONTROLLED_LINKS = ("LINK", "CONDUIT")
_LEVEL_ATTRIBUTES = ("DEPTH", "MAXDEPTH", "VOLUME")  # whose meaning would move with the node's invert


def named_parts(model: Model, names: Sequence[str], flag: str) -> set[Node | Link]:
    """A name may be both a node's and a link's."""
    parts: list[Node | Link] = [*model.nodes.values(), *model.links.values()]
    found: set[Node | Link] = set()
    for name in names:
        matches = [part for part in parts if name == EVERYTHING or part.name.upper() == name.upper()]
        if not matches:
            hint = did_you_mean(name, (part.name for part in parts))
            raise InputError(f'{flag}: {model.file.source} has no node or link "{name}".{hint}')
        found.update(matches)
    return found


class Structures:
    def __init__(self, model: Model, drainage: Drainage, keep: Sequence[str], redesign: Sequence[str]) -> None:
        self.model, self.drainage = model, drainage
        self.asked_to_stay = named_parts(model, keep, "--keep")
        self.released = named_parts(model, redesign, "--redesign")
        self.force_mains = drainage.rising_mains() | {arc for arc in drainage.arcs if arc.link.shape == "FORCE_MAIN"}
        self.tanks = ponds_and_tanks(model)
        self._controlled = self._named_in_controls()
        self._overflow_pipes = self._find_overflow_pipes()
        self._tank_sewers = self._find_tank_sewers()

    def why_it_stays(self, arc: Arc) -> str | None:
        link, start = arc.link, arc.ends[0]
        reasons = {
            f"{link.kind.lower()}s": link.kind != "CONDUIT",
            "force mains": arc in self.force_mains,
            "conduits that are not circular": link.shape != "CIRCULAR",
            "conduits with several barrels": link.barrels > 1,
            "conduits with no length or size": link.length <= 0 or link.height <= 0,
            "conduits that you asked to keep": bool({link, start} & self.asked_to_stay),
        }
        if link.kind == "CONDUIT" and not {link, start} & self.released:
            reasons |= self.purposes(arc)
        return next((reason for reason, holds in reasons.items() if holds), None)

    def purposes(self, arc: Arc) -> dict[str, bool]:
        """What a circular conduit may be there for, besides carrying its flow."""
        link, start = arc.link, arc.ends[0]
        exits = self.drainage.leaving[start]
        spills = start.kind == "DIVIDER" or any(each in self._overflow_pipes for each in exits)
        limit = link.row.number(FLOW_LIMIT_TOKEN, "greatest flow", 0) * self.model.flow_unit
        limited = 0 < limit < _NO_LIMIT_VELOCITY * link.height**2
        return {
            "outlets of ponds and tanks": start in self.tanks,
            "overflow pipes": arc in self._overflow_pipes,
            "throttles beside an overflow or a pump": spills or any(each.link.kind != "CONDUIT" for each in exits),
            "conduits with a limit on their flow": limited,
            "tank sewers and their throttles": arc in self._tank_sewers,
            "conduits that control rules depend on": bool({link, start} & self._controlled),
        }

    def _named_in_controls(self) -> set[Node | Link]:
        found: set[Node | Link] = set()
        for row in self.model.file.sections["CONTROL"]:
            for place in range(1, len(row.tokens) - 1):
                kind, name, attribute = (row.word(place + step) for step in range(3))
                if kind in _CONTROLLED_LINKS and name in self.model.links:
                    found.add(self.model.links[name])
                elif kind == "NODE" and name in self.model.nodes and attribute in _LEVEL_ATTRIBUTES:
                    found.add(self.model.nodes[name])
        return found

    def _find_overflow_pipes(self) -> set[Arc]:
        """Side exits that start above the middle of the main one, and whose water does not come back."""
        outfall_of: dict[Node, Node] = {}
        for node, main in self.drainage.main.items():
            outfall_of[node] = outfall_of[main.ends[1]] if main else node
        found = set()
        for arc in self.drainage.arcs:
            start, end = arc.ends
            main = self.drainage.main[start]
            starts_high = main and arc.levels[0] >= main.levels[0] + main.link.height / 2
            if starts_high and outfall_of[start] is not outfall_of[end]:
                found.add(arc)
        return found - self.drainage.streets

    def _find_tank_sewers(self) -> set[Arc]:
        found: set[Arc] = set()
        for node, throttle in self.drainage.main.items():
            is_plain_manhole = node not in self.tanks and len(self.drainage.leaving[node]) == 1
            if not (throttle and is_plain_manhole and throttle.link.kind == "CONDUIT" and throttle.link.height > 0):
                continue
            least_size = max(_TANK_SEWER_SIZE, _THROTTLE_RATIO * throttle.link.height)
            if _conduits_from(least_size, self.drainage.arriving[node]):
                large = _conduits_from(least_size, self.drainage.arcs)
                upstream = reachable([(arc.ends[1], arc.ends[0]) for arc in large], [node])
                found |= {throttle, *(arc for arc in large if arc.ends[1] in upstream)}
        return found


def _conduits_from(least_size: float, arcs: Sequence[Arc]) -> list[Arc]:
    return [arc for arc in arcs if arc.link.kind == "CONDUIT" and arc.link.height >= least_size]
