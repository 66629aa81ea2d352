// Continuity at each node, with surcharge, flooding and ponding, and the depths at the outfalls
// (SWMM Reference Manual, volume II, chapter 3).
#pragma once
#include "shared/storm/sections.cuh"

constexpr int ALL_LINKS = -1;

// What a node's links and its own storage add up to.
struct Balance {
  Real net_flow;  // m³/s
  Real inflow;    // m³/s
  Real surface;   // m²
  Real response;  // m²/s
};

// Only the links before `links` count.
INLINE Balance balance_of(const Network& network, const State& state, int place, int links) {
  const Node& node = network.nodes[place];
  const Cells cells = state.node(place);
  Balance sum = {cells[LOAD], at_least(cells[LOAD], 0), cells[TANK_SURFACE], splat(0)};
  if (node.kind == STORAGE) {
    sum.surface += on_curve(network, node.surface, cells[DEPTH]).value;
  } else if (node.ponds) {
    sum.surface += cells[DEPTH] > node.rim ? cells[POND_SURFACE] : splat(0);
  }
  NO_UNROLL
  for (int at = node.first_end; at < node.first_end + node.end_count; ++at) {
    const LinkEnd& end = network.ends[at];
    if (links != ALL_LINKS && end.link >= links) {
      break;
    }
    const Cells link = state.link(end.link);
    sum.net_flow += end.inward * link[FLOW];
    sum.inflow += at_least(end.inward * link[FLOW], 0);
    sum.surface += link[end.surface_cell];
    sum.response += link[RESPONSE];
  }
  return sum;
}

// With no free surface, the head moves so as to bring the net flow to nothing. Just above the crown it still moves
// partly as the last free surface would let it.
INLINE Real surcharged_depth(const Node& node, const Cells& cells, const Balance& sum, const Round& round) {
  constexpr float TRANSITION = 0.25f;  // of the crown's height
  constexpr float FADING = 15.0f;
  const Real excess = cells[DEPTH] * cells[PER_CROWN] - 1.0f;
  const Real open_share = excess < TRANSITION ? exponential(-FADING * excess) : splat(0);
  const Real response = sum.response + open_share * (cells[OPEN_SURFACE] * round.per_step - sum.response);
  const Real change = response == 0.0f ? splat(0) : node.head_damping * sum.net_flow / response;
  const Real depth = cells[DEPTH] + change;
  return depth < cells[CROWN] ? cells[CROWN] - TRACE_DEPTH : depth;
}

// Gives where its depth has not settled.
template <class Where>
INLINE Mask route_node(const Network& network, const State& state, int place, const Round& round, Where moves) {
  const Node& node = network.nodes[place];
  const Cells cells = state.node(place);
  const Balance sum = balance_of(network, state, place, ALL_LINKS);
  const Real last = cells[DEPTH];
  const Real surface = at_least(sum.surface, network.options.least_surface);
  const Real mean_flow = 0.5f * (cells[OLD_NET_FLOW] + sum.net_flow);
  Real depth = cells[OLD_DEPTH] + mean_flow * round.step / surface;
  if (round.number > 0) {
    depth = last + RELAXATION * (depth - last);
  }
  const Mask can_pond = node.ponds ? cells[POND_SURFACE] > 0.0f : all_if(false);
  const Mask is_ponded = can_pond & (last > node.rim);
  const Mask has_no_surface = last > cells[SURCHARGE_DEPTH];
  const Mask is_surcharged = has_no_surface & !is_ponded;
  if (any_lane(is_surcharged)) {
    depth = is_surcharged ? surcharged_depth(node, cells, sum, round) : depth;
  }
  cells.set(OPEN_SURFACE, is_surcharged | is_ponded ? cells[OPEN_SURFACE] : surface, moves);

  Real overflow = depth > node.sealed_depth ? mean_flow : splat(0);
  const Real contained = at_most(depth, node.sealed_depth);
  if (node.ponds) {
    // Water passes the rim of a pond in a round of its own, either way.
    depth = is_ponded & (depth < node.rim) ? splat(node.rim - TRACE_DEPTH) : depth;
    depth = is_surcharged & (depth > node.rim) ? splat(node.rim + TRACE_DEPTH) : depth;
    const Real pond = depth > node.rim ? at_least(cells[OLD_POND] + mean_flow * round.step, 0) : splat(0);
    cells.set(POND, can_pond ? pond : splat(0), moves);
    overflow = can_pond ? (pond - cells[OLD_POND]) * round.per_step : overflow;
  }
  depth = greater(splat(0), can_pond ? depth : contained);
  cells.set(DEPTH, depth, moves);
  const Mask unsettled = magnitude(cells[DEPTH] - last) > network.options.head_tolerance;
  cells.set(NET_FLOW, sum.net_flow, moves);
  cells.set(OVERFLOW, overflow, moves);
  cells[UNSETTLED] = unsettled ? splat(1) : splat(0);
  return unsettled;
}

// An outfall has at most one link.
INLINE void route_outfall(const Network& network, const State& state, int place, const Round& round) {
  const Node& node = network.nodes[place];
  const Cells cells = state.node(place);
  const int link = node.end_count ? network.ends[node.first_end].link : network.conduit_count;
  Real brink = splat(0);
  float offset = 0;
  if (link < network.conduit_count) {
    const Conduit& conduit = network.conduits[link];
    const FreeFills free = free_fills(network.sections[conduit.section], state.link(link));
    brink = (node.kind == NORMAL_OUTFALL ? free.normal : free.lower) * state.link(link)[HEIGHT];
    offset = conduit.end == place ? conduit.end_offset : conduit.start_offset;
  }
  Real depth = offset > 0 ? splat(0) : brink;
  if (node.kind == STAGE_OUTFALL) {
    const Real stage = cells[STAGE];
    depth = stage < offset ? stage : greater(stage, offset + brink);
  }
  cells.set(DEPTH, depth, round.live);
  cells.set(NET_FLOW, balance_of(network, state, place, ALL_LINKS).net_flow, round.live);
  cells[UNSETTLED] = splat(1);
}

// Gives where any node has not settled.
INLINE Mask route_nodes(const Network& network, const State& state, const Round& round) {
  for (int place = network.inner_count; place < network.node_count; ++place) {
    route_outfall(network, state, place, round);
  }
  Mask unsettled = all_if(false);
  for (int place = 0; place < network.inner_count; ++place) {
    if (round.number < FULL_ROUNDS) {
      unsettled |= route_node(network, state, place, round, Everywhere{});
    } else {
      unsettled |= route_node(network, state, place, round, round.live);
    }
  }
  return unsettled;
}
