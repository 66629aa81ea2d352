// Kernel: steps of dynamic-wave routing, for a storm through many candidates of one network.
// A group is a pack of candidates. On a GPU each thread routes one of them; on a CPU each lane does. Each candidate has
// its own clock and its own length of step. gpusewer/storm/twin is the same in NumPy.
#include "shared/storm/conduits.cuh"
#include "shared/storm/structures.cuh"
#include "shared/team.cuh"

struct RouteArguments {
  Network network;
  Storm storm;
  float* nodes;  // [pack][node][cell][candidate]
  float* links;  // [pack][link][cell][candidate]
  float* runs;   // [pack][cell][candidate]
};

constexpr float LEAST_STEP = 1e-3f;  // s

// Where the candidates are in the storm's series. They are seldom more than a few samples apart.
struct Moment {
  int first_sample;  // of any of them
  int samples;
  Int place;  // from the first
  Real share;

  MEMBER Real read(const Storm& storm, int row) const {
    const float* series = storm.series + (Index)row * storm.stride + first_sample;
    const Real before = lookup(series, samples, place);
    return before + share * (lookup(series + 1, samples, place) - before);
  }
};

INLINE Moment moment_of(const Storm& storm, const Cells& run) {
  const Int sample = clamp(truncate(run[SAMPLE]), splat_int(0), splat_int(storm.last_sample));
  int first = storm.last_sample;
  int last = 0;
  for (int lane = 0; lane < LANES; ++lane) {
    first = lesser(first, in_lane(sample, lane));
    last = greater(last, in_lane(sample, lane));
  }
  return {first, last - first + 1, sample - first, run[PAST_SAMPLE] / storm.interval};
}

INLINE Real time_left(const Storm& storm, const Cells& run) {
  return (float(storm.last_sample) - run[SAMPLE]) * storm.interval - run[PAST_SAMPLE];
}

// Loads are those at the start of the step, and stages those at its end. Gives the sum of the loads.
INLINE Real begin_step(const Network& network, const Storm& storm, const State& state, const Round& round) {
  const Moment start = moment_of(storm, state.run);
  Real all_loads = splat(0);
  for (int place = 0; place < network.node_count; ++place) {
    if (network.nodes[place].load >= 0) {
      state.node(place)[LOAD] = start.read(storm, network.nodes[place].load);
      all_loads += state.node(place)[LOAD];
    }
  }
  const Real past = state.run[PAST_SAMPLE] + round.step;
  const Real whole_samples = round_down(past / storm.interval);
  state.run.set(SAMPLE, state.run[SAMPLE] + whole_samples, round.live);
  state.run.set(PAST_SAMPLE, past - whole_samples * storm.interval, round.live);
  const Moment end = moment_of(storm, state.run);
  for (int place = network.inner_count; place < network.node_count; ++place) {
    if (network.nodes[place].stage >= 0) {
      state.node(place)[STAGE] = end.read(storm, network.nodes[place].stage);
    }
  }
  switch_pumps(network, state);
  return all_loads;
}

// Each round takes the flows from the heads, and then the heads from the flows, until the heads stand still.
INLINE void iterate(const Network& network, const State& state, Round round, bool is_first_step) {
  for (; round.number < network.options.most_rounds && any_lane(round.live); ++round.number) {
    if (round.number < FULL_ROUNDS) {
      route_every_conduit(network, state, round, round.number > 0 || is_first_step);
    } else {
      route_unsettled_conduits(network, state, round);
    }
    route_structures(network, state, round);
    const Mask unsettled = route_nodes(network, state, round);
    round.live = round.number == 0 ? round.live : round.live & unsettled;
  }
}

// A candidate that has finished is carried along by its pack, so all that is read from it later is set only while it
// is live.
// Gives the most times a second that a wave passes through any conduit.
INLINE Real finish_links(const Network& network, const State& state, Mask live) {
  constexpr float LEAST_FROUDE = 0.01f;
  Real pace = splat(0);
  for (int place = 0; place < network.conduit_count + network.structure_count; ++place) {
    const Cells link = state.link(place);
    const Real flow = magnitude(link[FLOW]);
    link.set(PEAK_FLOW, greater(link[PEAK_FLOW], flow), live);
    link.set(LAST_AREA, link[MEAN_AREA], live);
    link[OLD_FLOW] = link[FLOW];
    link[OLD_MID_AREA] = link[MID_AREA];
    link[SWELLING] = splat(0);
    const Real crossings = flow * (1.0f + link[FROUDE]) * link[PER_LENGTH] / (link[FROUDE] * link[MEAN_AREA]);
    pace = greater((link[FROUDE] > LEAST_FROUDE) & (flow > TRACE_FLOW) ? crossings : splat(0), pace);
  }
  return pace;
}

