// A base graph with its rules, for code in which the layout varies. gpusewer/layout/tables.py packs it.
// Generated before this file: the prices, `design_flow`, CROWN, PUMPS and SHARED_MANHOLES.
#pragma once

#define UNLIMITED 1e30

struct Loads { double inflow, population, infiltration, area; };
struct NodeRow { Loads loads; double ground, lowest, highest, outfall_level, may_pump, outfall_cost; };
struct LinkRow { Loads loads; double length, size, lowest_up, highest_up, lowest_down, highest_down; };
struct Window { double least_slope, most_slope, min_cover, max_cover, outfall_cover; };
struct Room { double top_up, bottom_up, top_down, rise_min, misfit, least_depth; };

INLINE Loads operator+(Loads a, Loads b) {
  return {a.inflow + b.inflow, a.population + b.population, a.infiltration + b.infiltration, a.area + b.area};
}

struct Network {
  int node_count, link_count, sizes, knots;
  const int *start, *end, *directed, *first_link, *links_at, *first_option, *options;  // option -1: be an outfall
  double max_lift, drop_threshold, max_drop, min_flow, all_links, has_outfall_cover;
  const double *diameters, *flows;
  const NodeRow* nodes;
  const LinkRow* links;
  const Window* windows;  // [knot][size]

  INLINE_MEMBER Network(const int* ints, const double* reals) {
    node_count = ints[0], link_count = ints[1], sizes = ints[2], knots = ints[3];
    start = ints + 4, end = start + link_count, directed = end + link_count, first_link = directed + link_count;
    links_at = first_link + node_count + 1, first_option = links_at + 2 * link_count;
    options = first_option + node_count + 1;
    max_lift = reals[0], drop_threshold = reals[1], max_drop = reals[2], min_flow = reals[3], all_links = reals[4];
    has_outfall_cover = reals[5], diameters = reals + 6, flows = diameters + sizes;
    nodes = (const NodeRow*)(flows + knots), links = (const LinkRow*)(nodes + node_count);
    windows = (const Window*)(links + link_count);
  }

  INLINE_MEMBER int other(int link, int node) const { return start[link] + end[link] - node; }

  // Where a link ends: -1 if it is not built, -2 if it would have to leave an outfall.
  INLINE_MEMBER int head(int link, int start_drain, int end_drain, bool reversed) const {
    if (start_drain == link || end_drain == link) return start_drain == link ? end[link] : start[link];
    if (!all_links) return -1;
    if (start_drain < 0) return end_drain < 0 || directed[link] ? -2 : start[link];
    return end_drain >= 0 && reversed && !directed[link] ? start[link] : end[link];
  }

  INLINE_MEMBER double flow(Loads loads, double reach) const {
    const double found = design_flow(loads.inflow, loads.population, loads.infiltration, loads.area, reach);
    return MATH(rint)(greater(found, min_flow) * 1e12) / 1e12;
  }
};

// One link in one direction with its flow: the same limits as gpusewer/corridor.py, from tabulated windows.
struct Reach {
  const Network& net;
  const Window* below;
  double share, length, ground_fall, locked_size, top_up, bottom_up, top_down, bottom_down, outfall_depth;
  bool exact_cover;

  INLINE_MEMBER Reach(const Network& net, int link, int head, bool cut, bool at_outfall, double flow) : net(net) {
    int low = 0, high = net.knots - 1;
    while (high - low > 1) (net.flows[(low + high) / 2] <= flow ? low : high) = (low + high) / 2;
    below = net.windows + (Index)low * net.sizes;
    share = clamp((flow - net.flows[low]) / (net.flows[high] - net.flows[low]), 0.0, 1.0);
    const LinkRow& own = net.links[link];
    const NodeRow &up = net.nodes[net.other(link, head)], &down = net.nodes[head];
    length = own.length, ground_fall = up.ground - down.ground, locked_size = own.size;
    top_up = up.ground - lesser(own.highest_up, cut ? UNLIMITED : up.highest);
    bottom_up = up.ground - greater(own.lowest_up, up.lowest);
    top_down = down.ground - lesser(own.highest_down, at_outfall ? down.highest : UNLIMITED);
    outfall_depth = at_outfall ? down.ground - down.outfall_level : UNLIMITED;
    bottom_down = lesser(down.ground - greater(own.lowest_down, down.lowest), outfall_depth + (down.may_pump ? net.max_lift : 0));
    exact_cover = at_outfall && net.has_outfall_cover;
  }

  INLINE_MEMBER double between(double a, double b) const { return a + share * (b - a); }

  INLINE_MEMBER Room room(int size) const {
    const Window &a = below[size], &b = below[net.sizes + size];
    const double least = between(a.least_slope, b.least_slope) * length, most = between(a.most_slope, b.most_slope) * length;
    const double top = between(a.min_cover, b.min_cover) + net.diameters[size];
    const double bottom = between(a.max_cover, b.max_cover) + net.diameters[size];
    double shallowest = greater(top, top_down), deepest = lesser(bottom, bottom_down);
    if (exact_cover) {
      const double depth = between(a.outfall_cover, b.outfall_cover) + net.diameters[size];
      shallowest = greater(shallowest, depth), deepest = lesser(deepest, depth);
    }
    Room room;
    room.least_depth = top;
    room.rise_min = lesser(lesser(least, most) - ground_fall, 1e4);
    room.top_up = greater(greater(top, top_up), shallowest - (most - ground_fall));
    room.top_down = greater(shallowest, room.top_up + room.rise_min);
    room.bottom_up = lesser(lesser(bottom, bottom_up), deepest - room.rise_min);
    const double too_deep = greater(room.top_up - room.bottom_up, room.top_down - deepest);
    room.misfit = (least > most + 2e-10 ? 2 - most / least : 0) + (too_deep > 2e-10 ? too_deep + 1e-3 : 0) +
                  (locked_size >= 0 && size != locked_size);
    return room;
  }
};
