// Kernel: many steps of a method. A step proposes a group's candidates, scores them, finds the best, and learns.
// A group is a swarm, a colony, a memory or a set of chains. On a GPU it is a block with a thread for each candidate,
// and its best is found by a parallel reduction. On a CPU it is a thread with a lane for each.
// `Rule` is the method's structure, and IN_DISTRICTS says whether there is a shared design.
#include "shared/fixed/candidates.cuh"
#include "shared/search/population.cuh"

struct SearchArguments {
  Tables tables;
  Partition partition;
  SharedDesign design;
  Population population;
  unsigned round_began;  // its first step
  Rule rule;
};

INLINE void score_group(const Group& group, const SearchArguments& given, const District& district) {
  const Population& all = group.all;
  const Visit* visits = given.partition.visits + district.first_visit;
  double* cost = all.cost + group.at_candidate(0);
  float* violation = all.violation + group.at_candidate(0);
  for (const int first : group.team.share(all.width, TILE * LANES)) {
    const Candidates candidates = {all.genes + group.at(0, 0), all.width, first};
    if constexpr (IN_DISTRICTS) {
      Walk walk;
      walk.begin(all.width - first, 0);
      walk_district(walk, given.tables, visits, district.visit_count, given.design, given.design.rows, candidates,
                    [&](const Visit& visit, const auto& genes) { walk.take_quickly(given.tables, visit, genes); });
      candidates.store_scores(walk, cost, violation);
    } else {
      score_whole(given.tables, visits, district.visit_count, candidates, cost, violation);
    }
  }
}

// The design adds nothing to itself, so a candidate must score below zero to beat it.
INLINE void begin_round(const Group& group, const SharedDesign& design, Record& record) {
  record = {0, 0};
  for (const int gene : group.team.share(group.gene_count)) {
    group.all.elite[group.at_gene(gene)] = design.genes[group.ranges[gene].place];
  }
  group.team.sync();
}

INLINE void keep_best(const Group& group, const Contender& winner, Record& record) {
  const Contender holder = {record.cost, float(record.violation), -1};
  if (group.team.leads()) {
    group.all.winner[group.team.group] = winner.place;
  }
  if (beats(winner, holder)) {
    record = {winner.violation, winner.cost};
    for (const int gene : group.team.share(group.gene_count)) {
      group.all.elite[group.at_gene(gene)] = group.all.genes[group.at(gene, winner.place)];
    }
  }
}

INLINE void search(const Team& team, const Launch& launch, const SearchArguments& given) {
  const Population& all = given.population;
  const Partition& partition = given.partition;
  const int district_number = team.group % partition.count;
  const District district = partition.districts[district_number];
  const GeneRange* ranges = partition.ranges + (Index)district_number * partition.gene_stride;
  Record record = all.records[team.group];
  for (int taken = 0; taken < launch.steps; ++taken) {
    const unsigned step = launch.first_step + taken;
    const unsigned age = step - given.round_began;
    const Group group = {team, all, ranges, district.gene_count, partition.gene_stride, step, age};
    if (IN_DISTRICTS && age == 0) {
      begin_round(group, given.design, record);
    }
    propose(given.rule, group);
    score_group(group, given, district);
    const Index first = group.at_candidate(0);
    const Contender winner = best_of(team, all.cost + first, all.violation + first, all.live);
    keep_best(group, winner, record);
    judge(given.rule, group, winner.place);
    team.sync();
  }
  if (team.leads()) {
    all.records[team.group] = record;
  }
}

KERNEL(search, SearchArguments)
