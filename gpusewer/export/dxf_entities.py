"""The entities of a DXF drawing, written as text. ezdxf makes the rest of the file, but is many times slower at these."""

from __future__ import annotations

import io
from collections.abc import Iterable, Sequence
from enum import Enum
from pathlib import Path
from typing import Any

from gpusewer.export.names import printable

_FIRST_HANDLE = 0x1000  # above those of an empty drawing
_MOST_LETTERS = 200
_POLYLINE_3D, _VERTEX_3D = 8, 32  # flags
_START = "  0\nSECTION\n  2\nENTITIES\n"


class Anchor(Enum):
    """Of a text, as its group codes 72 and 73."""

    BOTTOM_CENTRE = "72\n1\n", "73\n1\n"
    MIDDLE_CENTRE = "72\n1\n", "73\n2\n"
    TOP_LEFT = "", "73\n3\n"


def literal(text: str) -> str:
    """CAD programs read %%, ^ and \\U+ in a text as codes."""
    text = printable(text)[:_MOST_LETTERS].replace("^", "^ ").replace("\\", "\\U+005C")
    return text.replace("%", "%%%") if "%%" in text or "%<" in text else text


class Entities:
    def __init__(self, document: Any, text_height: float) -> None:
        self.document, self._height = document, f"{text_height:.6g}"
        self._owner, self._handle = document.modelspace().block_record_handle, _FIRST_HANDLE
        self._parts: list[str] = []

    def _add(self, kind: str, layer: str, body: str, owner: str = "") -> None:
        self._handle += 1
        self._parts.append(
            f"0\n{kind}\n5\n{self._handle:X}\n330\n{owner or self._owner}\n100\nAcDbEntity\n8\n{layer}\n{body}"
        )

    def line(self, layer: str, start: Sequence[float], end: Sequence[float]) -> None:
        """In three dimensions."""
        (x, y, z), (to_x, to_y, to_z) = start, end
        self._add(
            "LINE",
            layer,
            f"100\nAcDbLine\n10\n{x:.4f}\n20\n{y:.4f}\n30\n{z:.6f}\n11\n{to_x:.4f}\n21\n{to_y:.4f}\n31\n{to_z:.6f}\n",
        )

    def flat_line(self, layer: str, points: Iterable[Sequence[float]]) -> None:
        corners = [f"10\n{x:.4f}\n20\n{y:.4f}\n" for x, y in points]
        self._add("LWPOLYLINE", layer, f"100\nAcDbPolyline\n90\n{len(corners)}\n70\n0\n{''.join(corners)}")

    def route(self, layer: str, points: Iterable[Sequence[float]]) -> None:
        """In three dimensions."""
        self._add("POLYLINE", layer, f"100\nAcDb3dPolyline\n66\n1\n10\n0\n20\n0\n30\n0\n70\n{_POLYLINE_3D}\n")
        owner = f"{self._handle:X}"
        for x, y, z in points:
            body = (
                f"100\nAcDbVertex\n100\nAcDb3dPolylineVertex\n10\n{x:.4f}\n20\n{y:.4f}\n30\n{z:.6f}\n70\n{_VERTEX_3D}\n"
            )
            self._add("VERTEX", layer, body, owner)
        self._add("SEQEND", layer, "", owner)

    def circle(self, layer: str, x: float, y: float, z: float, radius: float) -> None:
        self._add("CIRCLE", layer, f"100\nAcDbCircle\n10\n{x:.4f}\n20\n{y:.4f}\n30\n{z:.6f}\n40\n{radius:.4f}\n")

    def text(
        self, layer: str, text: str, x: float, y: float, angle: float = 0, anchor: Anchor = Anchor.BOTTOM_CENTRE
    ) -> None:
        """The user's own words must have been through `literal`."""
        at_x, at_y, (across, up) = f"{x:.3f}", f"{y:.3f}", anchor.value
        self._add(
            "TEXT",
            layer,
            f"100\nAcDbText\n10\n{at_x}\n20\n{at_y}\n40\n{self._height}\n1\n{text}\n50\n{round(angle)}\n"
            f"{across}11\n{at_x}\n21\n{at_y}\n100\nAcDbText\n{up}",
        )

    def save(self, path: Path) -> None:
        self.document.entitydb.handles.reset(f"{self._handle + 1:X}")
        self.document.write(skeleton := io.StringIO())
        head, tail = skeleton.getvalue().split(_START)
        with path.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
            file.writelines([head, _START, *self._parts, tail])
