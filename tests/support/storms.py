"""Seeded storm networks as SWMM models, and the engine's own report on a file."""

import re
import subprocess
import sys
from types import SimpleNamespace

import numpy as np

SIZES = (0.3, 0.375, 0.45, 0.525, 0.6, 0.75, 0.9, 1.05, 1.2)
STORM = (0.08, 0.12, 0.2, 0.4, 1.0, 0.7, 0.35, 0.2, 0.12, 0.08, 0.0)  # shares of the peak, for 5 minutes each


def model_text(sections):
    return "".join(f"[{name}]\n" + "\n".join(rows) + "\n\n" for name, rows in sections.items() if rows)


def storm_sections(seed, loops=True, tide=True, pond=True, side=None):
    """A street grid whose old pipes are too small. The tide stays at least half a metre under the lowest rim."""
    rng = np.random.default_rng(seed)
    side, block, grade = side or int(rng.integers(4, 9)), rng.uniform(50, 110), rng.uniform(0.002, 0.012)
    places = [(i, j) for i in range(side) for j in range(side)]
    name = {place: "J{}_{}".format(*place) for place in places}
    invert = {(i, j): 10 + grade * block * (i + j + rng.uniform(-0.3, 0.3)) for i, j in places}
    depth = {place: rng.uniform(2.0, 3.6) for place in places}
    area = {place: block**2 / 1e4 * rng.uniform(0.5, 1.1) for place in places}
    lower = {(i, j): [each for each in ((i - 1, j), (i, j - 1)) if min(each) >= 0] for i, j in places[1:]}
    drain = {place: options[rng.integers(len(options))] for place, options in lower.items()}
    served = dict(area)
    for place in sorted(drain, key=sum, reverse=True):
        served[drain[place]] += served[place]
    size = {place: SIZES[min(int(np.sqrt(served[place]) * rng.uniform(0.5, 1.3)), len(SIZES) - 1)] for place in places}
    outfall = invert[0, 0] - grade * block - rng.uniform(0, 0.5)

    s = {key: [] for key in ("OPTIONS", "RAINGAGES", "SUBCATCHMENTS", "SUBAREAS", "INFILTRATION", "JUNCTIONS")}
    s |= {key: [] for key in ("OUTFALLS", "STORAGE", "CONDUITS", "ORIFICES", "WEIRS", "XSECTIONS", "LOSSES", "CURVES")}
    s["OPTIONS"] = ["FLOW_UNITS CMS", "FLOW_ROUTING DYNWAVE", "START_DATE 06/01/2020", "END_DATE 06/01/2020"]
    s["OPTIONS"] += ["END_TIME 03:00:00", "REPORT_STEP 00:05:00", "WET_STEP 00:00:30", "DRY_STEP 00:05:00"]
    s["OPTIONS"] += [f"ROUTING_STEP {rng.choice([2, 5, 10])}", f"VARIABLE_STEP {rng.choice([0, 0.75, 0.75])}"]
    s["RAINGAGES"] = ["G INTENSITY 0:05 1.0 TIMESERIES rain"]
    peak = rng.uniform(60, 120)
    s["TIMESERIES"] = [f"rain 0:{5 * step:02} {peak * share:.1f}" for step, share in enumerate(STORM)]
    s["COORDINATES"] = [f"{name[i, j]} {block * i:.1f} {block * j:.1f}" for i, j in places] + [f"O {-block:.1f} 0"]

    def conduit(start, end, diameter, offset=0.0):
        label = f"C{len(s['CONDUITS'])}"
        s["CONDUITS"].append(f"{label} {start} {end} {block:.1f} 0.013 {offset:.2f} 0 0 0")
        s["XSECTIONS"].append(f"{label} CIRCULAR {diameter} 0 0 0 1")
        if rng.random() < 0.3:
            s["LOSSES"].append(f"{label} 0.5 {rng.choice([0.5, 1.0])} 0 NO 0")

    middling = [place for place in drain if 2 * area[place] < served[place] < served[0, 0] / 2]
    basin = middling[rng.integers(len(middling))] if pond and middling else None
    conduit(name[0, 0], "O", size[0, 0])
    for place in places:
        s["SUBCATCHMENTS"].append(f"S{name[place]} G {name[place]} {area[place]:.3f} 60 70 1.5 0")
        s["SUBAREAS"].append(f"S{name[place]} 0.012 0.15 1.3 3 25 OUTLET")
        s["INFILTRATION"].append(f"S{name[place]} 75 12 4 7 0")
        levels = f"{name[place]} {invert[place]:.3f} {depth[place]:.2f} 0"
        if place == basin:
            s["STORAGE"].append(f"{levels} FUNCTIONAL 0 0 {served[place] * rng.uniform(50, 200):.0f} 0 0")
            if rng.random() < 0.5:
                conduit(name[place], name[drain[place]], 0.25)
            else:
                s["ORIFICES"].append(f"throttle {name[place]} {name[drain[place]]} SIDE 0 0.65 NO 0")
                s["XSECTIONS"].append("throttle CIRCULAR 0.25 0 0 0")
            s["WEIRS"].append(
                f"spill {name[place]} {name[drain[place]]} TRANSVERSE {depth[place] - 0.8:.2f} 1.8 NO 0 0"
            )
            s["XSECTIONS"].append("spill RECT_OPEN 0.8 3 0 0")
            continue
        s["JUNCTIONS"].append(f"{levels} 0 0")
        if place in drain:
            conduit(name[place], name[drain[place]], size[place])
            for other in lower[place]:
                if loops and other != drain[place] and rng.random() < 0.25:
                    conduit(name[place], name[other], 0.3, rng.choice([0, 0, 0.3]))

    high = min(invert[place] + depth[place] for place in places) - rng.uniform(0.5, 1.5)
    gate, crest = rng.choice(["YES", "NO"]), rng.uniform(0, 3)
    if not tide:
        s["OUTFALLS"] = [f"O {outfall:.3f} FREE NO"]
    elif rng.random() < 0.3:
        s["OUTFALLS"] = [f"O {outfall:.3f} FIXED {high:.3f} {gate}"]
    else:
        s["OUTFALLS"] = [f"O {outfall:.3f} TIDAL sea {gate}"]
        sea = [high - 1.2 * (1 - np.cos(2 * np.pi * (hour - crest) / 12)) for hour in range(25)]
        s["CURVES"] = [f"sea {'' if hour else 'TIDAL'} {hour} {level:.3f}" for hour, level in enumerate(sea)]
    return s


