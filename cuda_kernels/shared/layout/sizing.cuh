// Turns one layout into flows, sizes it pipe by pipe, and prices it. gpusewer/layout/sizing.py is the same in NumPy.
#pragma once
#include "shared/layout/mains.cuh"
#include "shared/layout/reach.cuh"

constexpr int NO_WISH = -1;
constexpr float FAULT = 1e6f;  // violation for each node that reaches no outfall, and each link that would leave one

// A candidate's working memory.
struct NodeState {
  int drain;
  int waiting;  // pipes that end here and are not laid yet
  int way_out;
};

struct LinkState {
  Loads loads;
  Number reach;  // m, the longest path to its end
  Number flow;   // m³/s
  Number start;  // m deep
  Number end;
  int head;
  int size;
  int pumped;
};

struct Workspace {
  NodeState* nodes;  // [candidate][node]
  LinkState* links;  // [candidate][link]
};

// One for each node (its option), one for each link (whether it is turned), and perhaps one more for each link (a
// size).
struct LayoutGenes {
  const float* first;
  int stride;
  bool has_wishes;

  MEMBER float operator[](int gene) const { return first[(Index)gene * stride]; }
};

// How well a size suits. Less is better, in the order of the fields.
struct Liking {
  enum Verdict { BY_GRAVITY, BY_PUMP, BREAKS_A_RULE, UNSEEN } verdict;
  Number value;

  MEMBER bool operator<(const Liking& other) const {
    return verdict < other.verdict || (verdict == other.verdict && value < other.value);
  }
};

struct Layout {
  enum WayOut { UNKNOWN, BEING_FOLLOWED, REACHES_OUTFALL, LOOPS };

  const Network& net;
  const LayoutGenes genes;
  NodeState* nodes;
  LinkState* links;
  double cost = 0;
  float violation = 0;

  MEMBER Layout(const Network& net, const LayoutGenes& genes, const Workspace& space, Index candidate)
      : net(net),
        genes(genes),
        nodes(space.nodes + candidate * net.node_count),
        links(space.links + candidate * net.link_count) {}

  MEMBER int below(int node) const { return net.other(nodes[node].drain, node); }
  MEMBER PipePrices prices(int link) const {
    return {net.diameters[links[link].size], links[link].flow, net.links[link].length};
  }

  MEMBER bool is_cut_from(int link, int node) const {
    return links[link].head >= 0 && links[link].head != node && link != nodes[node].drain;
  }

  // Returns the links that would leave an outfall.
  MEMBER int read_genes() {
    for (int node = 0; node < net.node_count; ++node) {
      const Listed options = net.options[node];
      nodes[node] = {options[int(clamp(genes[node], 0.0f, options.count() - 1.0f))], 0, UNKNOWN};
    }
    int stuck = 0;
    for (int link = 0; link < net.link_count; ++link) {
      const bool turned = genes[net.node_count + link] >= 0.5f;
      const int head = net.head(link, nodes[net.start(link)].drain, nodes[net.end(link)].drain, turned);
      links[link].head = head;
      links[link].size = 0;
      links[link].pumped = 0;
      if (head >= 0) {
        ++nodes[head].waiting;
      }
      stuck += head == STUCK;
    }
    return stuck;
  }

  // The nodes that reach no outfall. Each way is followed only as far as a node that is known.
  MEMBER int count_stranded() {
    int stranded = 0;
    for (int node = 0; node < net.node_count; ++node) {
      int last = node;
      for (; nodes[last].drain >= 0 && nodes[last].way_out == UNKNOWN; last = below(last)) {
        nodes[last].way_out = BEING_FOLLOWED;
      }
      const WayOut found = nodes[last].drain < 0 || nodes[last].way_out == REACHES_OUTFALL ? REACHES_OUTFALL : LOOPS;
      for (int at = node; nodes[at].way_out == BEING_FOLLOWED; at = below(at)) {
        nodes[at].way_out = found;
      }
      stranded += nodes[node].way_out == LOOPS;
    }
    return stranded;
  }

