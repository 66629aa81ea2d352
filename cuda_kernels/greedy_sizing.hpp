// Sizes a layout pipe by pipe, and again after each move as far down as anything changes. CPU only.
#pragma once
#include "layout_moves.hpp"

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
      : net(net), layout(layout), depth_prices(depth_prices), habits(habits), fine(fine), laid(net.link_count),
        node_costs(net.node_count), on_path(net.node_count), stale(net.node_count) {
    for (int node = 0; node < net.node_count; ++node) has_areas |= net.nodes[node].loads.area > 0;
    for (int link = 0; link < net.link_count; ++link) has_areas |= net.links[link].loads.area > 0;
    lay_again();
    keep();
    layout.keep();
  }

  double total() const {
    double sum = 0;
    for (const NodeCost& cost : node_costs) sum += cost.money + fine * cost.faults;
    return sum;
  }

  // Returns what the move adds to the cost.
  double lay_again() {
    ++stamp;
    rise = {};
    paths.clear();
    path_starts.clear();
    for (const int link : layout.touched_cuts) {
      const int node = net.other(link, layout.head[link]);
      save(link);
      laid[link] = lay_sewer(link, node, true, Arrivals{net.links[link].loads});
    }
    for (const int touched : layout.touched_nodes) {
      stale[touched] = stamp;
      path_starts.push_back(paths.size());
      for (int node = touched; node >= 0 && on_path[node] != stamp; node = layout.next[node]) {
        on_path[node] = stamp;
        paths.push_back(node);
      }
    }
    // Later paths only ever flow into earlier ones, so taking them backwards puts feeders first.
    for (std::size_t end = paths.size(); !path_starts.empty(); path_starts.pop_back()) {
      for (std::size_t i = path_starts.back(); i < end; ++i)
        if (stale[paths[i]] == stamp) lay_node(paths[i]);
      end = path_starts.back();
    }
    return rise.money + fine * rise.faults;
  }

  void keep() {
    old_pipes.clear();
    old_costs.clear();
  }

  void undo() {
    for (; !old_pipes.empty(); old_pipes.pop_back()) laid[old_pipes.back().first] = old_pipes.back().second;
    for (; !old_costs.empty(); old_costs.pop_back()) node_costs[old_costs.back().first] = old_costs.back().second;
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
    double up = 0, down = 0;
    NodeCost cost;  // of the pipe and its pumps
    int size = 0;
    enum { ABSENT, SEWER, MAIN } kind = ABSENT;
  };

  struct Arrivals {
    Loads loads;
    double reach = 0;
    double deepest = -UNLIMITED;
    double level = -UNLIMITED;  // the depth that the junction rule looks at
    double highest = UNLIMITED;
    int size = 0;
    bool any = false;
  };

  const Network& net;
  LayoutMoves& layout;
  const double* depth_prices;
  const int* habits;
  const double fine;
  bool has_areas = false;
  std::vector<Laid> laid;
  std::vector<NodeCost> node_costs;  // of its manhole, its drops and every pipe that starts there
  NodeCost rise;
  long long stamp = 0;
  std::vector<long long> on_path, stale;
  std::vector<int> paths;
  std::vector<std::size_t> path_starts;
  std::vector<std::pair<int, Laid>> old_pipes;
  std::vector<std::pair<int, NodeCost>> old_costs;

  void save(int link) { old_pipes.emplace_back(link, laid[link]); }

  static bool same_load(double a, double b) { return magnitude(a - b) <= SAME * a; }

  // Whether the pipes below would see a difference.
  bool same_below(const Laid& a, const Laid& b) const {
    return magnitude(a.down - b.down) <= SAME && a.size == b.size && a.kind == b.kind &&
           same_load(a.loads.population, b.loads.population) && same_load(a.loads.inflow, b.loads.inflow) &&
           same_load(a.loads.infiltration, b.loads.infiltration) &&
           (!has_areas || (same_load(a.loads.area, b.loads.area) && same_load(a.reach, b.reach)));
  }

  Laid lay_sewer(int link, int node, bool cut, const Arrivals& above) const {
    const int head = layout.head[link];
    Laid pipe = {above.loads, above.reach + net.links[link].length, net.flow(above.loads, above.reach)};
    pipe.kind = Laid::SEWER;
    const Reach reach(net, link, head, cut, net.ending(layout.drain[head]), pipe.loads, pipe.flow);
    const Habit habit = HABIT[cut ? 0 : habits[node]];
    const double depth_price = habit.depth_weight * depth_prices[reach.knot];
    const bool may_pump = above.deepest > -UNLIMITED && net.may_pump(node, pipe.loads);
    double best = __builtin_inf();
    for (int size = above.size; size < net.sizes; ++size) {
      const Room room = reach.room(size);
      const double bottom = greater(room.top_up, room.bottom_up - SPARE_DEPTH);
      const double junction = above.level + net.offset(size);
      const double lifted = greater(room.top_up, above.deepest - net.max_lift);
      const double lift = greater(above.deepest - lifted, 0.0);
      const bool forced = junction > bottom + DEPTH_TOLERANCE;
      const bool pumped = may_pump && lifted < junction && (forced || lift >= greater(habit.pump_from, net.min_lift));
      const double up = pumped ? lifted : greater(room.top_up, junction);
      const double down = greater(room.top_down, up + room.rise_min);
      const double excess = room.misfit + (up > bottom + DEPTH_TOLERANCE ? up - bottom : 0);
      NodeCost cost;
      if (excess) {
        cost.faults = 1 + net.fault_a_metre * excess;
      } else {
        cost.money = reach.price(size, pipe.flow, up, down);
        if (pumped) cost.money += pump_cost(pipe.flow, lift);
        if (down > reach.outfall_depth + HEIGHT_TOLERANCE) cost.money += pump_cost(pipe.flow, down - reach.outfall_depth);
      }
      const double score = excess ? fine * cost.faults : cost.money + depth_price * (down - net.offset(size));
      if (score < best) {
        best = score;
        pipe.size = size;
        pipe.up = excess ? room.least_depth : up;
        pipe.down = excess ? room.least_depth : down;
        pipe.cost = cost;
        // No larger size can end higher, or do without a pump that this one has none of.
        if (!excess && !pumped && down <= room.least_depth + DEPTH_TOLERANCE) break;
      } else if (!pipe.cost.faults) {
        break;
      }
    }
    if (!(best < __builtin_inf())) pipe.cost.faults = 1;  // a price that is no number
    return pipe;
  }

  // A small lift counts double, which steers the search away from it.
  double pump_cost(double flow, double lift) const {
    return pump_price(0, flow, 0, priced(lift)) * (lift < net.min_lift ? 2 : 1);
  }

  Laid lay_main(int link, const Arrivals& above) const {
    const bool at_outfall = layout.drain[layout.head[link]] < 0;
    const LaidMain main = net.lay_main(link, above.loads, above.reach, above.deepest, at_outfall);
    Laid pipe;
    pipe.kind = Laid::MAIN;
    pipe.loads.infiltration = main.rate;
    pipe.cost = {main.cost, main.excess ? 1 + net.fault_a_metre * main.excess : 0};
    return pipe;
  }

  void add_drops(int node, double up, NodeCost& cost) const {
    for (int i = net.first_link[node]; i < net.first_link[node + 1]; ++i) {
      const Laid& feeder = laid[net.links_at[i]];
      if (layout.head[net.links_at[i]] != node || feeder.kind != Laid::SEWER) continue;
      const double height = up - feeder.down;
      if (height > net.drop_threshold + HEIGHT_TOLERANCE)
        cost.money += drop_price(net.diameters[feeder.size], feeder.flow, 0, priced(height));
    }
  }

  double manhole(int size, double length, double depth) const {
    return manhole_price(net.diameters[size], 0, length, priced(depth));
  }

  void lay_node(int node) {
    const int drain = layout.drain[node];
    const bool shared = SHARED_MANHOLES && net.ending(drain) != AT_STATION;
    Arrivals above = {net.nodes[node].loads};
    NodeCost cost;
    int first_cut = -1;
    double cut_depth = -UNLIMITED;
    for (int i = net.first_link[node]; i < net.first_link[node + 1]; ++i) {
      const int link = net.links_at[i];
      const Laid& pipe = laid[link];
      if (link == drain || layout.head[link] == UNBUILT || pipe.kind == Laid::ABSENT) continue;
      if (layout.head[link] != node) {
        cost.money += pipe.cost.money + (shared ? 0 : manhole(pipe.size, net.links[link].length, pipe.up));
        cost.faults += pipe.cost.faults;
        if (shared && first_cut < 0) first_cut = link;
        if (shared) cut_depth = greater(cut_depth, pipe.up);
        continue;
      }
      above.any = true;
      above.loads = above.loads + pipe.loads;
      if (pipe.kind == Laid::MAIN) continue;
      above.reach = greater(above.reach, pipe.reach);
      above.deepest = greater(above.deepest, pipe.down);
      above.highest = lesser(above.highest, pipe.down);
      above.level = greater(above.level, pipe.down - net.offset(pipe.size));
      above.size = greater(above.size, pipe.size);
    }

    const bool needed = !OPTIONAL_LINKS || above.any || net.nodes[node].served;
    Laid pipe;
    if (drain < 0) {
      cost.money += needed ? net.nodes[node].outfall_cost : 0;
    } else if (needed || !net.is_optional(drain)) {
      above.loads = above.loads + net.links[drain].loads;
      pipe = net.is_main(drain) ? lay_main(drain, above) : lay_sewer(drain, node, false, above);
    }
    cost.money += pipe.cost.money;
    cost.faults += pipe.cost.faults;
    if (pipe.kind == Laid::SEWER) {
      cost.money += manhole(pipe.size, net.links[drain].length, greater(greater(pipe.up, above.deepest), cut_depth));
      if (pipe.up - above.highest > net.drop_threshold) add_drops(node, pipe.up, cost);
    } else if (above.deepest > -UNLIMITED) {
      cost.money += manhole(above.size, 0, above.deepest);
    } else if (first_cut >= 0) {
      cost.money += manhole(laid[first_cut].size, net.links[first_cut].length, cut_depth);
    }
    if (!(magnitude(cost.money) < UNLIMITED)) cost = {0, cost.faults + 1};

    rise.money += cost.money - node_costs[node].money;
    rise.faults += cost.faults - node_costs[node].faults;
    old_costs.emplace_back(node, node_costs[node]);
    node_costs[node] = cost;
    if (drain < 0) return;
    if (!same_below(pipe, laid[drain])) stale[layout.next[node]] = stamp;
    save(drain);
    laid[drain] = pipe;
  }
};
