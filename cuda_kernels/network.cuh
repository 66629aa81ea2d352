// A base graph with its rules, for code in which the layout varies. gpusewer/layout/tables.py packs it.
// Generated before this file: the prices, `design_flow`, `least_cover`, and the flags CROWN, PUMPS, SHARED_MANHOLES,
// PUMPS_NEED_FLOW, OPTIONAL_LINKS and MAINS. Depths are metres below the ground, to the invert.
#pragma once

#define UNLIMITED 1e30
#define DEPTH_TOLERANCE 2e-10  // m
#define HEIGHT_TOLERANCE 1e-9  // m

enum { UNBUILT = -1, STUCK = -2 };               // in place of a link's last node; STUCK would leave an outfall
enum Ending { JOINS, AT_OUTFALL, AT_STATION };  // what a gravity pipe meets at its end

struct Loads {
  double inflow;        // m³/s, before the peak factor
  double population;    // people
  double infiltration;  // m³/s, not peaked; the rates of the pumps above are carried here too
  double area;          // ha, times the runoff coefficient
};

INLINE Loads operator+(Loads a, Loads b) {
  return {a.inflow + b.inflow, a.population + b.population, a.infiltration + b.infiltration, a.area + b.area};
}

INLINE bool has_water(Loads loads) { return loads.inflow + loads.population + loads.infiltration + loads.area > 0; }

// Flags are doubles too, so that a row is one block of NumPy's float64.
struct NodeRow {
  Loads loads;
  double ground, lowest, highest, outfall_level;  // levels, m
  double may_pump;
  double outfall_cost;
  double served;  // it needs a drain even if no pipe arrives
};

struct LinkRow {
  Loads loads;
  double length;                                            // m
  double size;                                              // the locked place in its catalogue, or -1
  double lowest_up, highest_up, lowest_down, highest_down;  // locked levels, m
  double optional, rising_main;
  double mean_bulge;                  // m; see gpusewer/model/ground.py
  double sag[2], hump[2];             // m, at the table's "from" and "to" node
  double highest_ground;              // m
  double waived_cover, waived_slope;  // 0 where nothing is waived
  double max_head;                    // m
};

// The limits for one size at one flow.
struct Window {
  double least_slope, most_slope;
  double min_cover, max_cover, outfall_cover;  // m
  double hydraulic_slope;                      // the most, were there no rule on slope
};

struct MainSize {
  double diameter;    // m
  double area;        // m²
  double resistance;  // head lost in a metre, over the flow to the power 1.852
};

struct Limits {
  double max_lift, min_lift, drop_threshold, max_drop;  // m
  double min_flow;                                      // m³/s
  double main_min_velocity, main_max_velocity;          // m/s
  double all_links, has_outfall_cover;
  double fault_a_metre;  // what a metre beyond a limit adds to the one fault of a pipe that cannot be laid
};

// Where one pipe of one size may lie.
struct Room {
  double top_up, bottom_up, top_down;
  double rise_min;     // how much deeper it ends than it starts, at its least slope
  double misfit;       // 0 where the size is allowed
  double least_depth;  // at the least cover
};

struct LaidMain {
  double rate;    // m³/s
  double cost;    // of the main and its pump
  double excess;  // 0 where it keeps every limit
};

struct Network : Limits {
  int node_count, link_count, sizes, knots, main_sizes;
  const int *start, *end, *directed, *first_link, *links_at, *first_option, *options;  // option -1: be an outfall
  const double *diameters, *flows;
  const MainSize* mains;
  const NodeRow* nodes;
  const LinkRow* links;
  const Window* windows;  // [knot][size]

  INLINE_MEMBER Network(const int* ints, const double* reals) : Limits(*(const Limits*)reals) {
    node_count = ints[0];
    link_count = ints[1];
    sizes = ints[2];
    knots = ints[3];
    main_sizes = ints[4];
    start = ints + 5;
    end = start + link_count;
    directed = end + link_count;
    first_link = directed + link_count;
    links_at = first_link + node_count + 1;
    first_option = links_at + 2 * link_count;
    options = first_option + node_count + 1;
    diameters = (const double*)((const Limits*)reals + 1);
    flows = diameters + sizes;
    mains = (const MainSize*)(flows + knots);
    nodes = (const NodeRow*)(mains + main_sizes);
    links = (const LinkRow*)(nodes + node_count);
    windows = (const Window*)(links + link_count);
  }

