// Anneals one layout that is sized by the label method. One call is one chain on one thread.
#include <unordered_map>

#include "host/label_chain.hpp"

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

// Returns the cost of the layout that it ends on.
extern "C" double anneal(const Cooling* given) {
  const Cooling& cooling = *given;
  const int genes = cooling.network.node_count + cooling.network.link_count;
  LabelChain chain(cooling.network, cooling.layout, cooling.settings);
  std::mt19937_64 random(cooling.seed);
  std::unordered_map<Name, double> layout_costs;
  std::unordered_map<Name, double> move_rises;

  const auto remember = [&] {
    double* dearest = std::max_element(cooling.kept_costs, cooling.kept_costs + cooling.keep);
    if (layout_costs.emplace(chain.name, chain.total).second && chain.total < *dearest) {
      *dearest = chain.total;
      std::copy(cooling.layout, cooling.layout + genes, cooling.kept + (dearest - cooling.kept_costs) * genes);
    }
  };
  const auto worth_sizing = [&](Name move, double before, double acceptable) {
    const auto met = layout_costs.find(chain.name);
    if (met != layout_costs.end()) {
      return met->second <= acceptable;
    }
    const auto tried = move_rises.find(move);
    return tried == move_rises.end() || before + REMEMBERED_RISE * tried->second <= acceptable ||
           random() % SECOND_LOOK_IN == 0;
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
    move_rises[chain.name - name_before] = chain.total - before;
    if (chain.total <= acceptable) {
      chain.accept();
    } else {
      chain.undo();
    }
  }
  return chain.total;
}
