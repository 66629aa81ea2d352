"""A model cut down to its loads and the levels at its outfalls, which the engine runs in next to no time."""

from __future__ import annotations

from gpusewer.swmm.model import LEVEL_TOKENS, Model
from gpusewer.swmm.text import InputFile, quoted


def loads_only(model: Model, step_seconds: float) -> InputFile:
    """Edits the model's file. Every node becomes an outfall, so there is nothing to route and the step can be long."""
    file = model.file
    for section in (*LEVEL_TOKENS, "XSECT", "LOSS", "INLET_USAGE", "CONTROL", "TAG"):
        file.drop(*file.sections[section])
    file.drop(*(row for row in file.sections["FILE"] if row.word(1) == "HOTSTART"))
    for count, node in enumerate(model.nodes.values()):
        name = quoted(node.row.tokens[0])
        if node.kind != "OUTFALL":
            file.drop(node.row)
            file.add("OUTFALL", "OUTFALLS", f"{name} {node.row.tokens[1]} FREE")
            continue
        # The engine only works out an outfall's level through its link. This one is too high to get wet.
        probe = f"gpusewer.probe.{count}"
        file.add("JUNC", "JUNCTIONS", f"{probe} {model.length_text(node.invert + 100)} 1")
        file.add("CONDUIT", "CONDUITS", f"{probe} {probe} {name} 10000 0.013 0 0")
        file.add("XSECT", "XSECTIONS", f"{probe} CIRCULAR 1 0 0 0")
    options = {"LINK_OFFSETS": "DEPTH", "FLOW_ROUTING": "DYNWAVE", "VARIABLE_STEP": "0", "SKIP_STEADY_STATE": "NO"}
    options |= {"ROUTING_STEP": f"{step_seconds:g}", "REPORT_STEP": "01:00:00"}
    for option, value in options.items():
        file.set_option(option, value)
    return file
