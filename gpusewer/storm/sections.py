"""The shapes of conduits, as the tables that the kernel reads."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpusewer.swmm.curves import Curve
from gpusewer.swmm.model import Link

TABLE_STEPS, TABLE_ROOM = 50, 64  # as in cuda_kernels/shared/storm/network.cuh
_FINE_FILLS = (1 - np.cos(np.linspace(0, math.pi, 4001))) / 2  # close together at the floor and the crown
_LAST_NARROWING = 0.96  # the fill above which the engine keeps the surface of a closed conduit as it is
_EGGS_LAST_WIDTH = 0.31
_LID_WETS_FROM = 0.97  # the share of the area from which the engine counts a flat lid's friction
Width = Callable[[np.ndarray], np.ndarray]  # m across, at each depth in m


@dataclass(frozen=True, eq=False)
class Shape:
    height: float  # m
    width_at: Width
    is_open: bool = False
    wall: float | None = None  # m of wetted side for each m of depth, where the sides are not mirror images
    stated: tuple[float, float] | None = None  # the engine's own full area and radius, where the outline is a likeness
    stated_last_width: float | None = (
        None  # the engine's at the last narrowing, as a share, where that is not the true one
    )
    silt: float = 0.0  # m by which its floor lies above the invert

    @cached_property
    def _geometry(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Area, width and hydraulic radius at the fine fills."""
        depth = self.height * _FINE_FILLS
        width, rise = self.width_at(depth), np.diff(depth)
        area = np.append(0, np.cumsum(rise * (width[1:] + width[:-1]) / 2))
        sides = 2 * np.hypot(rise, np.diff(width) / 2) if self.wall is None else self.wall * rise
        perimeter = width[0] + np.append(0, np.cumsum(sides))
        if not self.is_open:
            perimeter += width[-1] * np.clip((area / area[-1] - _LID_WETS_FROM) / (1 - _LID_WETS_FROM), 0, 1)
        return area, width, area / np.maximum(perimeter, 1e-12)

    @property
    def full_area(self) -> float:
        return self.stated[0] if self.stated else float(self._geometry[0][-1])

    @property
    def full_radius(self) -> float:
        return self.stated[1] if self.stated else float(self._geometry[2][-1])

    @property
    def full_width(self) -> float:
        return float(self._geometry[1].max())

    @property
    def last_width(self) -> float:
        """As a share of the greatest."""
        return (
            self.stated_last_width
            or float(np.interp(_LAST_NARROWING, _FINE_FILLS, self._geometry[1])) / self.full_width
        )

    def tables(self) -> dict[str, np.ndarray]:
        """The fields of a `Section`."""
        area, width, radius = self._geometry
        area, width, radius = area / area[-1], width / width.max(), radius / radius[-1]
        steps = np.minimum(np.arange(TABLE_ROOM) / TABLE_STEPS, 1)
        critical = (area**3 / np.maximum(width, 1e-12)) ** 0.25
        normal = np.sqrt(area * radius ** (2 / 3))
        rising = slice(int(np.argmax(normal >= 1 - 1e-9)) + 1)
        widths = np.interp(steps, _FINE_FILLS, width)
        if self.stated_last_width:
            widths = np.minimum(
                widths, np.where(steps > 0.5, self.stated_last_width * (1 - steps) / (1 - _LAST_NARROWING), 1)
            )
        return {
            "area": np.interp(steps, _FINE_FILLS, area),
            "width": widths,
            "radius": np.interp(steps, _FINE_FILLS, radius),
            "critical_fill": np.interp(steps, np.maximum.accumulate(critical / (1 + critical)), _FINE_FILLS),
            "normal_fill": np.interp(steps, normal[rising], _FINE_FILLS[rising]),
        }


def _chord(radius: float, from_centre: np.ndarray) -> np.ndarray:
    return 2 * np.sqrt(np.maximum(radius**2 - from_centre**2, 0))


def circle(diameter: float, silt: float = 0.0) -> Shape:
    return Shape(diameter - silt, lambda y: _chord(diameter / 2, y + silt - diameter / 2), silt=silt)


def _egg(height: float) -> Shape:
    """The standard one, whose radii at crown, side and floor are as 2 : 6 : 1."""

    def width(y: np.ndarray) -> np.ndarray:
        from_widest = y - 2 * height / 3
        below = np.where(
            y < height / 15, _chord(height / 6, y - height / 6), _chord(height, from_widest) - 4 * height / 3
        )
        return np.where(from_widest > 0, _chord(height / 3, from_widest), below)

    return Shape(height, width, stated_last_width=_EGGS_LAST_WIDTH)


