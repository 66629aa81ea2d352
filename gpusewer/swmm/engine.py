"""Runs EPA's engine in a process of its own: it keeps global state, and a bad model can crash it."""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from gpusewer.errors import EngineError, require_extra, some_of
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.model import Model
from gpusewer.swmm.progress import tell_progress
from gpusewer.swmm.run import Run, engine_name
from gpusewer.swmm.text import InputFile

_SAMPLES = 1000
_MOST_ERRORS = 3
_LONG_AGO = "01/01/1800"  # the engine takes the later of this and the start


@dataclass(frozen=True)
class Events:
    """The only periods in which flows are routed. Rain and runoff go on between them, so the soil stays right."""

    start: datetime  # of the simulation
    periods: tuple[tuple[float, float], ...]  # s from the start, in order

    @property
    def dates(self) -> list[tuple[datetime, ...]]:
        return [tuple(self.start + timedelta(seconds=round(second)) for second in each) for each in self.periods]

    def __str__(self) -> str:
        return some_of(f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}" for first, last in self.dates)


@dataclass(frozen=True)
class Order:
    """How to run a model."""

    title: str  # under which its progress is shown, if there is one
    events: Events | None = None
    watched: tuple[str, ...] = ()  # keys of the nodes whose level is sampled
    sample_seconds: float | None = None
    until_steady: bool = False
    stop_second: float | None = None
    notes_outflows: bool = False  # the peak at each outfall
    notes_loads: bool = False  # at every node, with each sample


def require_engine() -> None:
    require_extra("swmm.toolkit", "swmm")


def run_model(bundle: Bundle, order: Order) -> Run:
    with started(bundle, order) as finish:
        return finish()


@contextmanager
def started(bundle: Bundle, order: Order) -> Iterator[Callable[[], Run]]:
    """Gives a function that waits for the run. Leaving the block ends it, as Ctrl-C does."""
    require_engine()
    model = Model(bundle.file.reread())
    with tempfile.TemporaryDirectory() as name:
        workshop, script = Path(name), Path(__file__).with_name("engine_process.py")
        real_names = _copy_companions(bundle, model.file, workshop)
        _prepare_for_trial(model.file)
        if order.events:
            _keep_to_events(model.file, order.events)
        (workshop / "model.inp").write_bytes(model.file.to_bytes())
        (workshop / "request.json").write_text(json.dumps(_request(model, order)))
        command = [sys.executable, "-P", str(script)]
        with _process(command, workshop) as process:

            def finish() -> Run:
                last_words = _follow(process, order.title)
                if process.wait():
                    reason = _errors(model.file, workshop, real_names) or last_words or "it crashed"
                    raise EngineError(f"the SWMM engine cannot run {model.file.source}: {reason}")
                return Run.of(
                    model, json.loads((workshop / "results.json").read_text()), np.fromfile(workshop / "loads.bin", "f")
                )

            yield finish


@contextmanager
def _process(command: list[str], workshop: Path) -> Iterator[subprocess.Popen[bytes]]:
    """It inherits a block on Ctrl-C, which a terminal would send it before it could ignore that. Leaving ends it."""
    with ExitStack() as running:
        with ExitStack() as starting:
            if hasattr(signal, "pthread_sigmask"):
                before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                starting.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
            process = subprocess.Popen(command, cwd=workshop, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
            running.enter_context(process)
            running.callback(process.kill)
        yield process


def _request(model: Model, order: Order) -> dict[str, object]:
    outfalls = [node for node in model.nodes.values() if order.notes_outflows and node.kind == "OUTFALL"]
    sample_seconds = order.sample_seconds
    if order.events:
        sample_seconds = sum(end - start for start, end in order.events.periods) / _SAMPLES
    return {
        "watched": [engine_name(model, model.nodes[key].row) for key in order.watched],
        "samples": _SAMPLES,
        "sample_seconds": sample_seconds,
        "stop_second": order.events.periods[-1][1] if order.events else order.stop_second,
        "outfalls": [engine_name(model, node.row) for node in outfalls],
        "has_events": bool(order.events),
        "until_steady": order.until_steady,
        "notes_loads": order.notes_loads,
    }


def _copy_companions(bundle: Bundle, file: InputFile, workshop: Path) -> dict[str, str]:
    """Under plain names, which any encoding can spell. Returns the model's own name for each."""
    stand_ins: dict[str, str] = {}
    for row, place in file.files():
        name = row.tokens[place]
        if name not in stand_ins:
            stand_ins[name] = f"companion-{len(stand_ins)}.dat"
            if (content := bundle.content(name)) is not None:
                (workshop / stand_ins[name]).write_bytes(content)
        file.change(row, place, stand_ins[name])
    return {stand_in: name for name, stand_in in stand_ins.items()}


def _prepare_for_trial(file: InputFile) -> None:
    """No flow changes. The run leaves no file behind, and its peaks count from the first step."""
    file.drop(*(row for row in file.sections["FILE"] if row.key == "SAVE"))
    file.drop(*(row for row in file.sections["OPTION"] if row.key == "TEMPDIR"))
    file.drop(*file.sections["REPORT"])
    for row in file.sections["LID_USAGE"]:
        if row.word(8):
            file.change(row, 8, "*")
    file.set_option("REPORT_START_DATE", _LONG_AGO)
    file.set_option("IGNORE_ROUTING", "NO")
    file.set_option("IGNORE_QUALITY", "YES")
    file.set_option("THREADS", "1")  # its threads spin while they wait, which stalls a second run beside it


def _keep_to_events(file: InputFile, events: Events) -> None:
    file.set_option("REPORT_STEP", "01:00:00")
    for dates in events.dates:
        file.add("EVENT", "EVENTS", " ".join(f"{date:%m/%d/%Y %H:%M:%S}" for date in dates))


def _follow(process: subprocess.Popen[bytes], title: str) -> str:
    """Passes the progress on until the process ends. Returns the last other line that it printed."""
    last_words = ""
    tell_progress(title, 0.0)
    for line in process.stdout or ():
        words = line.decode(errors="replace").strip()
        if words.startswith("progress "):
            tell_progress(title, float(words.removeprefix("progress ")))
        else:
            last_words = words or last_words
    return last_words


def _errors(file: InputFile, workshop: Path, real_names: dict[str, str]) -> str:
    report = workshop / "model.rpt"
    text = report.read_bytes() if report.exists() else b""
    for folder in (workshop.resolve(), workshop):
        text = text.replace(os.fsencode(folder) + os.sep.encode(), b"")
    lines = [line.strip() for line in text.decode(file.encoding, "replace").splitlines() if "ERROR" in line]
    reason = " ".join(lines[:_MOST_ERRORS])
    for stand_in, name in real_names.items():
        reason = reason.replace(stand_in, name)
    return reason
