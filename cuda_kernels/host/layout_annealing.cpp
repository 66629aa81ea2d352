// Anneals one layout that is sized by the label method. One call is one chain on one thread.
#include "host/label_chain.hpp"
#include "host/library/memo.hpp"

struct Cooling {
  Network network;
  ChainSettings settings;
  unsigned long long seed;
  int moves;
  double hot;  // temperatures at its start and end, in money
  double cold;
  int region_size;
  const int* region;  // the nodes at which moves are made
  int* layout;        // each node's link and then each link's flag
  int keep;
  int* kept;  // the cheapest distinct layouts that it met
  double* kept_costs;
};

// A move that was far too dear a moment ago most likely still is, so it is only sized again now and then.
constexpr double REMEMBERED_RISE = 0.6;
constexpr int SECOND_LOOK_IN = 12;

// In the place of the dearest that is kept, if it is cheaper.
inline void keep_layout(const Cooling& cooling, double cost) {
  int dearest = 0;
  for (int place = 1; place < cooling.keep; ++place) {
    dearest = cooling.kept_costs[place] > cooling.kept_costs[dearest] ? place : dearest;
  }
  if (cost < cooling.kept_costs[dearest]) {
    const Index genes = cooling.network.node_count + cooling.network.link_count;
    cooling.kept_costs[dearest] = cost;
    __builtin_memcpy(cooling.kept + dearest * genes, cooling.layout, genes * sizeof(int));
  }
}

// Returns the cost of the layout that it ends on.
EXPORT double anneal(const Cooling* given) {
  const Cooling& cooling = *given;
  LabelChain chain(cooling.network, cooling.layout, cooling.settings);
  Twister random(cooling.seed);
  Memo layout_costs;
  Memo move_rises;

  const auto remember = [&] {
    if (!layout_costs.find(chain.name)) {
      layout_costs.put(chain.name, chain.total);
      keep_layout(cooling, chain.total);
    }
  };
  const auto worth_sizing = [&](Name move, double before, double acceptable) {
    if (const double* known_cost = layout_costs.find(chain.name)) {
      return *known_cost <= acceptable;
    }
    const double* last_rise = move_rises.find(move);
    return !last_rise || before + REMEMBERED_RISE * *last_rise <= acceptable || random() % SECOND_LOOK_IN == 0;
  };

  remember();
  for (int move = 0; move < cooling.moves; ++move) {
    const double luck = (random() >> 11) * 0x1p-53;
    const double temperature = cooling.hot * power(cooling.cold / cooling.hot, double(move) / cooling.moves);
    const double before = chain.total;
    const double acceptable = before - temperature * logarithm(1 - luck);
    const Name name_before = chain.name;
    const int node = cooling.region[random() % cooling.region_size];
    if (!chain.propose(node, random) || !worth_sizing(chain.name - name_before, before, acceptable)) {
      chain.undo();
      continue;
    }
    chain.resize();
    remember();
    move_rises.put(chain.name - name_before, chain.total - before);
    if (chain.total <= acceptable) {
      chain.accept();
    } else {
      chain.undo();
    }
  }
  return chain.total;
}
