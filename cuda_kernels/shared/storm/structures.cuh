// Weirs, orifices and pumps (SWMM Reference Manual, volume II, chapter 6).
#pragma once
#include "shared/storm/nodes.cuh"

constexpr float NOTCH_POWER = 2.5f;

struct Passage {
  Real flow;      // m³/s
  Real response;  // m²/s
  Real surface;   // m²
};

// The water on both sides of an opening, in m above its sill.
struct Waters {
  Real high;
  Real low;
  Mask forward;
};

// Villemonte's share of the free flow that a drowned weir passes.
INLINE Real undrowned_share(const Waters& waters, float head_power) {
  constexpr float VILLEMONTE_POWER = 0.385f;
  return raised(1.0f - raised(waters.low / waters.high, head_power), VILLEMONTE_POWER);
}

// The metres of head that a flap gate takes, by ARMCO's formula.
INLINE Real gate_loss(Real velocity, Real head) {
  constexpr float EASING = 2.083f;  // 1.15 in feet
  return (4 / GRAVITY) * velocity * velocity * exponential(-EASING * velocity / root(head));
}

INLINE Real weir_area(const Opening& weir, Real head) { return (weir.width + weir.side_slope * head) * head; }

INLINE Real crest_flow(const Opening& weir, const WeirLaw& law, Real head) {
  return law.coefficient * raised(weir.width - weir.contraction * head, law.crest_power) * raised(head, law.head_power);
}

INLINE Passage over_weir(const Opening& weir, const WeirLaw& law, const Waters& waters) {
  Real head = at_most(waters.high, weir.height);
  if (weir.has_flap_gate) {
    const Real free_flow = crest_flow(weir, law, head) + weir.notch_coefficient * raised(head, NOTCH_POWER);
    head = at_least(head - gate_loss(free_flow / weir_area(weir, head), head), 0);
  }
  const Real crest = crest_flow(weir, law, head);
  const Real notch = weir.notch_coefficient * raised(head, NOTCH_POWER);
  const Real flow =
      crest * undrowned_share(waters, law.submergence_power) + notch * undrowned_share(waters, NOTCH_POWER);
  return {flow, (law.head_power * crest + NOTCH_POWER * notch) / at_least(head, TRACE_DEPTH), splat(0)};
}

INLINE Real head_on_full_opening(const Opening& opening, const Waters& waters) {
  return waters.high - at_least(waters.low, 0.5f * opening.height);
}

INLINE Passage as_orifice(const Opening& opening, Real head) {
  const Real flow = opening.orifice_coefficient * root(at_least(head, 0));
  return {flow, 0.5f * flow / at_least(head, TRACE_DEPTH), splat(0)};
}

INLINE Passage either(Mask first, const Passage& one, const Passage& other) {
  return {first ? one.flow : other.flow, first ? one.response : other.response, first ? one.surface : other.surface};
}

INLINE Passage through_weir(const Opening& weir, const Waters& waters) {
  const Passage forward = over_weir(weir, weir.forward, waters);
  const bool same_both_ways = weir.forward.head_power == weir.back.head_power;
  const Passage open = same_both_ways ? forward : either(waters.forward, forward, over_weir(weir, weir.back, waters));
  Real head = head_on_full_opening(weir, waters);
  if (weir.has_flap_gate) {
    head -= gate_loss(as_orifice(weir, head).flow / weir.area, splat(weir.height));
  }
  const Mask is_full = all_if(weir.can_surcharge) & (waters.high >= weir.height);
  return either(waters.high > TRACE_DEPTH, either(is_full, as_orifice(weir, head), open), Passage{});
}

INLINE Passage under_head(const Opening& orifice, Real head, Mask as_weir) {
  const Real share = at_least(head, 0) / orifice.weir_head;
  const Real flow = orifice.weir_flow * share * root(share);
  const Passage weir = {flow, 1.5f * flow / at_least(head, TRACE_DEPTH), splat(0)};
  return either(as_weir, weir, as_orifice(orifice, head));
}

INLINE Passage through_orifice(const Opening& orifice, bool in_the_floor, const Waters& waters) {
  const Real on_floor = waters.high - at_least(waters.low, 0);
  const Real on_side = waters.high < orifice.height ? waters.high : head_on_full_opening(orifice, waters);
  const Real head = in_the_floor ? on_floor : on_side;
  const Mask as_weir = (in_the_floor ? head : waters.high) < orifice.weir_head;
  Passage passage = under_head(orifice, head, as_weir);
  if (orifice.has_flap_gate) {
    passage = under_head(orifice, head - gate_loss(passage.flow / orifice.area, head), as_weir);
  }
  passage.flow *= as_weir ? undrowned_share(waters, 1.5f) : splat(1);
  const Real fill = clamp(waters.high / orifice.height, splat(TRACE_DEPTH), splat(1));
  const Real width = orifice.is_round ? in_circle(fill).width * orifice.height : splat(orifice.width);
  const Real side_surface = fill < 1.0f ? width * orifice.surface_length : splat(0);
  passage.surface = in_the_floor ? splat(orifice.area) : side_surface;
  return either(head > TRACE_DEPTH, passage, Passage{});
}

