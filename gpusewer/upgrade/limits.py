"""Refuses at once a model that cannot be searched on, such as one that is too large or has too long a storm."""

from __future__ import annotations

from gpusewer.errors import InputError
from gpusewer.model.units import DAY
from gpusewer.storm.loads import sample_interval
from gpusewer.swmm.events import LONG_DAYS
from gpusewer.swmm.model import NODE_SECTIONS, link_count
from gpusewer.swmm.options import routing_step, simulated_seconds
from gpusewer.swmm.text import InputFile

MOST_LINKS = 100_000
MOST_WORK = 3e8  # links × steps of one storm: minutes for each run of the engine
MOST_SAMPLES = 1e8  # nodes × samples of the loads, which take about 2 GB while they are read
_SHORTER = "Set START_DATE, START_TIME, END_DATE and END_TIME in [OPTIONS] to the hours round one storm"
_SMALLER = "cut the model down to the catchment that floods, with an outfall where it is cut"


def work_of(file: InputFile) -> float:
    """Links × steps, at the least."""
    return link_count(file) * simulated_seconds(file) / max(routing_step(file), 1e-3)


def require_searchable(file: InputFile) -> None:
    links, seconds = link_count(file), simulated_seconds(file)
    if not file.sections["CONDUIT"]:
        raise InputError(f"{file.source} has no conduit, so there is nothing to upgrade")
    if file.option("IGNORE_ROUTING", "NO") == "YES":
        raise InputError(f"{file.source} has IGNORE_ROUTING YES, so no run of it could flood; set that to NO")
    if links > MOST_LINKS:
        raise InputError(
            f"{file.source} has {links:,} links, and candidates of more than {MOST_LINKS:,} do not fit in memory."
            f" {_SMALLER.capitalize()}."
        )
    if seconds >= LONG_DAYS * DAY:
        raise InputError(
            f"{file.source} simulates {seconds / DAY:,.0f} days, and every candidate would be routed through all of"
            f" them. {_SHORTER}."
        )
    if work_of(file) > MOST_WORK:
        raise InputError(
            f"{file.source} routes {links:,} links for {seconds / 3600:,.1f} hours in steps of {routing_step(file):g} s,"
            f" which is {work_of(file) / MOST_WORK:,.1f} times too much to search on. {_SHORTER}, raise ROUTING_STEP,"
            f" or {_SMALLER}."
        )
    nodes = sum(len(file.sections[section]) for section in NODE_SECTIONS)
    if nodes * seconds / sample_interval(file) > MOST_SAMPLES:
        raise InputError(
            f"{file.source}: its inflows for {seconds / 3600:,.1f} hours do not fit in memory. {_SHORTER}, make WET_STEP"
            f" and the simulation a multiple of 30 s, or {_SMALLER}."
        )