  MEMBER Inflow gather(int node, Loads own) const {
    Inflow above = {own};
    for (const int link : net.links_at[node]) {
      const LinkState& pipe = links[link];
      if (pipe.head != node) {
        continue;
      }
      above.add_flow(pipe.loads);
      if (!net.is_main(link)) {
        above.add_sewer(net, pipe.reach, pipe.end, pipe.size);
      }
    }
    return above;
  }

  MEMBER Number deepest_cut(int node) const {
    Number depth = -UNLIMITED;
    for (const int link : net.links_at[node]) {
      depth = SHARED_MANHOLES && is_cut_from(link, node) ? greater(depth, links[link].start) : depth;
    }
    return depth;
  }

  // Of the ends that gravity allows.
  MEMBER Number highest_end_of_any(const Reach& reach, const Inflow& above) const {
    Number highest = UNLIMITED;
    NO_UNROLL
    for (int size = above.size; size < net.size_count; ++size) {
      const Room room = reach.room(size);
      const LaidPipe<Number> laid = lay_pipe(room.limits, room.limits.shallowest_start, above.junction(net, size), {});
      highest = room.misfit + laid.excess > 0 ? highest : lesser(highest, laid.end);
    }
    return highest;
  }

  // With no wish, the smallest size that ends at the least cover, else the one that ends highest. With one, the nearest
  // size that keeps the rules and loses little more depth than it must.
  MEMBER static Liking liking(const Room& room, const LaidPipe<Number>& laid, int size, int wish, Number deep_end) {
    constexpr Number OUTWEIGHS_ALL = 100;  // more than any depth, and any number of sizes
    constexpr Number LEAN_TO_SMALLER = 0.25;
    if (room.misfit + laid.excess > 0) {
      return {Liking::BREAKS_A_RULE, room.misfit + laid.excess};
    }
    const Liking::Verdict verdict = laid.pumped ? Liking::BY_PUMP : Liking::BY_GRAVITY;
    if (wish == NO_WISH) {
      return {verdict, laid.end <= room.least_depth + DEPTH_TOLERANCE ? size - OUTWEIGHS_ALL : laid.end};
    }
    return {verdict, magnitude(size - wish + LEAN_TO_SMALLER) + (laid.end > deep_end ? OUTWEIGHS_ALL : 0)};
  }

  MEMBER LaidPipe<Number> choose_size(int link, const Reach& reach, const Inflow& above, bool may_pump) {
    constexpr Number WASTED_SLOPE = 0.00151;  // not round, so that no round slope lies on it
    const int wish = genes.has_wishes ? int(genes[net.node_count + net.link_count + link]) : NO_WISH;
    const Number deep_end = wish == NO_WISH ? 0 : highest_end_of_any(reach, above) + WASTED_SLOPE * reach.own.length;
    const Pump<Number> pump = {may_pump, false, 0, net.max_lift};
    Liking best = {Liking::UNSEEN, 0};
    LaidPipe<Number> chosen = {};
    NO_UNROLL
    for (int size = above.size; size < net.size_count; ++size) {
      const Room room = reach.room(size);
      const LaidPipe<Number> laid =
          lay_pipe(room.limits, room.limits.shallowest_start, above.junction(net, size), pump);
      const Liking found = liking(room, laid, size, wish, deep_end);
      if (found < best) {
        best = found;
        chosen = laid;
        chosen.excess += room.misfit;
        links[link].size = size;
      }
    }
    return chosen;
  }