RARE void route_opening(const Network& network, const Structure& structure, const State& state, const Cells& link,
                        const Round& round, Mask moves) {
  const Opening& opening = structure.opening;
  const Real start_depth = state.node(structure.start)[DEPTH];
  const Real end_depth = state.node(structure.end)[DEPTH];
  const Real at_start = start_depth - opening.sill;
  const Real at_end = end_depth - structure.fall - opening.sill;
  const Waters waters = {greater(at_start, at_end), lesser(at_start, at_end), at_start >= at_end};
  const Passage unhindered = structure.kind == WEIR
                                 ? through_weir(opening, waters)
                                 : through_orifice(opening, structure.kind == BOTTOM_ORIFICE, waters);
  const Mask passes = waters.forward ? all_if(opening.passes_forward) : all_if(opening.passes_back);
  const Passage passage = either(passes, unhindered, Passage{});
  const Mask falls = waters.low < 0.0f;
  const Mask start_has_none = all_if(network.nodes[structure.start].kind == STORAGE) | (falls & !waters.forward);
  const Mask end_has_none = all_if(network.nodes[structure.end].kind == STORAGE) | (falls & waters.forward);
  link.set(FLOW, relaxed(waters.forward ? passage.flow : -passage.flow, link[FLOW], round), moves);
  link.set(RESPONSE, passage.response, moves);
  link.set(START_SURFACE, start_has_none ? splat(0) : 0.5f * passage.surface, moves);
  link.set(END_SURFACE, end_has_none ? splat(0) : 0.5f * passage.surface, moves);
}

INLINE Real stored_volume(const Network& network, int place, const Cells& cells, Real depth) {
  return on_curve(network, network.nodes[place].surface, depth).integral + cells[TANK_SURFACE] * depth;
}

// A pump cannot take more than its well has.
INLINE Real within_supply(const Network& network, int place, const Cells& well, const Balance& sum, Real flow,
                          Real step) {
  const Real from_storage = lesser(flow, sum.inflow + stored_volume(network, place, well, well[OLD_DEPTH]) / step);
  const Real gain = 0.5f * (well[OLD_NET_FLOW] + sum.net_flow - flow) * step;
  const Mask runs_dry = (well[OLD_DEPTH] * sum.surface + gain <= 0.0f) & (flow > 0.0f);
  const Mask stores = all_if(network.nodes[place].kind == STORAGE) | (well[TANK_SURFACE] > 0.0f);
  return stores ? from_storage : (runs_dry ? sum.inflow : flow);
}

RARE void route_pump(const Network& network, const Structure& structure, const State& state, int link_place,
                     const Round& round, Mask moves) {
  const Cells link = state.link(link_place);
  const Cells well = state.node(structure.start);
  const Balance sum = balance_of(network, state, structure.start, link_place);
  Real flow = sum.inflow + at_least(well[OVERFLOW], 0);
  Real response = splat(0);
  if (structure.kind != IDEAL_PUMP) {
    Real measure = well[DEPTH];
    if (structure.kind == VOLUME_PUMP) {
      measure = stored_volume(network, structure.start, well, well[DEPTH]);
    } else if (structure.kind == HEAD_PUMP) {
      measure = at_least(state.node(structure.end)[DEPTH] - well[DEPTH] - structure.fall, 0);
    }
    const OnCurve duty = on_curve(network, structure.pump.curve, measure);
    flow = within_supply(network, structure.start, well, sum, at_least(duty.value, 0), round.step);
    response = structure.kind == HEAD_PUMP ? -duty.slope : duty.slope;
  }
  link.set(FLOW, flow * link[RUNNING], moves);
  link.set(RESPONSE, response * link[RUNNING], moves);
}

INLINE void route_structures(const Network& network, const State& state, const Round& round) {
  for (int place = 0; place < network.structure_count; ++place) {
    const Structure& structure = network.structures[place];
    const int link_place = network.conduit_count + place;
    const Mask moves =
        round.number < FULL_ROUNDS ? all_if(true) : round.moves(state.node(structure.start), state.node(structure.end));
    if (!any_lane(moves)) {
      continue;
    }
    if (structure.kind < IDEAL_PUMP) {
      route_opening(network, structure, state, state.link(link_place), round, moves);
    } else {
      route_pump(network, structure, state, link_place, round, moves);
    }
  }
}

// Once a step, by the depths in their wells.
INLINE void switch_pumps(const Network& network, const State& state) {
  for (int place = 0; place < network.structure_count; ++place) {
    const Structure& structure = network.structures[place];
    const Cells link = state.link(network.conduit_count + place);
    const Real depth = state.node(structure.start)[DEPTH];
    link.set(RUNNING, splat(0), depth < structure.pump.off_depth);
    link.set(RUNNING, splat(1), all_if(structure.pump.on_depth > 0) & (depth > structure.pump.on_depth));
  }
}
