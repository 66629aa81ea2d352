// A base graph with its rules, for code in which the layout varies. gpusewer/layout/tables.py fills it.
// Before this file come `Number` (float or double), the prices, `design_flow`, `least_cover` and the flags CROWN,
// PUMPS, SHARED_MANHOLES, PUMPS_NEED_FLOW, OPTIONAL_LINKS and MAINS. The tables hold depths and no levels, which
// float32 would round too coarsely.
#pragma once
#include "shared/physics/formula_prices.cuh"

constexpr Number UNLIMITED = FAR;
constexpr Number DEPTH_TOLERANCE = Tolerance<Number>::DEPTH;
constexpr Number HEIGHT_TOLERANCE = Tolerance<Number>::HEIGHT;
constexpr bool IN_DOUBLES = sizeof(Number) == sizeof(double);

// In place of a link's last node.
constexpr int UNBUILT = -1;
constexpr int STUCK = -2;  // it would have to leave an outfall

constexpr int NO_DRAIN = -1;  // in place of a node's draining link: it is an outfall
constexpr int ANY_SIZE = -1;

// What a gravity pipe meets at its end.
enum Ending {
  JOINS,
  AT_OUTFALL,
  AT_STATION,
};

struct Loads {
  Number inflow;        // m³/s, before the peak factor
  Number population;    // people
  Number infiltration;  // m³/s, not peaked; the rates of the pumps above are carried here too
  Number area;          // ha, times the runoff coefficient
};

INLINE Loads operator+(Loads a, Loads b) {
  return {a.inflow + b.inflow, a.population + b.population, a.infiltration + b.infiltration, a.area + b.area};
}

INLINE bool has_water(Loads loads) { return loads.inflow + loads.population + loads.infiltration + loads.area > 0; }

struct NodeRow {
  Loads loads;
  Number ground;         // m, a level; only to tell which way is downhill
  Number least_depth;    // m, of the pipe that drains it
  Number most_depth;     // m, of every pipe there
  Number outfall_depth;  // m; a pipe that arrives deeper needs a lift
  Number outfall_cost;
  int may_pump;
  int served;  // it needs a drain even if no pipe arrives
};

// Each pair is for the table's "from" node, and then its "to" node.
struct LinkRow {
  Loads loads;
  int nodes[2];
  int directed;
  int optional;
  int rising_main;
  int size;               // the locked place in its catalogue, or ANY_SIZE
  Number length;          // m
  Number ground_fall;     // m, in the table's direction
  Number least_depth[2];  // m, by a lock
  Number most_depth[2];
  Number mean_bulge;     // m; see gpusewer/model/ground.py
  Number sag[2];         // m
  Number hump[2];        // m
  Number climb;          // m from the ground at its "from" node up to the highest on its way
  Number outfall_climb;  // m, the same to the outfall level of its "to" node
  Number waived_cover;   // m; 0 where nothing is waived
  Number waived_slope;
  Number max_head;  // m
};

// The limits for one size at one flow.
struct Window {
  Number least_slope;
  Number most_slope;
  Number min_cover;  // m
  Number max_cover;
  Number outfall_cover;
  Number hydraulic_slope;  // the most, were there no rule on slope
};

struct MainSize {
  Number diameter;    // m
  Number area;        // m²
  Number resistance;  // head lost in a metre, over the flow to the power 1.852
};

// A run of numbers in memory, for a `for` loop.
struct Listed {
  const int* first;
  const int* after;

  MEMBER const int* begin() const { return first; }
  MEMBER const int* end() const { return after; }
  MEMBER int count() const { return after - first; }
  MEMBER int operator[](int place) const { return first[place]; }
};

// A list for each node.
struct NodeLists {
  const int* firsts;  // and one more for the end
  const int* entries;

  MEMBER Listed operator[](int node) const { return {entries + firsts[node], entries + firsts[node + 1]}; }
};

struct Network {
  int node_count;
  int link_count;
  int size_count;
  int knot_count;
  int main_size_count;
  int all_links;
  int has_outfall_cover;
  const NodeRow* nodes;
  const LinkRow* links;
  NodeLists links_at;
  NodeLists options;        // the links that may drain a node, or NO_DRAIN
  const Number* diameters;  // m
  const Number* flows;      // m³/s, at the knots
  const Window* windows;    // [knot][size]
  const MainSize* mains;
  Number max_lift;           // m
  Number min_lift;           // m
  Number drop_threshold;     // m
  Number max_drop;           // m
  Number min_flow;           // m³/s
  Number main_min_velocity;  // m/s
  Number main_max_velocity;  // m/s
  Number fault_a_metre;      // what a metre beyond a limit adds to the one fault of a pipe that cannot be laid

  MEMBER int start(int link) const { return links[link].nodes[0]; }
  MEMBER int end(int link) const { return links[link].nodes[1]; }
  MEMBER int other(int link, int node) const { return start(link) + end(link) - node; }
  MEMBER bool is_main(int link) const { return MAINS && links[link].rising_main; }
  MEMBER bool is_optional(int link) const { return OPTIONAL_LINKS && links[link].optional; }

  // How far above its invert lies the level that the junction rule looks at.
  MEMBER Number offset(int size) const { return CROWN ? diameters[size] : 0; }

  // What a pipe meets at a node that has this drain.
  MEMBER Ending ending(int drain) const { return drain < 0 ? AT_OUTFALL : (is_main(drain) ? AT_STATION : JOINS); }

  MEMBER bool may_pump(int node, Loads loads) const {
    return PUMPS && nodes[node].may_pump && (!PUMPS_NEED_FLOW || has_water(loads));
  }

  // Where a link ends, given the links that drain its two nodes.
  MEMBER int head(int link, int start_drain, int end_drain, bool reversed) const {
    if (start_drain == link || end_drain == link) {
      return start_drain == link ? end(link) : start(link);
    }
    if (!all_links || is_optional(link)) {
      return UNBUILT;
    }
    if (start_drain < 0) {
      return end_drain < 0 || links[link].directed ? STUCK : start(link);
    }
    return end_drain >= 0 && reversed && !links[link].directed ? start(link) : end(link);
  }

  // As the audit rounds it, so that a flow on the edge of a rule's band falls on the same side.
  MEMBER static Number rounded_flow(Number flow) {
    if constexpr (IN_DOUBLES) {
      return MATH(rint)(flow * 1e12) / 1e12;
    }
    return flow;
  }

  // `reach` is the longest path above, in metres.
  MEMBER Number flow(Loads loads, Number reach) const {
    const Number found = design_flow(loads.inflow, loads.population, loads.infiltration, loads.area, reach);
    return rounded_flow(greater(found, min_flow));
  }

  // The last knot at or below this flow, short of the very last.
  MEMBER int knot_of(Number flow) const {
    int low = 0;
    for (int count = knot_count - 1; count > 1; count -= count / 2) {
      low += flows[low + count / 2] <= flow ? count / 2 : 0;
    }
    return low;
  }
};