def _horseshoe(height: float) -> Shape:
    """A half circle, over sides and a floor of twice its radius."""

    def width(y: np.ndarray) -> np.ndarray:
        below = np.minimum(_chord(height, y - height / 2) - height, _chord(height, y - height))
        return np.where(y > height / 2, _chord(height / 2, y - height / 2), below)

    return Shape(height, width)


def _with_arc(height: float, width: float, radius: float, on_top: bool) -> Shape:
    radius = max(radius, width / 2)

    def across(y: np.ndarray) -> np.ndarray:
        from_apex = height - y if on_top else y
        return np.minimum(_chord(radius, np.maximum(radius - from_apex, 0)), width)

    return Shape(height, across)


def _likeness(height: float, width: float, widest_fill: float, area: float, radius: float) -> Shape:
    """Two half ellipses, for a shape that the engine has only as a table. Full, it is exactly the engine's."""

    def across(y: np.ndarray) -> np.ndarray:
        from_widest = y / height - widest_fill
        return width / 2 * _chord(1, from_widest / np.where(from_widest > 0, 1 - widest_fill, widest_fill))

    return Shape(height, across, stated=(area, radius))


# For a height of 1: the greatest width, the fill at which it lies, the full area and the full radius.
_OLD_BRICK_SHAPES = {
    "GOTHIC": (0.84, 0.45, 0.6554, 0.2269),
    "CATENARY": (0.9, 0.25, 0.70277, 0.23172),
    "SEMIELLIPTICAL": (1.0, 0.15, 0.785, 0.242),
    "BASKETHANDLE": (0.944, 0.2, 0.7862, 0.2464),
    "SEMICIRCULAR": (1.64, 0.15, 1.2697, 0.2946),
}
_ELLIPSE_AREA, _ELLIPSE_RADIUS = 1.2692, 0.3061  # for a minor axis of 1
_ARCH_WIDEST_FILL, _ARCH_AREA, _ARCH_RADIUS = 0.28, 0.7879, 0.2991  # shares of height × width, and of the height


def _precast(name: str, height: float, width: float) -> Shape:
    if name == "ARCH":
        return _likeness(height, width, _ARCH_WIDEST_FILL, _ARCH_AREA * height * width, _ARCH_RADIUS * height)
    minor = height if name == "HORIZ_ELLIPSE" else width
    return _likeness(height, width, 0.5, _ELLIPSE_AREA * minor**2, _ELLIPSE_RADIUS * minor)


def shape_of(conduit: Link, length_unit: float, curves: dict[str, Curve]) -> Shape | None:
    """None for one that the kernel cannot model."""
    row, name, height = conduit.section, conduit.shape, conduit.height
    if row is None or height <= 0:
        return None
    if name == "CUSTOM":
        curve = curves.get(row.word(3))
        return curve and Shape(height, lambda y: height * np.interp(y / height, curve.x, curve.y))
    second, third, fourth = (row.number(token, "dimension", 0) for token in (3, 4, 5))
    width = second * length_unit
    if name in _OLD_BRICK_SHAPES:
        widest, widest_fill, area, radius = _OLD_BRICK_SHAPES[name]
        return _likeness(height, widest * height, widest_fill, area * height**2, radius * height)
    if name in ("HORIZ_ELLIPSE", "VERT_ELLIPSE", "ARCH"):
        is_a_size_code = not second or third
        return None if is_a_size_code else _precast(name, height, width)
    slanted_walls = math.hypot(1, third) + math.hypot(1, fourth)
    makers: dict[str, Callable[[], Shape]] = {
        "CIRCULAR": lambda: circle(height),
        "FORCE_MAIN": lambda: circle(height),
        "FILLED_CIRCULAR": lambda: circle(height, width),
        "EGG": lambda: _egg(height),
        "HORSESHOE": lambda: _horseshoe(height),
        "RECT_CLOSED": lambda: Shape(height, lambda y: np.full(len(y), width)),
        "RECT_TRIANGULAR": lambda: Shape(height, lambda y: width * np.minimum(y / (third * length_unit), 1)),
        "RECT_ROUND": lambda: _with_arc(height, width, third * length_unit, on_top=False),
        "MODBASKETHANDLE": lambda: _with_arc(height, width, third * length_unit, on_top=True),
        "RECT_OPEN": lambda: Shape(height, lambda y: np.full(len(y), width), True, wall=2 - third),
        "TRAPEZOIDAL": lambda: Shape(height, lambda y: width + (third + fourth) * y, True, wall=slanted_walls),
        "TRIANGULAR": lambda: Shape(height, lambda y: width * y / height, True),
        "PARABOLIC": lambda: Shape(height, lambda y: width * np.sqrt(y / height), True),
        "POWER": lambda: Shape(height, lambda y: width * (y / height) ** (1 / third), True),
    }
    return makers[name]() if name in makers else None
