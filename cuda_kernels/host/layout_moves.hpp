// A layout that can be changed a move at a time and changed back, and that notes what each move disturbs.
#pragma once
#include "host/change.hpp"
#include "shared/layout/network.cuh"

// SplitMix64.
struct Random {
  unsigned long long state;

  unsigned long long next() {
    unsigned long long x = state += 0x9e3779b97f4a7c15ull;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9ull;
    x = (x ^ x >> 27) * 0x94d049bb133111ebull;
    return x ^ x >> 31;
  }
  double uniform() { return (next() >> 11) * 0x1p-53; }
  int below(int count) { return (int)((next() >> 32) * count >> 32); }
};

// Either a cut pipe is turned round, or a node gets a new drain. Then the first `steps` pipes of its old way out are
// turned round to follow it, and the next one is left over.
struct Move {
  enum { NOTHING, TURN, DRAIN } kind = NOTHING;
  int node = 0;
  int link = 0;
  int steps = 0;
  bool uphill = false;  // the pipe that is left over is to run against the ground
  int name = -1;        // the same whenever this move is tried again; -1 for one of the rare ones
};

class LayoutMoves {
 public:
  int* const drain;         // for each node its link, or -1
  List<int> next;           // for each node the one that it drains to, or -1
  List<int> head;           // for each link its last node, or UNBUILT
  List<int> touched_nodes;  // whose drain or manhole must be laid again
  List<int> touched_cuts;

  LayoutMoves(const Network& net, int* layout)
      : drain(layout),
        next(net.node_count),
        head(net.link_count),
        net(net),
        reversed(layout + net.node_count),
        is_cut(net.link_count),
        marks(net.node_count) {
    for (int node = 0; node < net.node_count; ++node) {
      next[node] = drain[node] < 0 ? -1 : net.other(drain[node], node);
      touched_nodes.push_back(node);
    }
    for (int link = 0; link < net.link_count; ++link) {
      refresh(link, true);
    }
  }

  // A node on the way out, with each doubling of the distance equally likely.
  int somewhere_below(int node, Random& random) const {
    const int FARTHEST_DOUBLING = 7;
    for (int steps = 1 + random.below(2 << random.below(FARTHEST_DOUBLING)); steps && next[node] >= 0; --steps) {
      node = next[node];
    }
    return node;
  }

  Move pick_turn(int node, Random& random) const {
    const Listed links = net.links_at[node];
    if (!links.count()) {
      return {};
    }
    const int link = links[random.below(links.count())];
    if (!is_cut[link]) {
      return {};
    }
    return {Move::TURN, node, link, 0, false, NAMED_STEPS * net.options.firsts[net.node_count] + link};
  }

  Move pick_drain(int node, Random& random) const {
    const double PLAIN_SHARE = 0.5;
    const double UPHILL_SHARE = 0.1;
    const int LONGEST_DOUBLING = 4;
    const int count = net.options[node].count();
    if (count < 2) {
      return {};
    }
    int option = net.options.firsts[node] + random.below(count - 1);
    if (net.options.entries[option] == drain[node]) {
      option = net.options.firsts[node + 1] - 1;
    }
    const int steps = random.uniform() < PLAIN_SHARE ? 0 : 1 + random.below(2 << random.below(LONGEST_DOUBLING));
    const bool uphill = random.uniform() < UPHILL_SHARE;
    const int name = steps < NAMED_STEPS && !uphill ? NAMED_STEPS * option + steps : -1;
    return {Move::DRAIN, node, net.options.entries[option], steps, uphill, name};
  }

  // False if the move gives no layout, or the same one; `undo` it then.
  bool make(const Move& move) {
    if (move.kind == Move::DRAIN) {
      return redrain(move);
    }
    if (move.kind == Move::NOTHING) {
      return false;
    }
    set(reversed + move.link, head[move.link] == net.end(move.link));
    return refresh(move.link, false) && !touched_cuts.empty();
  }

  // Changes something that the caller keeps for each node, so that it is undone with the rest.
  bool change(int* of_nodes, int node, int value) {
    if (of_nodes[node] == value) {
      return false;
    }
    set(of_nodes + node, value);
    touched_nodes.push_back(node);
    return true;
  }

  void keep() {
    changes.clear();
    touched_nodes.clear();
    touched_cuts.clear();
  }

  void undo() {
    take_back(changes);
    keep();
  }

 private:
  const Network& net;
  int* const reversed;
  List<int> is_cut;
  List<long long> marks;
  long long stamp = 0;
  List<int> turned;  // the nodes whose drain a move changes, from its own node on
  List<Change<int>> changes;

  void set(int* place, int value) {
    changes.push_back({place, *place});
    *place = value;
  }

  bool may_drain(int node, int link) const {
    for (const int option : net.options[node]) {
      if (option == link) {
        return true;
      }
    }
    return false;
  }

  // Fills `turned`. False if the water would come back to one of those nodes.
  bool find_way_out(const Move& move) {
    turned.assign(1, move.node);
    marks[move.node] = ++stamp;
    for (int node = move.node; (int)turned.size() <= move.steps; node = next[node]) {
      if (next[node] < 0 || !may_drain(next[node], drain[node])) {
        break;
      }
      turned.push_back(next[node]);
      marks[next[node]] = stamp;
    }
    if (move.link < 0) {
      return true;
    }
    for (int node = net.other(move.link, move.node); node >= 0; node = next[node]) {
      if (marks[node] == stamp) {
        return false;
      }
    }
    return true;
  }

  bool redrain(const Move& move) {
    if (!find_way_out(move)) {
      return false;
    }
    bool endings_change = false;
    int link = move.link;
    for (const int node : turned) {
      const int old = drain[node];
      endings_change |= net.ending(old) != net.ending(link);
      set(drain + node, link);
      set(&next[node], link < 0 ? -1 : net.other(link, node));
      touched_nodes.push_back(node);
      link = old;
    }
    if (link >= 0) {
      const bool table_runs_uphill = net.nodes[net.start(link)].ground < net.nodes[net.end(link)].ground;
      set(reversed + link, table_runs_uphill != move.uphill);
    }
    for (const int node : turned) {
      for (const int near : net.links_at[node]) {
        if (!refresh(near, endings_change)) {
          return false;
        }
      }
    }
    return true;
  }

  // Works out where a link ends, and touches it if that is new or if it is `forced`. False if it is stuck.
  bool refresh(int link, bool forced) {
    const int start = net.start(link);
    const int end = net.end(link);
    const int last = net.head(link, drain[start], drain[end], reversed[link]);
    const bool cut = last >= 0 && drain[start] != link && drain[end] != link;
    if (last == STUCK) {
      return false;
    }
    if (last == head[link] && cut == is_cut[link] && !forced) {
      return true;
    }
    set(&head[link], last);
    set(&is_cut[link], cut);
    if (cut) {
      touched_cuts.push_back(link);
    }
    touched_nodes.push_back(start);
    touched_nodes.push_back(end);
    return true;
  }
};
