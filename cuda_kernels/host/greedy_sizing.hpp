// Sizes a layout pipe by pipe, and again after each move as far down as anything changes.
#pragma once
#include "host/layout_moves.hpp"
#include "host/paths_down.hpp"
#include "shared/layout/mains.cuh"
#include "shared/layout/reach.cuh"

// A node's habit is annealed with the layout, and makes up for the look ahead that this sizing lacks.
struct Habit {
  double depth_weight;  // times the usual price on depth
  double pump_from;     // m; it pumps where that lifts at least this much, and otherwise only where it must
};
constexpr Habit HABIT[] = {{1, UNLIMITED}, {1, UNLIMITED}, {0.2, UNLIMITED}, {5, UNLIMITED}, {1, 3}, {1, 1.5}};
constexpr int HABITS = sizeof HABIT / sizeof *HABIT;

class GreedySizing {
 public:
  // `depth_prices` holds, for each tabulated flow, what a metre of depth usually costs the pipes below.
  GreedySizing(const Network& net, LayoutMoves& layout, const double* depth_prices, const int* habits, double fine)
      : net(net),
        layout(layout),
        depth_prices(depth_prices),
        habits(habits),
        fine(fine),
        laid(net.link_count),
        node_costs(net.node_count),
        stale(net.node_count),
        paths(net.node_count) {
    for (int node = 0; node < net.node_count; ++node) {
      has_areas |= net.nodes[node].loads.area > 0;
    }
    for (int link = 0; link < net.link_count; ++link) {
      has_areas |= net.links[link].loads.area > 0;
    }
    lay_again();
    keep();
    layout.keep();
  }

  double total() const {
    double sum = 0;
    for (const NodeCost& cost : node_costs) {
      sum += cost.money + fine * cost.faults;
    }
    return sum;
  }

  // Returns what the move adds to the cost.
  double lay_again() {
    ++stamp;
    rise = {};
    for (const int link : layout.touched_cuts) {
      const int node = net.other(link, layout.head[link]);
      save(link);
      laid[link] = lay_sewer(link, node, true, Inflow{net.links[link].loads});
    }
    for (const int node : layout.touched_nodes) {
      stale[node] = stamp;
    }
    const auto lay_if_stale = [&](int node) {
      if (stale[node] == stamp) {
        lay_node(node);
      }
    };
    paths.each_below(layout.touched_nodes, [&](int node) { return layout.next[node]; }, lay_if_stale);
    return rise.money + fine * rise.faults;
  }

  void keep() {
    old_pipes.clear();
    old_costs.clear();
  }

  void undo() {
    take_back(old_pipes);
    take_back(old_costs);
  }

 private:
  // The tabulated slopes are a little off, and the exact sizing must not find a pump where this found none.
  static constexpr double SPARE_DEPTH = 2e-3;  // m
  static constexpr double SAME = 1e-9;         // in m, or as a share of a load

  // Faults are kept apart from money, whose small changes their fine would round away.
  struct NodeCost {
    double money = 0;
    double faults = 0;
  };

  struct Laid {
    Loads loads = {};
    double reach = 0;  // m, the longest path to its end
    double flow = 0;   // m³/s
    double start = 0;  // m deep
    double end = 0;
    NodeCost cost;  // of the pipe and its pumps
    int size = 0;
    enum { ABSENT, SEWER, MAIN } kind = ABSENT;
  };

  // A small lift counts double, which steers the search away from it.
  struct SteeringPrices : PipePrices {
    double min_lift;  // m

    double pump(double lift) const { return PipePrices::pump(lift) * (lift < min_lift ? 2 : 1); }
  };

  const Network& net;
  LayoutMoves& layout;
  const double* depth_prices;
  const int* habits;
  const double fine;
  bool has_areas = false;
  List<Laid> laid;
  List<NodeCost> node_costs;  // of its manhole, its drops and every pipe that starts there
  NodeCost rise;
  long long stamp = 0;
  List<long long> stale;
  PathsDown paths;
  List<Change<Laid>> old_pipes;
  List<Change<NodeCost>> old_costs;

  void save(int link) { old_pipes.push_back({&laid[link], laid[link]}); }

  static bool same_load(double a, double b) { return magnitude(a - b) <= SAME * a; }

  // Whether the pipes below would see a difference.
  bool same_below(const Laid& a, const Laid& b) const {
    return magnitude(a.end - b.end) <= SAME && a.size == b.size && a.kind == b.kind &&
           same_load(a.loads.population, b.loads.population) && same_load(a.loads.inflow, b.loads.inflow) &&
           same_load(a.loads.infiltration, b.loads.infiltration) &&
           (!has_areas || (same_load(a.loads.area, b.loads.area) && same_load(a.reach, b.reach)));
  }

