"""Long runs show progress, obey Ctrl-C, and end."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from datetime import datetime

import pytest

import gpusewer
from gpusewer.correction import loop
from gpusewer.export.swmm_new import NewModel
from gpusewer.sources import swmm_peaks
from gpusewer.swmm import events
from gpusewer.swmm.companions import Bundle
from gpusewer.swmm.engine import Order, run_model
from gpusewer.swmm.progress import watching
from gpusewer.swmm.text import InputFile
from tests.engine.conftest import street
from tests.support.storms import storm_sections


def showers(name, days):
    """Rows of a series with an hour's inflow on each of these days of June, at so many L/s."""
    shape = (("05:00", 0), ("05:20", 1), ("05:50", 1), ("06:20", 0))
    return [f"{name} 06/{day:02}/2020 {time} {share * peak}" for day, peak in days.items() for time, share in shape]


def a_summer():
    """The greatest storm falls on A, and the one that governs EC on another day."""
    return street(
        0.2,
        OPTIONS=["END_DATE 08/15/2020", "ROUTING_STEP 15"],
        JUNCTIONS=["E 20 2.5"],
        CONDUITS=["EC E C 90 0.013 0 0"],
        XSECTIONS=["EC CIRCULAR 0.2 0 0 0"],
        INFLOWS=["A FLOW main", "E FLOW side"],
        TIMESERIES=showers("main", {3: 40, 11: 220, 17: 90, 28: 60}) + showers("side", {11: 20, 22: 110}),
    )


@pytest.fixture
def too_long_to_run_whole(monkeypatch):
    monkeypatch.setattr(events, "MOST_WHOLE_WORK", 0)


def test_months_are_designed_for_the_events_that_govern(job, too_long_to_run_whole):
    flows = job.design_flows(a_summer())
    assert [flows["AB"], flows["EC"], flows["DO"]] == pytest.approx([220, 110, 240], rel=0.03)
    done = job.optimize()
    assert done.status == 0
    assert "2020-06-11" in done.engine["events"]
    assert "2020-06-22" in done.engine["events"]
    assert "2020-06-17" not in done.engine["events"]
    assert "The rest was not checked" in done.out
    assert "EVENTS" not in job.export.read_text()
    assert not job.flooded_manholes()
    part, whole = (json.loads(job.cli("verify", job.result, "--json", *flag).out) for flag in ((), ("--whole",)))
    assert (bool(part["events"]), whole["events"]) == (True, "")
    assert part["water_levels_m"] == pytest.approx(whole["water_levels_m"], abs=0.02)


def test_months_of_rain_on_catchments_against_a_tide(job, too_long_to_run_whole):
    model = storm_sections(4, side=3, pond=False)
    model["OPTIONS"] += ["END_DATE 07/10/2020", "ROUTING_STEP 10", "VARIABLE_STEP 0.75"]
    storms = (("06/04", 3, 30), ("06/15", 9, 90), ("06/29", 2, 70))
    model["TIMESERIES"] = [
        f"rain {day}/2020 {hour}:{minute:02} {peak}" for day, hour, peak in storms for minute in (0, 5, 10, 15)
    ]
    done = job.holds(model)
    assert re.search(r"2020-06-14 \S+ to 2020-06-16", done.engine["events"])


def test_a_discharge_of_three_minutes_governs_its_branch(job):
    model = a_summer() | {"TIMESERIES": showers("main", {11: 220})}
    model["OPTIONS"] += ["END_DATE 06/25/2020"]
    pulse = (("10:01", 0), ("10:02", 150), ("10:03", 150), ("10:04", 0))
    model["TIMESERIES"] += [f"side 06/20/2020 {time} {flow}" for time, flow in pulse]
    assert job.design_flows(model)["EC"] > 120


@pytest.mark.parametrize("flags", [(), ("--whole",)])
def test_the_last_word_is_the_whole_simulations(job, monkeypatch, flags):
    """The design flows, and the first rounds, come from events that miss a storm."""
    only = events.Events(datetime(2020, 6, 1), ((10 * 86_400, 11 * 86_400),))
    for module in (swmm_peaks, loop):
        monkeypatch.setattr(module, "governing_events", lambda _: only)
    if flags:
        monkeypatch.setattr(events, "MOST_WHOLE_WORK", 0)
    model = a_summer()
    model["OPTIONS"] += ["END_DATE 06/24/2020"]
    assert job.design_flows(model)["EC"] < 30
    done = job.optimize(*flags)
    assert (done.status, done.engine["events"], job.flooded_manholes()) == (0, "", set())


def test_each_run_tells_its_progress(job):
    job.init(storm_sections(1, side=3, tide=False))
    seen = {}
    with watching(lambda title, done: seen.setdefault(title, []).append(done)):
        runs = gpusewer.optimize(gpusewer.load(job.problem)).engine.runs
    assert len(seen) == runs
    for shares in seen.values():
        assert shares == sorted(shares)
        assert (shares[0], len(shares) > 50, shares[-1] > 0.95) == (0, True, True)


def interrupted_in_the_engine(*arguments):
    process = subprocess.Popen(
        [sys.executable, "-m", "gpusewer", *arguments],
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert any(line.startswith("SWMM:") for line in process.stderr)
    time.sleep(0.3)
    process.send_signal(signal.SIGINT)
    said = process.communicate(timeout=60)[1]
    with pytest.raises(ProcessLookupError):  # no engine is left running
        os.killpg(process.pid, 0)
    assert "Traceback" not in said
    return process.returncode


def test_ctrl_c_ends_a_run_and_keeps_the_design(job):
    endless = ["END_DATE 06/12/2020", "ROUTING_STEP 0.002", "VARIABLE_STEP 0"]
    job.init(street(DWF=["A FLOW 9"], OPTIONS=endless), "--flows", "dry")
    assert interrupted_in_the_engine("init", job.source, "--out", job.result) == 130
    assert interrupted_in_the_engine("optimize", job.problem, "--out", job.result) == 1
    result = gpusewer.load_result(job.result)
    assert (result.feasible, result.engine.status, result.engine.causes) == (
        True,
        "not checked",
        ("The run was interrupted.",),
    )
    assert result.stopped == "interrupted"
    assert interrupted_in_the_engine("verify", job.result) == 130


def test_a_steady_run_stops_once_it_is_steady(compiler):
    model = NewModel(gpusewer.optimize(gpusewer.generate_city(150))._audit._survey)
    early, whole = (
        run_model(Bundle(InputFile(model.to_bytes(), "")), Order("", sample_seconds=300, until_steady=stops))
        for stops in (True, False)
    )
    assert early.seconds[-1] < whole.seconds[-1] / 2
    assert [link.last_depth for link in early.links.values()] == pytest.approx(
        [link.last_depth for link in whole.links.values()], abs=1e-3
    )


def test_the_codes_are_the_toolkits():
    from swmm.toolkit.shared_enum import LinkResult, NodeResult, ObjectType, SimSetting, TimeProperty

    from gpusewer.swmm import engine_process as ours

    codes = {
        ObjectType: {"NODE": ours.NODE, "LINK": ours.LINK},
        NodeResult: {"HEAD": ours.NODE_HEAD},
        LinkResult: {"FLOW": ours.LINK_FLOW, "DEPTH": ours.LINK_DEPTH},
        SimSetting: {"ROUTE_STEP": ours.ROUTE_STEP},
        TimeProperty: {"START_DATE": ours.START_DATE, "END_DATE": ours.END_DATE},
    }
    for kind, names in codes.items():
        assert {name: kind[name].value for name in names} == names