def engine_report(path):
    """Runs the file as a user would, and reads the report: the volume in m³ at each flooded node."""
    code = "import sys; from swmm.toolkit import solver; solver.swmm_run(sys.argv[1], 'run.rpt', 'run.out')"
    done = subprocess.run([sys.executable, "-c", code, path.name], cwd=path.parent, capture_output=True, check=False)
    text = (path.parent / "run.rpt").read_text(encoding="latin-1")
    assert not done.returncode, re.findall(r"ERROR.*", text) or done.stderr
    table = re.search(r"Node Flooding Summary\s+\*+\n(.*?)\n\s+\*{5}", text, re.DOTALL)[1]
    rows = [row.split() for row in table.splitlines() if re.search(r"\d\d:\d\d", row)]
    assert rows or "No nodes were flooded" in table
    continuity = float(re.search(r"Flow Routing Continuity.*?Error \(%\) \.+ +(\S+)", text, re.DOTALL)[1])
    unit = 3785.41 if "10^6 gal" in table else 1000
    return SimpleNamespace(flooded={row[0]: unit * float(row[5]) for row in rows}, continuity=continuity, text=text)


SHAPES = (
    "EGG 0.9 0 0 0",
    "HORSESHOE 0.6 0 0 0",
    "RECT_CLOSED 0.5 0.6 0 0",
    "RECT_TRIANGULAR 0.7 0.6 0.2 0",
    "RECT_ROUND 0.7 0.6 0.4 0",
    "MODBASKETHANDLE 0.7 0.6 0.3 0",
    "FILLED_CIRCULAR 0.75 0.15 0 0",
    "CUSTOM 0.7 outline 0 0",
    "HORIZ_ELLIPSE 0.5 0.78 0 0",
    "ARCH 0.5 0.8 0 0",
    "GOTHIC 0.75 0 0 0",
    "CIRCULAR 0.375 0 0 0 2",
    "RECT_OPEN 2 0.5 0 0",
    "TRAPEZOIDAL 2 0.3 0.5 1",
    "TRIANGULAR 2 2 0 0",
    "PARABOLIC 2 1.2 0 0",
    "POWER 2 1.2 3 0",
)
WEIRS = (
    ("TRANSVERSE {} 1.8 NO 2 0", "RECT_OPEN 0.4 1.5 0 0"),
    ("SIDEFLOW {} 1.7 YES 0 0", "RECT_OPEN 0.5 2 0 0"),
    ("V-NOTCH {} 1.4 NO 0 0 NO", "TRIANGULAR 0.6 1.2 0 0"),
    ("TRAPEZOIDAL {} 1.8 NO 0 1.4", "TRAPEZOIDAL 0.5 0.8 0.5 0.5"),
)
ORIFICES = (
    ("SIDE 0.2 0.65 YES 0", "RECT_CLOSED 0.25 0.3 0 0"),
    ("BOTTOM 0.3 0.6 NO 0", "CIRCULAR 0.25 0 0 0"),
    ("SIDE 0.1 0.65 NO 0", "CIRCULAR 0.2 0 0 0"),
)
PUMP_CURVES = (
    ["duty PUMP1 20 0.04", "duty 60 0.08", "duty 200 0.12"],
    ["duty PUMP2 1 0.04", "duty 2 0.08", "duty 4 0.12"],
    ["duty PUMP3 0 0.15", "duty 4 0.11", "duty 9 0"],
    ["duty PUMP4 0 0", "duty 1 0.05", "duty 3 0.12"],
)
WELLS = ("TABULAR well", "FUNCTIONAL 8 0.5 20", "CONICAL 6 5 0.3", "PYRAMIDAL 5 4 0.2")


