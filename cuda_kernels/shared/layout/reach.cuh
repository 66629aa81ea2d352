// One link in one direction with its flow, and where each size may lie in it.
// These are the limits of gpusewer/physics/corridor.py, from tabulated windows. gpusewer/layout/reach.py is the twin.
#pragma once
#include "shared/layout/network.cuh"

struct Room {
  DepthLimits<Number> limits;
  Number misfit;       // 0 where the size is allowed
  Number least_depth;  // m, of its end at the least cover
};

// What the pipes that end at a node bring to it. A rising main brings only its flow.
struct Inflow {
  Loads loads;
  Number reach = 0;             // m, the longest path
  Number deepest = -UNLIMITED;  // m
  Number level = -UNLIMITED;    // m, the depth that the junction rule looks at
  int size = 0;
  bool any = false;

  MEMBER void add_flow(Loads more) {
    any = true;
    loads = loads + more;
  }

  MEMBER void add_sewer(const Network& net, Number its_reach, Number end, int its_size) {
    reach = greater(reach, its_reach);
    deepest = greater(deepest, end);
    level = greater(level, end - net.offset(its_size));
    size = greater(size, its_size);
  }

  MEMBER Junction<Number> junction(const Network& net, int own_size) const {
    return {deepest, level + net.offset(own_size)};
  }
};

struct Reach {
  const Network& net;
  const LinkRow& own;
  Number flow;  // m³/s
  int knot;
  Number share;            // of the way from that knot to the next
  int up_side;             // 0 if it runs as in the table, else 1
  Interval<Number> start;  // depths that its locks and its nodes allow
  Interval<Number> end;
  Number outfall_depth;  // m
  bool has_exact_cover;

  MEMBER Reach(const Network& net, int link, int head, bool cut, Ending ending, Loads loads, Number flow)
      : net(net), own(net.links[link]), flow(flow) {
    knot = net.knot_of(flow);
    share = clamp((flow - net.flows[knot]) / (net.flows[knot + 1] - net.flows[knot]), Number{0}, Number{1});
    up_side = head == net.start(link);
    const NodeRow& up = net.nodes[net.other(link, head)];
    const NodeRow& down = net.nodes[head];
    outfall_depth = ending == AT_OUTFALL ? down.outfall_depth : UNLIMITED;
    const Number lift_out = ending == AT_OUTFALL && net.may_pump(head, loads) ? net.max_lift : 0;
    const Number least_end = ending == JOINS ? -UNLIMITED : down.least_depth;
    start = overlap(locked(up_side), {cut ? -UNLIMITED : up.least_depth, up.most_depth});
    end = overlap(locked(1 - up_side), {least_end, lesser(down.most_depth, outfall_depth + lift_out)});
    has_exact_cover = ending == AT_OUTFALL && net.has_outfall_cover;
  }

  MEMBER Interval<Number> locked(int side) const { return {own.least_depth[side], own.most_depth[side]}; }
  MEMBER Number between(Number at_knot, Number at_next) const { return at_knot + share * (at_next - at_knot); }
  MEMBER PipePrices prices(int size) const { return {net.diameters[size], flow, own.length}; }

  MEMBER Room room(int size) const {
    const Window& low = net.windows[(Index)knot * net.size_count + size];
    const Window& high = (&low)[net.size_count];
    const Number diameter = net.diameters[size];
    const Number waived_slope = lesser(between(low.hydraulic_slope, high.hydraulic_slope), own.waived_slope);
    const Number most_slope = greater(between(low.most_slope, high.most_slope), waived_slope);
    const Interval<Number> fall = {between(low.least_slope, high.least_slope) * own.length, most_slope * own.length};
    const Number most_cover = greater(between(low.max_cover, high.max_cover), own.waived_cover);
    const Interval<Number> cover = {between(low.min_cover, high.min_cover), most_cover};
    const Interval<Number> covered_start = covered_depths(cover, diameter, own.sag[up_side], own.hump[up_side]);
    const Interval<Number> covered_end = covered_depths(cover, diameter, own.sag[1 - up_side], own.hump[1 - up_side]);
    Interval<Number> ends = overlap(covered_end, end);
    if (has_exact_cover) {
      const Number depth = between(low.outfall_cover, high.outfall_cover) + diameter;
      ends = overlap(ends, {depth, depth});
    }
    Room room;
    room.limits = depth_limits(overlap(covered_start, start), ends, fall, up_side ? -own.ground_fall : own.ground_fall);
    room.misfit = slope_misfit(fall) + depth_misfit(room.limits) + (own.size != ANY_SIZE && size != own.size);
    room.least_depth = covered_end.least;
    return room;
  }
};