  INLINE_MEMBER int other(int link, int node) const { return start[link] + end[link] - node; }
  INLINE_MEMBER bool is_main(int link) const { return MAINS && links[link].rising_main; }
  INLINE_MEMBER bool is_optional(int link) const { return OPTIONAL_LINKS && links[link].optional; }
  INLINE_MEMBER double offset(int size) const { return CROWN ? diameters[size] : 0; }

  // What a pipe meets at a node that has this drain.
  INLINE_MEMBER Ending ending(int drain) const { return drain < 0 ? AT_OUTFALL : is_main(drain) ? AT_STATION : JOINS; }

  INLINE_MEMBER bool may_pump(int node, Loads loads) const {
    return PUMPS && nodes[node].may_pump && (!PUMPS_NEED_FLOW || has_water(loads));
  }

  // Where a link ends, given the links that drain its two nodes.
  INLINE_MEMBER int head(int link, int start_drain, int end_drain, bool reversed) const {
    if (start_drain == link || end_drain == link) return start_drain == link ? end[link] : start[link];
    if (!all_links || is_optional(link)) return UNBUILT;
    if (start_drain < 0) return end_drain < 0 || directed[link] ? STUCK : start[link];
    return end_drain >= 0 && reversed && !directed[link] ? start[link] : end[link];
  }

  INLINE_MEMBER static double rounded_flow(double flow) { return MATH(rint)(flow * 1e12) / 1e12; }

  INLINE_MEMBER double flow(Loads loads, double reach) const {
    const double found = design_flow(loads.inflow, loads.population, loads.infiltration, loads.area, reach);
    return rounded_flow(greater(found, min_flow));
  }

  // The last tabulated flow at or below this one, short of the very last.
  INLINE_MEMBER int knot_of(double flow) const {
    int low = 0;
    for (int count = knots - 1; count > 1; count -= count / 2) low += flows[low + count / 2] <= flow ? count / 2 : 0;
    return low;
  }

  // As MainRules.pump_rate in gpusewer/model/problem.py.
  INLINE_MEMBER double pump_rate(int link, double inflow) const {
    int size = 0;
    while (size < main_sizes - 1 && mains[size].area * main_max_velocity < inflow) ++size;
    if (links[link].size >= 0) size = (int)links[link].size;
    return rounded_flow(greater(inflow, main_min_velocity * mains[size].area));
  }

  // The cheapest size, as in gpusewer/stations.py. `sump` is -UNLIMITED where no sewer arrives.
  INLINE_MEMBER LaidMain lay_main(int link, Loads loads, double reach, double sump, bool at_outfall) const {
    const double VELOCITY_TOLERANCE = 1e-9;
    const double FLOW_POWER = 1.852;
    const LinkRow& own = links[link];
    const double rate = pump_rate(link, flow(loads, reach));
    const double friction = own.length * power(rate, FLOW_POWER);
    const double outfall_level = at_outfall ? nodes[end[link]].outfall_level : -UNLIMITED;
    LaidMain best = {rate, 0, UNLIMITED};
    for (int size = 0; size < main_sizes; ++size) {
      const MainSize& main = mains[size];
      const double velocity = rate / main.area;
      if (velocity < main_min_velocity * (1 - VELOCITY_TOLERANCE)) break;
      if (velocity > main_max_velocity * (1 + VELOCITY_TOLERANCE) || (own.size >= 0 && size != own.size)) continue;
      const double cover = least_cover(main.diameter, rate);
      const double depth = cover + main.diameter;
      const double summit = greater(own.highest_ground - cover, outfall_level);
      const double sump_level = nodes[start[link]].ground - (sump > -UNLIMITED ? sump : depth);
      const double head = greater(summit - sump_level + friction * main.resistance, 0.0);
      const double excess = head > own.max_head + HEIGHT_TOLERANCE ? head - own.max_head : 0;
      const double pipe = own.length * main_price(main.diameter, rate, own.length, priced(depth));
      const double cost = pipe + pump_price(0, rate, 0, priced(head));
      if (excess < best.excess || (excess == best.excess && cost < best.cost)) best = {rate, cost, excess};
    }
    // A main that no size fits, or that is dry, counts as one metre of violation.
    best.excess = (best.excess == UNLIMITED ? 1 : best.excess) + !has_water(loads);
    return best;
  }
};