  Laid lay_sewer(int link, int node, bool cut, const Inflow& above) const {
    const int head = layout.head[link];
    Laid pipe = {above.loads, above.reach + net.links[link].length, net.flow(above.loads, above.reach)};
    pipe.kind = Laid::SEWER;
    const Reach reach(net, link, head, cut, net.ending(layout.drain[head]), pipe.loads, pipe.flow);
    const Habit habit = HABIT[cut ? 0 : habits[node]];
    const double depth_price = habit.depth_weight * depth_prices[reach.knot];
    const bool may_pump = above.deepest > -UNLIMITED && net.may_pump(node, pipe.loads);
    const Pump<double> pump = {may_pump, true, greater(habit.pump_from, net.min_lift), net.max_lift};
    double best = infinity();
    for (int size = above.size; size < net.size_count; ++size) {
      Room room = reach.room(size);
      DepthLimits<double>& limits = room.limits;
      limits.deepest_start = greater(limits.shallowest_start, limits.deepest_start - SPARE_DEPTH);
      const LaidPipe<double> tried = lay_pipe(limits, limits.shallowest_start, above.junction(net, size), pump);
      const double excess = room.misfit + tried.excess;
      NodeCost cost;
      if (excess) {
        cost.faults = 1 + net.fault_a_metre * excess;
      } else {
        const SteeringPrices prices = {reach.prices(size), net.min_lift};
        cost.money = trench_cost(prices, tried.start, tried.end, reach.own.mean_bulge);
        cost.money += pump_cost(prices, tried);
        cost.money += outfall_pump_cost(prices, tried.end, reach.outfall_depth);
      }
      const double score = excess ? fine * cost.faults : cost.money + depth_price * (tried.end - net.offset(size));
      if (score < best) {
        best = score;
        pipe.size = size;
        pipe.start = excess ? room.least_depth : tried.start;
        pipe.end = excess ? room.least_depth : tried.end;
        pipe.cost = cost;
        // No larger size can end higher, or do without a pump that this one has none of.
        if (!excess && !tried.pumped && tried.end <= room.least_depth + DEPTH_TOLERANCE) {
          break;
        }
      } else if (!pipe.cost.faults) {
        break;
      }
    }
    if (!(best < infinity())) {
      pipe.cost.faults = 1;  // a price that is no number
    }
    return pipe;
  }

  Laid lay_station(int link, const Inflow& above) const {
    const bool at_outfall = layout.drain[layout.head[link]] < 0;
    const LaidMain main = lay_main(net, link, above.loads, above.reach, above.deepest, at_outfall);
    Laid pipe;
    pipe.kind = Laid::MAIN;
    pipe.loads.infiltration = main.rate;
    pipe.cost = {main.cost, main.excess ? 1 + net.fault_a_metre * main.excess : 0};
    return pipe;
  }

  void add_drops(int node, double start, NodeCost& cost) const {
    for (const int link : net.links_at[node]) {
      const Laid& feeder = laid[link];
      if (layout.head[link] == node && feeder.kind == Laid::SEWER) {
        const PipePrices prices = {net.diameters[feeder.size], feeder.flow, 0};
        cost.money += drop_cost(prices, start - feeder.end, net.drop_threshold);
      }
    }
  }

  double manhole(int size, double length, double depth) const {
    return PipePrices{net.diameters[size], 0, length}.manhole(depth);
  }

  void lay_node(int node) {
    const int drain = layout.drain[node];
    const bool shared = SHARED_MANHOLES && net.ending(drain) != AT_STATION;
    Inflow above = {net.nodes[node].loads};
    NodeCost cost;
    int first_cut = -1;
    double cut_depth = -UNLIMITED;
    double highest_feeder = UNLIMITED;
    for (const int link : net.links_at[node]) {
      const Laid& pipe = laid[link];
      if (link == drain || layout.head[link] == UNBUILT || pipe.kind == Laid::ABSENT) {
        continue;
      }
      if (layout.head[link] != node) {
        cost.money += pipe.cost.money + (shared ? 0 : manhole(pipe.size, net.links[link].length, pipe.start));
        cost.faults += pipe.cost.faults;
        if (shared) {
          first_cut = first_cut < 0 ? link : first_cut;
          cut_depth = greater(cut_depth, pipe.start);
        }
        continue;
      }
      above.add_flow(pipe.loads);
      if (pipe.kind == Laid::SEWER) {
        above.add_sewer(net, pipe.reach, pipe.end, pipe.size);
        highest_feeder = lesser(highest_feeder, pipe.end);
      }
    }

    const bool needed = !OPTIONAL_LINKS || above.any || net.nodes[node].served;
    Laid pipe;
    if (drain < 0) {
      cost.money += needed ? net.nodes[node].outfall_cost : 0;
    } else if (needed || !net.is_optional(drain)) {
      above.loads = above.loads + net.links[drain].loads;
      pipe = net.is_main(drain) ? lay_station(drain, above) : lay_sewer(drain, node, false, above);
    }
    cost.money += pipe.cost.money;
    cost.faults += pipe.cost.faults;
    if (pipe.kind == Laid::SEWER) {
      cost.money += manhole(pipe.size, net.links[drain].length, greater(greater(pipe.start, above.deepest), cut_depth));
      if (pipe.start - highest_feeder > net.drop_threshold) {
        add_drops(node, pipe.start, cost);
      }
    } else if (above.deepest > -UNLIMITED) {
      cost.money += manhole(above.size, 0, above.deepest);
    } else if (first_cut >= 0) {
      cost.money += manhole(laid[first_cut].size, net.links[first_cut].length, cut_depth);
    }
    if (!(magnitude(cost.money) < UNLIMITED)) {
      cost = {0, cost.faults + 1};
    }

    rise.money += cost.money - node_costs[node].money;
    rise.faults += cost.faults - node_costs[node].faults;
    old_costs.push_back({&node_costs[node], node_costs[node]});
    node_costs[node] = cost;
    if (drain < 0) {
      return;
    }
    if (!same_below(pipe, laid[drain])) {
      stale[layout.next[node]] = stamp;
    }
    save(drain);
    laid[drain] = pipe;
  }
};
