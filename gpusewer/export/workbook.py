"""An Excel workbook with the schedules and quantities."""

from __future__ import annotations

from pathlib import Path

from gpusewer.audit.check import Audit
from gpusewer.errors import require_extra
from gpusewer.report.findings import Findings
from gpusewer.report.schedules import Column, manhole_schedule, pipe_schedule, quantities, station_schedule


def write_workbook(path: Path, audit: Audit) -> None:
    problem = audit._survey.problem
    parts = [*(part.replace("_", " ").capitalize() for part in audit.breakdown), "Total"]
    sheets = {
        "Pipes": pipe_schedule(audit),
        "Manholes": manhole_schedule(audit),
        "Quantities": quantities(audit),
        "Cost": [
            Column("", problem.name, parts),
            Column("", f"Cost {problem.currency}", [*audit.breakdown.values(), audit.cost], 0),
        ],
    }
    if audit._survey.main.any():
        sheets["Rising mains"] = station_schedule(audit)
    findings, nodes = Findings.of(audit), audit._survey.problem.nodes
    if findings.stations:
        sheets["Stations"] = [
            Column("", "Node", [nodes.names[station.node] for station in findings.stations]),
            Column("", "Duty", [str(station) for station in findings.stations]),
        ]
    if waivers := findings.waivers:
        sheets["Waived limits"] = [
            Column("", "Pipe", [waiver.pipe for waiver in audit.waivers]),
            Column("", "What is waived", [str(waiver) for waiver in waivers]),
        ]
    with path.open("wb") as file, require_extra("xlsxwriter", "excel").Workbook(file) as book:
        heading = book.add_format({"bold": True, "text_wrap": True, "bottom": 1})
        for name, columns in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 1)
            for place, column in enumerate(columns):
                text = column.decimals is None
                style = book.add_format(
                    {"num_format": "@" if text else f"#,##0.{'0' * (column.decimals or 0)}".rstrip(".")}
                )
                sheet.set_column(place, place, 18 if text else 13, style)
                # write_string never makes a formula or a link of the user's text.
                sheet.write_string(0, place, column.title, heading)
                for row, cell in enumerate(column.cells(3), start=1):
                    (sheet.write_string if text else sheet.write_number)(row, place, cell, style)