// One link in one direction with its flow: the same limits as gpusewer/corridor.py, from tabulated windows.
struct Reach {
  const Network& net;
  const LinkRow& own;
  const Window* below;
  int knot;
  int up_side;   // 0 if it runs as in the table, else 1
  double share;  // of the way from `below` to the next tabulated flow
  double length, ground_fall, top_up, bottom_up, top_down, bottom_down, outfall_depth;
  bool exact_cover;

  INLINE_MEMBER Reach(const Network& net, int link, int head, bool cut, Ending ending, Loads loads, double flow)
      : net(net), own(net.links[link]) {
    knot = net.knot_of(flow);
    below = net.windows + (Index)knot * net.sizes;
    share = clamp((flow - net.flows[knot]) / (net.flows[knot + 1] - net.flows[knot]), 0.0, 1.0);
    const NodeRow& up = net.nodes[net.other(link, head)];
    const NodeRow& down = net.nodes[head];
    up_side = head == net.start[link];
    length = own.length;
    ground_fall = up.ground - down.ground;
    top_up = up.ground - lesser(own.highest_up, cut ? UNLIMITED : up.highest);
    bottom_up = up.ground - greater(own.lowest_up, up.lowest);
    top_down = down.ground - lesser(own.highest_down, ending == JOINS ? UNLIMITED : down.highest);
    outfall_depth = ending == AT_OUTFALL ? down.ground - down.outfall_level : UNLIMITED;
    const double lift_out = ending == AT_OUTFALL && net.may_pump(head, loads) ? net.max_lift : 0;
    bottom_down = lesser(down.ground - greater(own.lowest_down, down.lowest), outfall_depth + lift_out);
    exact_cover = ending == AT_OUTFALL && net.has_outfall_cover;
  }

  INLINE_MEMBER double between(double a, double b) const { return a + share * (b - a); }

  INLINE_MEMBER Room room(int size) const {
    const Window& a = below[size];
    const Window& b = below[net.sizes + size];
    const double waived_slope = lesser(between(a.hydraulic_slope, b.hydraulic_slope), own.waived_slope);
    const double least_fall = between(a.least_slope, b.least_slope) * length;
    const double most_fall = greater(between(a.most_slope, b.most_slope), waived_slope) * length;
    const double top = between(a.min_cover, b.min_cover) + net.diameters[size];
    const double bottom = greater(between(a.max_cover, b.max_cover), own.waived_cover) + net.diameters[size];
    double shallowest_end = greater(top + own.sag[1 - up_side], top_down);
    double deepest_end = lesser(bottom - own.hump[1 - up_side], bottom_down);
    if (exact_cover) {
      const double depth = between(a.outfall_cover, b.outfall_cover) + net.diameters[size];
      shallowest_end = greater(shallowest_end, depth);
      deepest_end = lesser(deepest_end, depth);
    }
    Room room;
    room.least_depth = top + own.sag[1 - up_side];
    room.rise_min = lesser(lesser(least_fall, most_fall) - ground_fall, 1e4);
    room.top_up = greater(greater(top + own.sag[up_side], top_up), shallowest_end - (most_fall - ground_fall));
    room.top_down = greater(shallowest_end, room.top_up + room.rise_min);
    room.bottom_up = lesser(lesser(bottom - own.hump[up_side], bottom_up), deepest_end - room.rise_min);
    const double too_deep = greater(room.top_up - room.bottom_up, room.top_down - deepest_end);
    const double slope_misfit = least_fall > most_fall + DEPTH_TOLERANCE ? 2 - most_fall / least_fall : 0;
    const double depth_misfit = too_deep > DEPTH_TOLERANCE ? too_deep + 1e-3 : 0;
    room.misfit = slope_misfit + depth_misfit + (own.size >= 0 && size != own.size);
    return room;
  }

  INLINE_MEMBER double price(int size, double flow, double up, double down) const {
    return length * pipe_price(net.diameters[size], flow, length, priced((up + down) / 2 + own.mean_bulge));
  }
};