def town_with_everything(seed, side=6):
    """A storm network with every kind of element that the kernel routes. The seed chooses among their sorts."""
    s = storm_sections(seed, side=side)
    s["OPTIONS"] += ["END_TIME 01:30:00", "ROUTING_STEP 3", "VARIABLE_STEP 0.75", "ALLOW_PONDING YES"]
    junctions = {row.split()[0]: row.split()[1:] for row in s["JUNCTIONS"]}
    circles = [at for at, row in enumerate(s["XSECTIONS"]) if row.startswith("C")]
    for count, at in enumerate(circles[3::6]):
        s["XSECTIONS"][at] = f"{s['XSECTIONS'][at].split()[0]} {SHAPES[(6 * seed + count) % len(SHAPES)]}"
    s["CURVES"] += ["outline SHAPE 0 0.3", "outline 0.4 1", "outline 1 0.5"]
    for at in range(2, len(s["CONDUITS"]), 5):
        words = s["CONDUITS"][at].split()
        s["CONDUITS"][at] = " ".join([*words[:6], "0.1", *words[7:]])
    s["LOSSES"].append(f"C{len(s['CONDUITS']) - 1} 0.2 0.2 0.3 YES 0")
    s["JUNCTIONS"] = [
        " ".join([name, *words[:3], *(("0", "400"), ("0.5", "0"), ("0", "0"), ("0", "0"))[count % 4]])
        for count, (name, words) in enumerate(junctions.items())
    ]

    # An overflow to a stream, and a wet well that an orifice fills and a pump empties through a force main.
    spill, tapped = (list(junctions)[at] for at in (1, side + 1))
    invert, low = float(junctions[spill][0]), float(junctions[tapped][0]) - 1.5
    weir, orifice = WEIRS[seed % len(WEIRS)], ORIFICES[seed % len(ORIFICES)]
    s["JUNCTIONS"] += [f"ditch {invert:.3f} 3 0 0 0", f"main {low + 1:.3f} 1 0 30 0", f"crest {low + 3:.3f} 3 0 0 0"]
    s["OUTFALLS"] += [f"stream {invert - 0.4:.3f} NORMAL NO", f"works {low + 2.5:.3f} FREE NO"]
    s["STORAGE"].append(f"well {low:.3f} 5 0.3 {WELLS[seed % len(WELLS)]} 0 0")
    s["CURVES"] += ["well STORAGE 0 15", "well 2 30", "well 3 30", *PUMP_CURVES[seed % len(PUMP_CURVES)]]
    s["WEIRS"].append(f"relief {spill} ditch {weir[0].format(0.9)}")
    s["ORIFICES"].append(f"tap {tapped} well {orifice[0]}")
    s["PUMPS"] = ["pump well main duty OFF 1.0 0.4"]
    s["CONDUITS"] += ["out ditch stream 60 0.013 0 0 0 0", "rising main crest 120 0.013 0 0 0 0"]
    s["CONDUITS"].append("last crest works 60 0.013 0 0 0 0")
    s["XSECTIONS"] += [f"relief {weir[1]}", f"tap {orifice[1]}", "out CIRCULAR 0.75 0 0 0", "last CIRCULAR 0.45 0 0 0"]
    s["XSECTIONS"].append("rising FORCE_MAIN 0.3 120 0 0")
    s["DWF"] = [f"{spill} FLOW 0.005"]
    return s
