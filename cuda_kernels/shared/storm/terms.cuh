// The terms of a conduit's momentum equation that follow from the shape of its water
// (SWMM Reference Manual, volume II, chapter 3). They are the costly part, and are kept in the link's cells.
// One conduit is a long chain of results that wait for each other. So a CPU takes a few conduits through each stage in
// turn, and can work on several at once.
#pragma once
#include "shared/storm/sections.cuh"

constexpr float TOP_VELOCITY = 15.24f;  // m/s

// What the stages hand on.
template <class Where>
struct Reach {
  int place;
  Where moves;
  // From find_ends:
  Real start_fill;  // over 1 where it is surcharged
  Real end_fill;
  Real head_loss;    // m from its start to its end
  Real start_share;  // of the surface that the node would usually get
  Real end_share;
  Mask is_dry;
  Mask start_falls;  // whether its water leaves that end freely
  Mask end_falls;
  // From find_geometry:
  Wetted start;
  Wetted middle;
  Wetted end;
  // From find_forces:
  Real per_area;  // 1/m², at mid-length
  Real radius;    // a share of the full one, weighted upstream
};

// Water that falls from a raised end leaves it at the lower of its critical and normal depths. Then the whole surface
// counts for the node at the other end.
template <class Where>
RARE void fall_from_offsets(const Network& network, const Conduit& conduit, const State& state, Reach<Where>& reach) {
  const Cells link = state.link(reach.place);
  const Real trace = TRACE_DEPTH * link[PER_HEIGHT];
  const Mask start_wet = reach.start_fill > trace;
  const Mask end_wet = reach.end_fill > trace;
  const Mask forward = link[FLOW] >= 0.0f;
  const Real start_water = conduit.start_is_outfall ? state.node(conduit.start)[DEPTH] : splat(0);
  const Real end_water = conduit.end_is_outfall ? state.node(conduit.end)[DEPTH] : splat(0);
  const Mask start_raised = start_water < conduit.start_offset;
  const Mask end_raised = end_water < conduit.end_offset;
  const FreeFills free = free_fills(network.sections[conduit.section], link);

  const Mask leaves_start = start_wet ? (!forward) & (reach.start_fill < free.lower) : !reach.is_dry;
  const Mask leaves_end = end_wet ? forward & (reach.end_fill < free.lower) : all_if(true);
  const Mask start_falls = start_raised & end_wet & leaves_start;
  const Mask end_falls = end_raised & start_wet & leaves_end;
  const Mask end_half_free = end_raised & start_wet & end_wet & forward & (reach.end_fill < free.higher);
  const Real drowned_share = (free.higher - reach.end_fill) / greater(free.higher - free.lower, trace);
  reach.end_share = end_half_free ? drowned_share : reach.end_share;
  reach.start_share = reach.is_dry & all_if(conduit.start_offset > 0) ? splat(0) : reach.start_share;
  reach.start_share = start_falls ? splat(0) : (end_falls ? splat(2) : reach.start_share);
  reach.end_share = end_falls ? splat(0) : (start_falls ? splat(2) : reach.end_share);

  const Real brink = greater(free.lower, trace);
  const Real start_fill = start_falls ? brink : reach.start_fill;
  const Real end_fill = end_falls ? brink : reach.end_fill;
  reach.head_loss += (start_fill - reach.start_fill - end_fill + reach.end_fill) * link[HEIGHT];
  reach.start_fill = start_fill;
  reach.end_fill = end_fill;
  link.set(START_BRINK, start_falls ? brink * link[HEIGHT] : splat(0), reach.moves);
  link.set(END_BRINK, end_falls ? brink * link[HEIGHT] : splat(0), reach.moves);
  reach.start_falls = start_falls;
  reach.end_falls = end_falls;
}

template <class Where>
INLINE void find_ends(const Network& network, const Conduit& conduit, const State& state, Reach<Where>& reach) {
  const Cells link = state.link(reach.place);
  const Real start_depth = at_least(state.node(conduit.start)[DEPTH] - conduit.start_offset, TRACE_DEPTH);
  const Real end_depth = at_least(state.node(conduit.end)[DEPTH] - conduit.end_offset, TRACE_DEPTH);
  const Mask start_dry = start_depth <= TRACE_DEPTH;
  const Mask both_dry = start_dry & (end_depth <= TRACE_DEPTH);
  reach.start_fill = start_depth * link[PER_HEIGHT];
  reach.end_fill = end_depth * link[PER_HEIGHT];
  link.set(SEEN_START, lesser(start_depth, link[VARYING_DEPTH]), reach.moves);
  link.set(SEEN_END, lesser(end_depth, link[VARYING_DEPTH]), reach.moves);
  reach.head_loss = start_depth - end_depth + conduit.fall;
  reach.is_dry = both_dry | (start_dry & (end_depth < conduit.fall));
  reach.start_share = both_dry ? splat(0) : splat(1);
  reach.end_share = reach.start_share;
  reach.start_falls = all_if(false);
  reach.end_falls = all_if(false);
  if (conduit.has_offsets) {
    fall_from_offsets(network, conduit, state, reach);
  }
  const float most_fill = network.options.has_slot ? FAR : 1;
  reach.start_fill = at_most(reach.start_fill, most_fill);
  reach.end_fill = at_most(reach.end_fill, most_fill);
}

