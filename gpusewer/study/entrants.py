"""The networks and methods of a study, in every form that `compare` takes them, each under a name of its own."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from gpusewer.errors import InputError, choose
from gpusewer.model.problem import Problem
from gpusewer.solve.own_method import OwnMethod, name_of
from gpusewer.solve.settings import Settings
from gpusewer.upgrade.either_kind import is_upgrade, load

METHOD_SETTINGS = ("encoding", "population", "islands")  # those of `optimize` that leave the budget equal


@dataclass(frozen=True)
class Entrant:
    settings: Settings  # with no seed and no budget
    own_method: OwnMethod | None


def by_name(given: Any, kind: str, name: Callable[[Any], str]) -> dict[str, Any]:
    if isinstance(given, Mapping):
        pairs = [(str(label), each) for label, each in given.items()]
    else:
        several = isinstance(given, Iterable) and not isinstance(given, str)
        pairs = [(name(each), each) for each in (given if several else [given])]
    if not pairs:
        raise InputError(f"a study needs at least one {kind}")
    named: dict[str, Any] = {}
    for label, each in pairs:
        if label in named:
            raise InputError(f'two {kind}s are called "{label}"; a study needs a name for each')
        named[label] = each
    return named


def _is_problem(network: Any) -> bool:
    return isinstance(network, Problem) or is_upgrade(network)


def _network_name(network: Any) -> str:
    if _is_problem(network):
        return str(network.name)
    if not isinstance(network, str | os.PathLike):
        raise InputError(f"a network is a problem, its file or a bundled name, not {type(network).__name__}")
    return str(os.fspath(network))


def networks_by_name(given: Any) -> dict[str, Problem]:
    named = by_name(given, "network", _network_name)
    return {label: each if _is_problem(each) else load(_network_name(each)) for label, each in named.items()}


def _method_name(method: Any) -> str:
    if isinstance(method, Mapping):
        return _method_name(method.get("method"))
    return method if isinstance(method, str) else name_of(method)


def _entrant(given: Any, runs: int, is_shared: bool) -> Entrant:
    options = dict(given) if isinstance(given, Mapping) else {"method": given}
    for option in options:
        choose("setting of a method in a study", option, ["method", "parameters", *METHOD_SETTINGS])
    if isinstance(options.get("method"), str):
        return Entrant(Settings.of(**options), None)
    own_method = OwnMethod(options.pop("method", None), runs, is_shared)
    return Entrant(Settings.of(**options), own_method)


def methods_by_name(given: Any, runs: int) -> dict[str, Entrant]:
    named = by_name(given, "method", _method_name)
    objects = {label: id(each.get("method") if isinstance(each, Mapping) else each) for label, each in named.items()}
    uses = Counter(objects.values())
    return {label: _entrant(each, runs, uses[objects[label]] > 1) for label, each in named.items()}