struct NodeTotals {
  Real lost_flow;     // m³/s, by flooding
  Real fastest_rise;  // of a free surface in this step, as a share of the crown's height
  Mask is_rising;
};

INLINE NodeTotals finish_inner_nodes(const Network& network, const State& state, const Round& round) {
  constexpr float NOTABLE_RISE = 1e-4f;  // m
  NodeTotals totals = {splat(0), splat(0), all_if(false)};
  for (int place = 0; place < network.inner_count; ++place) {
    const Cells cells = state.node(place);
    const Real depth = cells[DEPTH];
    const Mask floods = round.live & (cells[OVERFLOW] >= TRACE_FLOW);
    const Real overflow = floods ? cells[OVERFLOW] : splat(0);
    const Mask is_free = (depth > TRACE_DEPTH) & (depth + TRACE_DEPTH < cells[CROWN]);
    const Real rise = is_free ? magnitude(depth - cells[OLD_DEPTH]) * cells[PER_CROWN] : splat(0);
    totals.fastest_rise = greater(rise, totals.fastest_rise);
    totals.is_rising |= floods | (depth > cells[PEAK_DEPTH] + NOTABLE_RISE);
    if (network.nodes[place].ponds) {
      totals.lost_flow += cells[POND] > 0.0f ? splat(0) : overflow;
      cells.set(OLD_POND, cells[POND], round.live);
    } else {
      totals.lost_flow += overflow;
    }
    cells[FLOOD_VOLUME] += overflow * round.step;
    cells.set(PEAK_DEPTH, greater(cells[PEAK_DEPTH], depth), round.live);
    cells.set(OLD_DEPTH, depth, round.live);
    cells[OLD_NET_FLOW] = cells[NET_FLOW];
  }
  return totals;
}

// The Courant condition, and a limit on how far any free surface moves in one step.
INLINE Real next_step(const Options& options, Real step, Real pace, Real fastest_rise) {
  constexpr float MOST_RISE = 0.25f;
  if (options.courant_share == 0) {
    return splat(options.longest_step);
  }
  const Real allowed =
      lesser(options.courant_share / at_least(pace, 1 / FAR), MOST_RISE * step / at_least(fastest_rise, 1 / FAR));
  return clamp(allowed, splat(options.shortest_step), splat(options.longest_step));
}

INLINE void finish_step(const Network& network, const Storm& storm, const State& state, const Round& round,
                        Real loads) {
  const Real pace = finish_links(network, state, round.live);
  const NodeTotals totals = finish_inner_nodes(network, state, round);
  Real inflow = loads;
  Real net_flow = loads - totals.lost_flow;
  for (int place = network.inner_count; place < network.node_count; ++place) {
    const Cells outfall = state.node(place);
    outfall[PEAK_DEPTH] = greater(outfall[PEAK_DEPTH], outfall[DEPTH]);
    outfall[PEAK_OUTFLOW] = greater(outfall[PEAK_OUTFLOW], outfall[NET_FLOW]);
    inflow += at_least(-outfall[NET_FLOW], 0);
    net_flow -= outfall[NET_FLOW];
  }
  const Cells run = state.run;
  run.set(VOLUME_IN, run[VOLUME_IN] + inflow * round.step, round.live);
  run.set(VOLUME_KEPT, run[VOLUME_KEPT] + net_flow * round.step, round.live);
  run.set(LAST_RISE, run[SAMPLE] * storm.interval + run[PAST_SAMPLE], round.live & totals.is_rising);
  run[NEXT_STEP] = next_step(network.options, round.step, pace, totals.fastest_rise);
}

INLINE void route(const Team& team, const Launch& launch, const RouteArguments& given) {
  const Network& network = given.network;
  const Index pack = team.group;
  const Index link_count = network.conduit_count + network.structure_count;
  for (const int candidate : team.share(PACK, LANES)) {
    const State state = {given.nodes + pack * network.node_count * NODE_CELLS * PACK + candidate,
                         given.links + pack * link_count * LINK_CELLS * PACK + candidate,
                         {given.runs + pack * RUN_CELLS * PACK + candidate}};
    for (int taken = 0; taken < launch.steps; ++taken) {
      const Real left = time_left(given.storm, state.run);
      const Real step = lesser(state.run[NEXT_STEP], at_least(left, LEAST_STEP));
      const Round first_round = {step, 1.0f / step, left >= LEAST_STEP, 0};
      if (!any_lane(first_round.live)) {
        break;
      }
      const Real loads = begin_step(network, given.storm, state, first_round);
      iterate(network, state, first_round, launch.first_step + taken == 0);
      finish_step(network, given.storm, state, first_round, loads);
    }
  }
}

KERNEL(route, RouteArguments)