template <class Where>
INLINE Real middle_fill(const Reach<Where>& reach) {
  return 0.5f * (reach.start_fill + reach.end_fill);
}

// Near the crown the surface stops narrowing.
INLINE Real surface_of(const Conduit& conduit, Real fill, Real width) {
  constexpr float LAST_NARROWING = 0.96f;
  return fill > LAST_NARROWING ? splat(conduit.last_width) : width;
}

INLINE Wetted in_pipe(const Conduit& conduit, Real fill) {
  const Wetted wetted = in_circle(fill);
  return {wetted.area, wetted.width, wetted.radius, surface_of(conduit, fill, wetted.width)};
}

// Sjöberg's slot takes the place of the surface near the crown, and holds the water above it.
INLINE void add_slot(const Cells& link, Real fill, Real& area, Real& surface) {
  constexpr float SLOT_BEGINS = 0.985257f;
  constexpr float SLOT_IS_EVEN = 1.78f;
  constexpr float EVEN_SLOT = 0.01f;
  const Real narrowing = 0.5423f * exponential(-fractional_power(fill, splat(2.4f)));
  const Real slot = fill > SLOT_IS_EVEN ? splat(EVEN_SLOT) : narrowing;
  area += at_least(fill - 1.0f, 0) * slot * link[HEIGHT] * link[FULL_WIDTH] / link[FULL_AREA];
  surface = fill >= SLOT_BEGINS ? slot : surface;
}

RARE void wet_any_shape(const Network& network, const Conduit& conduit, const Cells& link, Real fill, Wetted& wetted) {
  const Real within = at_most(fill, 1);
  wetted = conduit.section == CIRCLE ? in_circle(within) : in_section(network.sections[conduit.section], within);
  if (conduit.is_open) {
    return;
  }
  if (network.options.has_slot) {
    add_slot(link, fill, wetted.area, wetted.surface);
  } else {
    wetted.surface = surface_of(conduit, fill, wetted.width);
  }
}

template <class Where>
INLINE void find_geometry(const Network& network, const Conduit& conduit, const Cells& link, Reach<Where>& reach) {
  if (conduit.section == CIRCLE && !network.options.has_slot) {
    reach.start = in_pipe(conduit, reach.start_fill);
    reach.end = in_pipe(conduit, reach.end_fill);
    reach.middle = in_pipe(conduit, middle_fill(reach));
  } else {
    wet_any_shape(network, conduit, link, reach.start_fill, reach.start);
    wet_any_shape(network, conduit, link, reach.end_fill, reach.end);
    wet_any_shape(network, conduit, link, middle_fill(reach), reach.middle);
  }
}

template <class Where>
INLINE void find_surfaces(const Cells& link, const Reach<Where>& reach) {
  const Real quarter = 0.25f * link[LENGTH] * link[FULL_WIDTH];
  link.set(START_SURFACE, (reach.start.surface + reach.middle.surface) * quarter * reach.start_share, reach.moves);
  link.set(END_SURFACE, (reach.end.surface + reach.middle.surface) * quarter * reach.end_share, reach.moves);
  link.set(MEAN_AREA, 0.5f * (reach.start.area + reach.end.area) * link[FULL_AREA], reach.moves);
}

// Towards critical flow the inertial terms fade out, and area and radius are taken from further upstream.
template <class Where>
INLINE void find_forces(const Options& options, const Conduit& conduit, const Cells& link, Reach<Where>& reach) {
  const Real area = reach.middle.area * link[FULL_AREA];
  const Real per_area = 1.0f / area;
  const Real slowness = root(reach.middle.width * link[FULL_WIDTH] * per_area * (1 / GRAVITY));
  const Mask is_closed = all_if(!conduit.is_open);
  const Mask has_no_surface = is_closed & (middle_fill(reach) >= 1.0f - TRACE_DEPTH * link[PER_HEIGHT]);
  reach.is_dry |= area <= TRACE_AREA;
  const Real froude =
      has_no_surface | reach.is_dry ? splat(0) : at_most(magnitude(link[FLOW]) * per_area, TOP_VELOCITY) * slowness;
  const Real calm = clamp(2.0f - 2.0f * froude, splat(0), splat(1));
  const Mask is_full = lesser(reach.start_fill, reach.end_fill) >= 1.0f;
  const Mask runs_downhill = (link[FLOW] > 0.0f) & (reach.head_loss >= 0.0f) & !is_full;
  const Real weight = runs_downhill ? calm : splat(1);
  const Real inertia = is_full & is_closed ? splat(0) : options.least_inertia + options.slow_inertia * calm;
  const Real weighted_area = reach.start.area + weight * (reach.middle.area - reach.start.area);
  const Real widening = (reach.end.area - reach.start.area) * link[FULL_AREA];
  reach.per_area = per_area;
  reach.radius = reach.start.radius + weight * (reach.middle.radius - reach.start.radius);
  link.set(FROUDE, froude, reach.moves);
  link.set(PER_AREA, per_area, reach.moves);
  link.set(PUSH, GRAVITY * weighted_area * link[FULL_AREA] * link[PER_LENGTH], reach.moves);
  link.set(SWELLING, 2.0f * inertia * (area - link[OLD_MID_AREA]), reach.moves);
  link.set(SPREADING, inertia * widening * link[PER_LENGTH], reach.moves);
  link.set(MID_AREA, area, reach.moves);
}

