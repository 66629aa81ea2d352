// The flow in each conduit, from the heads at its ends and the terms of its momentum equation.
// EPA's engine works those terms out anew in every round. Here that is done once a step, in the second round, and
// after that only where the water in a conduit has changed notably.
#pragma once
#include "shared/storm/terms.cuh"

constexpr int CONDUITS_IN_HAND = ON_GPU ? 1 : 16;
constexpr float NOTABLE_FILL = 0.002f;  // at both ends together

struct EndDepths {
  Real start;  // m
  Real end;
};

INLINE EndDepths end_depths(const Conduit& conduit, const State& state) {
  return {at_least(state.node(conduit.start)[DEPTH] - conduit.start_offset, TRACE_DEPTH),
          at_least(state.node(conduit.end)[DEPTH] - conduit.end_offset, TRACE_DEPTH)};
}

INLINE Mask has_changed(const Conduit& conduit, const State& state, const Cells& link) {
  const EndDepths depths = end_depths(conduit, state);
  const Real at_start = magnitude(lesser(depths.start, link[VARYING_DEPTH]) - link[SEEN_START]);
  const Real at_end = magnitude(lesser(depths.end, link[VARYING_DEPTH]) - link[SEEN_END]);
  const Mask is_dry = link[NORMAL_FLOW] == 0.0f;  // and may be reached by water from far below its start
  return is_dry | ((at_start + at_end) * link[PER_HEIGHT] > NOTABLE_FILL);
}

template <class Where>
INLINE void find_flow(const Conduit& conduit, const State& state, const Cells& link, const Round& round, Where moves) {
  EndDepths depths = end_depths(conduit, state);
  if (conduit.has_offsets) {
    depths.start = link[START_BRINK] > 0.0f ? link[START_BRINK] : depths.start;
    depths.end = link[END_BRINK] > 0.0f ? link[END_BRINK] : depths.end;
  }
  const Real velocity = clamp(link[FLOW] * link[PER_AREA], splat(-TOP_VELOCITY), splat(TOP_VELOCITY));
  const Real inertia = velocity * (link[SWELLING] + round.step * velocity * link[SPREADING]);
  const Real push = round.step * link[PUSH];
  const Real kept = 1.0f / (1.0f + round.step * link[DRAG] * magnitude(velocity));
  Real flow = (link[OLD_FLOW] + push * (depths.start - depths.end + conduit.fall) + inertia) * kept;
  flow = flow * flow >= link[NORMAL_FROM] ? lesser(flow, link[NORMAL_FLOW]) : flow;
  flow = relaxed(flow, link[FLOW], round);

  // Nothing leaves a dry node, or passes a flap gate.
  const Real most = state.node(conduit.start)[DEPTH] > TRACE_DEPTH ? splat(FAR) : splat(TRACE_FLOW);
  const Real least = state.node(conduit.end)[DEPTH] > TRACE_DEPTH ? splat(-FAR) : splat(-TRACE_FLOW);
  flow = clamp(flow, at_least(least, conduit.least_flow), at_most(most, conduit.most_flow));
  link.set(FLOW, link[NORMAL_FLOW] > 0.0f ? flow : splat(0), moves);
  link.set(RESPONSE, push * kept, moves);
}

INLINE void route_every_conduit(const Network& network, const State& state, const Round& round, bool with_terms) {
  Reach<Everywhere> hand[CONDUITS_IN_HAND];
  for (int first = 0; first < network.conduit_count; first += CONDUITS_IN_HAND) {
    const int count = lesser(CONDUITS_IN_HAND, network.conduit_count - first);
    if (with_terms) {
      for (int held = 0; held < count; ++held) {
        hand[held].place = first + held;
      }
      find_terms(network, state, hand, count);
    }
    for (int place = first; place < first + count; ++place) {
      find_flow(network.conduits[place], state, state.link(place), round, Everywhere{});
    }
  }
}

// Those that need work are gathered without a branch, since a CPU could not foresee it.
INLINE void route_unsettled_conduits(const Network& network, const State& state, const Round& round) {
  struct Moving {
    Mask where;
    int place;
  };
  Moving moving[CONDUITS_IN_HAND];
  Reach<Mask> changed[CONDUITS_IN_HAND];
  for (int next = 0; next < network.conduit_count;) {
    int moving_count = 0;
    for (; moving_count < CONDUITS_IN_HAND && next < network.conduit_count; ++next) {
      const Conduit& conduit = network.conduits[next];
      const Mask moves = round.moves(state.node(conduit.start), state.node(conduit.end));
      moving[ON_GPU ? 0 : moving_count].where = moves;
      moving[ON_GPU ? 0 : moving_count].place = next;
      moving_count += any_lane(moves);
    }
    int changed_count = 0;
    for (int held = 0; held < moving_count; ++held) {
      const Moving& each = moving[ON_GPU ? 0 : held];
      const Mask is_due = each.where & has_changed(network.conduits[each.place], state, state.link(each.place));
      changed[ON_GPU ? 0 : changed_count].place = each.place;
      changed[ON_GPU ? 0 : changed_count].moves = is_due;
      changed_count += any_lane(is_due);
    }
    find_terms(network, state, changed, changed_count);
    for (int held = 0; held < moving_count; ++held) {
      const Moving& each = moving[ON_GPU ? 0 : held];
      const Conduit& conduit = network.conduits[each.place];
      find_flow(conduit, state, state.link(each.place), round, each.where);
    }
  }
}
