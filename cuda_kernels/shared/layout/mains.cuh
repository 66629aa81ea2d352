// A rising main in a free layout: its pump's rate and its cheapest size, as in gpusewer/physics/stations.py.
#pragma once
#include "shared/layout/network.cuh"

struct LaidMain {
  Number rate;    // m³/s
  Number cost;    // of the main and its pump
  Number excess;  // 0 where it keeps every limit
};

// As MainRules.pump_rate in gpusewer/model/problem.py.
INLINE Number pump_rate(const Network& net, const LinkRow& own, Number inflow) {
  int size = 0;
  while (size < net.main_size_count - 1 && net.mains[size].area * net.main_max_velocity < inflow) {
    ++size;
  }
  size = own.size == ANY_SIZE ? size : own.size;
  return net.rounded_flow(greater(inflow, net.main_min_velocity * net.mains[size].area));
}

// `sump` is the depth of the deepest sewer that arrives, or -UNLIMITED.
INLINE LaidMain lay_main(const Network& net, int link, Loads loads, Number reach, Number sump, bool at_outfall) {
  constexpr Number VELOCITY_TOLERANCE = IN_DOUBLES ? 1e-9 : 1e-6;
  constexpr Number FLOW_POWER = 1.852;
  const LinkRow& own = net.links[link];
  const Number rate = pump_rate(net, own, net.flow(loads, reach));
  const Number friction = own.length * power(rate, FLOW_POWER);
  LaidMain best = {rate, 0, UNLIMITED};
  NO_UNROLL
  for (int size = 0; size < net.main_size_count; ++size) {
    const MainSize& main = net.mains[size];
    const Number velocity = rate / main.area;
    if (velocity < net.main_min_velocity * (1 - VELOCITY_TOLERANCE)) {
      break;
    }
    if (velocity > net.main_max_velocity * (1 + VELOCITY_TOLERANCE) || (own.size != ANY_SIZE && size != own.size)) {
      continue;
    }
    const Number cover = least_cover(main.diameter, rate);
    const Number depth = cover + main.diameter;
    const Number summit = greater(own.climb - cover, at_outfall ? own.outfall_climb : -UNLIMITED);
    const Number head = greater(summit + (sump > -UNLIMITED ? sump : depth) + friction * main.resistance, Number{});
    const Number excess = head > own.max_head + HEIGHT_TOLERANCE ? head - own.max_head : 0;
    const Number pipe = own.length * main_price(main.diameter, rate, own.length, priced(depth));
    const Number cost = pipe + PipePrices{0, rate, 0}.pump(head);
    if (excess < best.excess || (excess == best.excess && cost < best.cost)) {
      best = {rate, cost, excess};
    }
  }
  // A main that no size fits, or that is dry, counts as one metre of violation.
  best.excess = (best.excess == UNLIMITED ? 1 : best.excess) + !has_water(loads);
  return best;
}