// x^(-1/3) to 0.04 %: a first guess from the bits of x, and one step of third order.
INLINE Real inverse_cube_root(Real x) {
  constexpr int GUESS = 0x54a23000;
  const Real guess = from_bits(GUESS - truncate(to_real(bits_of(x)) * (1.0f / 3)));
  const Real error = 1.0f - (x * guess) * (guess * guess);
  return guess + (guess * error) * (1.0f / 3 + (2.0f / 9) * error);
}

template <class Where>
INLINE void find_friction(const Conduit& conduit, const Cells& link, const Reach<Where>& reach) {
  constexpr float HAZEN_WILLIAMS_POWER = 0.852f;
  constexpr float LEAST_SPEED = 1e-3f;  // m/s
  const Real inverse_root = inverse_cube_root(reach.radius);
  const Real square = inverse_root * inverse_root;
  Real drag = link[FRICTION] * (square * square);
  if (conduit.pressure_friction > 0) {
    const Real speed = at_least(magnitude(link[FLOW]) * reach.per_area, LEAST_SPEED);
    const Real pressed = conduit.pressure_friction * raised(speed, HAZEN_WILLIAMS_POWER - 1);
    drag = lesser(reach.start_fill, reach.end_fill) >= 1.0f ? pressed : drag;
  }
  if (conduit.has_losses) {
    const Real at_ends = conduit.entry_loss / reach.start.area + conduit.exit_loss / reach.end.area;
    drag += 0.5f * (at_ends * reach.middle.area + conduit.mean_loss) * link[PER_LENGTH];
  }
  link.set(DRAG, drag, reach.moves);
}

// A conduit passes no more than normal flow where its water deepens, or where it would enter faster than a wave.
template <class Where>
INLINE void find_normal_flow(const Conduit& conduit, const Cells& link, const Reach<Where>& reach) {
  const Real conveyance = reach.start.area * reach.start.radius * inverse_cube_root(reach.start.radius);
  const Real area = reach.start.area * link[FULL_AREA];
  const Real critical_square = GRAVITY * area * area * area / (reach.start.width * link[FULL_WIDTH]);
  const Mask end_wet = reach.end_fill > TRACE_DEPTH * link[PER_HEIGHT];
  const Mask deepening = all_if(conduit.normal_if_deepening) & (reach.start_fill < reach.end_fill);
  const Mask is_exempt = (reach.start_fill >= 1.0f) | reach.start_falls | reach.end_falls;
  const Real if_fast = all_if(conduit.normal_if_supercritical) & end_wet ? critical_square : splat(FAR);
  const Real normal_flow = is_exempt ? splat(FAR) : link[FULL_FLOW] * conveyance;
  link.set(NORMAL_FLOW, reach.is_dry ? splat(0) : normal_flow, reach.moves);
  link.set(NORMAL_FROM, deepening ? splat(0) : if_fast, reach.moves);
}

template <class Where>
INLINE void find_terms(const Network& network, const State& state, Reach<Where>* hand, int count) {
  const auto each = [&](auto stage) {
    NO_UNROLL
    for (int held = 0; held < count; ++held) {
      Reach<Where>& reach = hand[ON_GPU ? 0 : held];
      stage(network.conduits[reach.place], state.link(reach.place), reach);
    }
  };
  each([&](const Conduit& conduit, const Cells&, Reach<Where>& reach) { find_ends(network, conduit, state, reach); });
  each([&](const Conduit& conduit, const Cells& link, Reach<Where>& reach) {
    find_geometry(network, conduit, link, reach);
  });
  each([&](const Conduit& conduit, const Cells& link, Reach<Where>& reach) {
    find_forces(network.options, conduit, link, reach);
    find_surfaces(link, reach);
  });
  each([&](const Conduit& conduit, const Cells& link, Reach<Where>& reach) {
    find_friction(conduit, link, reach);
    find_normal_flow(conduit, link, reach);
  });
}
