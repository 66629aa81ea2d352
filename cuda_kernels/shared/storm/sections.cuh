// The geometry of flow in a conduit, and the curves of storage and pumps.
#pragma once
#include "shared/functions.cuh"
#include "shared/storm/state.cuh"

RARE Real raised(Real x, float exponent) { return x > 0.0f ? fractional_power(x, splat(exponent)) : splat(0); }

// As shares of the full section's.
struct Wetted {
  Real area;
  Real width;
  Real radius;
  Real surface;  // the width that counts for its nodes
};

// Each candidate has its own diameter, so a formula is much quicker than a table. The area is right to 0.15 %.
INLINE Wetted in_circle(Real fill) {
  constexpr float TWO_BY_PI = 0.636619772f;
  const Real square = fill - fill * fill;
  const Real half_width = root(square);
  const Real rise = 2.0f * fill - 1.0f;
  Real curve = -3.96376586f + half_width * 2.71875464f;
  curve = 2.89346418f + half_width * curve;
  curve = -1.69765273f + half_width * curve;
  curve = 1.0f + half_width * curve;
  const Real area = fill + rise * square * curve;
  const Real perimeter = area - TWO_BY_PI * rise * half_width;
  // The engine's table of widths is straight at both ends. That decides how fast a dry manhole fills, and how short a
  // step becomes as a pipe fills.
  constexpr float END_WIDENING = 14.3f;
  const Real width = lesser(2.0f * half_width, END_WIDENING * square);
  return {area, width, area / perimeter, width};
}

// `share` runs from 0 to 1. The place is clamped as a whole number too, since a candidate may have become NaN.
RARE Real tabulated(const float* table, Real share) {
  const Real position = share * float(TABLE_STEPS);
  const Int place = clamp(truncate(position), splat_int(0), splat_int(TABLE_STEPS - 1));
  const Real below = lookup(table, TABLE_STEPS, place);
  const Real above = lookup(table + 1, TABLE_STEPS, place);
  return below + (position - to_real(place)) * (above - below);
}

INLINE Wetted in_section(const Section& section, Real fill) {
  const Real width = tabulated(section.width, fill);
  return {tabulated(section.area, fill), width, tabulated(section.radius, fill), width};
}

// The fills between which a conduit's flow leaves a free end: the critical one and the normal one.
struct FreeFills {
  Real lower;
  Real higher;
  Real normal;
};

INLINE FreeFills free_fills(const Section& section, const Cells& link) {
  const Real flow = magnitude(link[FLOW]);
  const Real area = link[FULL_AREA];
  const Real measure = root(flow / (area * root(GRAVITY * area / link[FULL_WIDTH])));
  const Real critical = tabulated(section.critical_fill, measure / (1.0f + measure));
  const Real part_full = tabulated(section.normal_fill, root(at_most(flow / link[FULL_FLOW], 1)));
  const Real normal = flow < link[FULL_FLOW] ? part_full : splat(1);
  return {lesser(critical, normal), greater(critical, normal), normal};
}

struct OnCurve {
  Real value;
  Real slope;
  Real integral;  // from the curve's start
};

INLINE OnCurve on_curve(const Network& network, const Curve& curve, Real x) {
  OnCurve found = {};
  for (int place = 0; place < curve.count; ++place) {
    const Segment& segment = network.segments[curve.first + place];
    const Real along = clamp(x - segment.from, splat(0), splat(segment.span));
    const Mask reached = (x >= segment.from) | all_if(place == 0);
    found.value = reached ? segment.value + segment.slope * along : found.value;
    found.slope = reached ? splat(segment.slope) : found.slope;
    found.integral += (segment.value + 0.5f * segment.slope * along) * along;
  }
  return found;
}