  MEMBER Number lay_sewer(int link, bool cut, const Inflow& above) {
    LinkState& pipe = links[link];
    const int node = net.other(link, pipe.head);
    pipe.loads = above.loads;
    pipe.reach = above.reach + net.links[link].length;
    pipe.flow = net.flow(above.loads, above.reach);
    const Reach reach(net, link, pipe.head, cut, net.ending(nodes[pipe.head].drain), above.loads, pipe.flow);
    const LaidPipe<Number> laid = choose_size(link, reach, above, net.may_pump(node, above.loads));
    pipe.start = laid.start;
    pipe.end = laid.end;
    pipe.pumped = laid.pumped;
    violation += laid.excess;

    const PipePrices own = prices(link);
    Number price = trench_cost(own, laid.start, laid.end, reach.own.mean_bulge);
    if (!cut || !SHARED_MANHOLES) {
      price += manhole_cost(own, laid.start, greater(above.deepest, deepest_cut(node)));
    }
    if (PUMPS) {
      price += pump_cost(own, laid) + outfall_pump_cost(own, laid.end, reach.outfall_depth);
    }
    for (const int feeder : net.links_at[node]) {
      if (!cut && links[feeder].head == node && !net.is_main(feeder)) {
        const Number height = laid.start - links[feeder].end;
        price += drop_cost(prices(feeder), height, net.drop_threshold);
        violation += drop_excess(height, net.max_drop);
      }
    }
    return price;
  }

  // The manhole of an outfall, or the well of a station.
  MEMBER Number well_cost(const Inflow& above) const {
    return above.deepest > -UNLIMITED ? PipePrices{net.diameters[above.size], 0, 0}.manhole(above.deepest) : 0;
  }

  // Of the cut pipes at a node that no sewer drains: a manhole each, or one that is priced with the first.
  MEMBER Number cut_manholes_cost(int node, bool apart) const {
    Number price = 0;
    for (const int link : net.links_at[node]) {
      if (!SHARED_MANHOLES || !is_cut_from(link, node)) {
        continue;
      }
      price += prices(link).manhole(apart ? links[link].start : deepest_cut(node));
      if (!apart) {
        break;
      }
    }
    return price;
  }

  // No sewer starts in a station's well.
  MEMBER Number lay_station(int node, int link, const Inflow& above) {
    const bool at_outfall = nodes[links[link].head].drain < 0;
    const LaidMain main = lay_main(net, link, above.loads, above.reach, above.deepest, at_outfall);
    links[link].loads = {0, 0, main.rate, 0};
    violation += main.excess;
    return main.cost + well_cost(above) + cut_manholes_cost(node, true);
  }

  // Call when every pipe that ends at the node is laid.
  MEMBER Number lay_node(int node) {
    const int link = nodes[node].drain;
    const Inflow above = gather(node, link < 0 ? Loads{} : net.links[link].loads + net.nodes[node].loads);
    const bool needed = !OPTIONAL_LINKS || above.any || net.nodes[node].served;
    if (link < 0) {
      return (needed ? net.nodes[node].outfall_cost : 0) + well_cost(above);
    }
    if (!needed && net.is_optional(link)) {
      links[link].head = UNBUILT;
      return cut_manholes_cost(node, false);
    }
    return net.is_main(link) ? lay_station(node, link, above) : lay_sewer(link, false, above);
  }

  // Cut pipes go first. Then each chain of pipes is followed down until it meets a node that still waits.
  MEMBER void lay_all() {
    constexpr int LAID = -1;
    for (int link = 0; link < net.link_count; ++link) {
      const int head = links[link].head;
      if (head >= 0 && nodes[net.other(link, head)].drain != link) {
        cost += lay_sewer(link, true, Inflow{net.links[link].loads});
        --nodes[head].waiting;
      }
    }
    for (int first = 0; first < net.node_count; ++first) {
      for (int node = first; nodes[node].waiting == 0;) {
        nodes[node].waiting = LAID;
        cost += lay_node(node);
        if (nodes[node].drain >= 0) {
          node = below(node);
          --nodes[node].waiting;
        }
      }
    }
  }

  // A layout with a fault costs infinity. One with a gene or a price that is no number has infinite violation too.
  MEMBER void score() {
    float poison = 0;
    for (int gene = 0; gene < net.node_count + net.link_count; ++gene) {
      poison += genes[gene] * 0.0f;
    }
    int faults = read_genes();
    faults += count_stranded();
    if (faults == 0) {
      lay_all();
    }
    const bool sound = (float(cost) + violation) * 0.0f + poison == 0.0f;
    violation = !sound ? infinity() : (faults ? FAULT * faults : violation);
    cost = sound && !faults ? cost : infinity();
  }
};
