// Kernel: many steps of the ants that choose a layout with its sizes. A group is a colony. On a GPU it is a block: each
// thread is an ant, which grows and prices its own tree, and then the threads share out the trails. The winner is found
// by a parallel reduction. On a CPU one thread does all of a colony's work. gpusewer/layout/colonies.py holds the twin.
#include "shared/layout/growing.cuh"
#include "shared/team.cuh"

// One of the best distinct layouts that a colony has met.
struct Find {
  double violation;
  double cost;
  double name;  // the same for equal networks
};

struct AntArguments {
  Network network;
  Growing rule;
  unsigned seed;
  int width;     // ants of a colony
  int cycle;     // steps after which the trails start afresh
  float* genes;  // [colony][gene][ant]
  Workspace workspace;
  double* cost;  // [colony][ant]
  float* violation;
  unsigned* names;
  int find_count;
  Find* finds;        // [colony][find]
  float* find_genes;  // [colony][find][gene]
};

struct AntColony {
  const Team& team;
  const AntArguments& given;
  int gene_count;

  MEMBER Index at(int ant) const { return (Index)team.group * given.width + ant; }
  MEMBER float* genes_of(int ant) const { return given.genes + at(0) * gene_count + ant; }
  MEMBER float gene(int ant, int place) const { return genes_of(ant)[(Index)place * given.width]; }
  MEMBER Find* finds() const { return given.finds + (Index)team.group * given.find_count; }

  MEMBER void prepare(const Decisions& decisions, bool afresh) const {
    for (const int decision : team.share(decisions.count)) {
      const Index first = decisions.at(team.group, decision);
      for (int option = 0; afresh && option < decisions.options; ++option) {
        const bool strong = !decisions.first_choice || decisions.first_choice[decision] == option;
        decisions.trails[first + option] = strong ? 1.0f : decisions.least_trail;
      }
      sum_appeal(decisions.trails + first, decisions.options, given.rule.rates, decisions.shares + first);
    }
  }

  MEMBER void learn(const Decisions& decisions, int first_gene, int winner) const {
    for (const int decision : team.share(decisions.count)) {
      float* trails = decisions.trails + decisions.at(team.group, decision);
      reinforce(trails, decisions.options, gene(winner, first_gene + decision), given.rule.rates,
                decisions.least_trail);
    }
  }

  MEMBER static unsigned name_of(const Layout& layout) {
    unsigned name = 0;
    for (int link = 0; link < layout.net.link_count; ++link) {
      const int head = layout.links[link].head;
      const bool drains = head >= 0 && layout.nodes[layout.net.other(link, head)].drain == link;
      name += scramble(scramble(unsigned(link)) + 2 * head + drains);
    }
    return name;
  }

  MEMBER void send_out(int ant, unsigned step) const {
    const Network& net = given.network;
    const Ant walker = {net,
                        given.rule,
                        team.group,
                        streams(given.seed, step, unsigned(at(ant))),
                        genes_of(ant),
                        given.width,
                        given.rule.times + at(ant) * net.options.firsts[net.node_count],
                        given.rule.arrivals + at(ant) * net.node_count};
    if (given.rule.by_diameters) {
      walker.follow_diameters();
    } else {
      walker.grow_tree();
    }
    Layout layout(net, {genes_of(ant), given.width, true}, given.workspace, at(ant));
    layout.score();
    given.cost[at(ant)] = layout.cost;
    given.violation[at(ant)] = layout.violation;
    given.names[at(ant)] = name_of(layout);
  }

  MEMBER Contender holder(int find) const { return {finds()[find].cost, float(finds()[find].violation), -1}; }

  // The find that an ant must beat: that of the same network, or else the worst.
  MEMBER int rival_of(int ant) const {
    int worst = 0;
    for (int find = 0; find < given.find_count; ++find) {
      if (finds()[find].name == given.names[at(ant)]) {
        return find;
      }
      worst = beats(holder(worst), holder(find)) ? find : worst;
    }
    return worst;
  }

  // The best of the ants that beat their rival takes its place.
  MEMBER void keep_one_find() const {
    Contender best = {infinity(), infinity(), given.width};
    for (const int ant : team.share(given.width)) {
      const Contender own = {given.cost[at(ant)], given.violation[at(ant)], ant};
      best = beats(own, holder(rival_of(ant))) && beats(own, best) ? own : best;
    }
    best = best_of(team, best);
    if (best.place == given.width) {
      return;
    }
    const int find = rival_of(best.place);
    team.sync();
    for (const int place : team.share(gene_count)) {
      given.find_genes[((Index)team.group * given.find_count + find) * gene_count + place] = gene(best.place, place);
    }
    if (team.leads()) {
      finds()[find] = {best.violation, best.cost, double(given.names[at(best.place)])};
    }
  }
};

INLINE void send_ants(const Team& team, const Launch& launch, const AntArguments& given) {
  const Network& net = given.network;
  const AntColony colony = {team, given, net.node_count + 2 * net.link_count};
  for (int taken = 0; taken < launch.steps; ++taken) {
    const unsigned step = launch.first_step + taken;
    const bool afresh = step % given.cycle == 0;
    colony.prepare(given.rule.drains, afresh);
    colony.prepare(given.rule.turns, afresh);
    colony.prepare(given.rule.sizes, afresh);
    team.sync();
    for (const int ant : team.share(given.width)) {
      colony.send_out(ant, step);
    }
    team.sync();
    const int winner = best_of(team, given.cost + colony.at(0), given.violation + colony.at(0), given.width).place;
    colony.learn(given.rule.drains, 0, winner);
    colony.learn(given.rule.turns, net.node_count, winner);
    colony.learn(given.rule.sizes, net.node_count + net.link_count, winner);
    colony.keep_one_find();
    team.sync();
  }
}

KERNEL(send_ants, AntArguments)
