// Kernel: puts the districts' best genes into the shared design, lays it again, and keeps it if it is the best so far.
// There is one team, whose threads share that one design: each takes other districts, and then other rows, of a tier.
// Nothing in a tier lies upstream of anything else in it, and a barrier stands between tiers.
#include "shared/search/population.cuh"

struct Tiers {
  int count;
  const int* firsts;  // in `members`, and one more for the end
  const int* members;
};

struct JoinArguments {
  Tables tables;
  Partition partition;
  Tiers district_tiers;  // none, to lay the design as it is
  Tiers row_tiers;
  int group_count;
  const float* elite;  // see Population
  const Record* records;
  SharedDesign design;
  Standing* fresh;  // the rows with the genes that have been put in so far
  int gene_count;
  float* best_genes;  // of the best design so far
  Record* best;
  Record* present;  // the shared design's scores
};

// One district's genes, or the design's where there are none.
struct OfferedGenes {
  const float* offered;
  StandingGenes standing;

  MEMBER Real operator()(int own_place, int whole_place, int v) const {
    return offered ? splat(offered[own_place]) : standing(own_place, whole_place, v);
  }
};

template <class Work>
INLINE void by_tiers(const Team& team, const Tiers& tiers, Work work) {
  for (int tier = 0; tier < tiers.count; ++tier) {
    for (const int member : team.share(tiers.firsts[tier + 1] - tiers.firsts[tier])) {
      work(tiers.members[tiers.firsts[tier] + member]);
    }
    team.sync();
  }
}

INLINE void lay_fresh(Walk& walk, const JoinArguments& given, int row) {
  Standing& fresh = given.fresh[row];
  walk.begin(1, 0);
  walk.cut_depth[0] = splat(fresh.cut_depth);
  walk.ends[0][0] = PipeEnd{};
  walk.take(given.tables, standing_visit(walk, given.tables, given.fresh, row, -1), StandingGenes{given.design.genes});
  fresh.depth = first_lane(walk.ends[0][0].depth);
  fresh.level = first_lane(walk.ends[0][0].level);
  fresh.size = first_lane(walk.ends[0][0].size);
  fresh.cost = first_lane(walk.cost[0]);
  fresh.violation = first_lane(walk.violation[0]);
}

INLINE float cut_depth(Walk& walk, const JoinArguments& given, const Row& row) {
  walk.begin(1, 0);
  for (int at = row.first_cut; SHARED_MANHOLES && at < row.first_cut + row.cut_count; ++at) {
    const Visit visit = {CUT_START, given.tables.cuts[at], 0, 0, {NO_GENE, NO_GENE, NO_GENE}};
    walk.lay<ANY_ROW>(given.tables, visit, StandingGenes{given.design.genes});
  }
  return first_lane(walk.cut_depth[0]);
}

// The group that gained most in a district, or -1 if none did.
INLINE int best_rival(const JoinArguments& given, int district) {
  Contender best = {0, 0, -1};
  for (int group = district; group < given.group_count; group += given.partition.count) {
    const Contender rival = {given.records[group].cost, float(given.records[group].violation), group};
    if (beats(rival, best)) {
      best = rival;
    }
  }
  return best.place;
}

// The districts above have changed since the offer was made, so it must beat the standing genes once more.
INLINE bool still_gains(Walk& walk, const JoinArguments& given, const District& district, const float* offered) {
  Contender best = {};
  NO_UNROLL
  for (int turn = 0; turn < 2; ++turn) {
    const OfferedGenes own = {turn ? offered : nullptr, {given.design.genes}};
    walk.begin(1, 0);
    walk_district(walk, given.tables, given.partition.visits + district.first_visit, district.visit_count, given.design,
                  given.fresh, own,
                  [&](const Visit& visit, const auto& genes) { walk.take(given.tables, visit, genes); });
    const Contender scored = {first_lane(walk.total[0]), first_lane(walk.violation[0]), turn};
    if (turn == 0 || beats(scored, best)) {
      best = scored;
    }
  }
  return best.place == 1;
}

INLINE void join_district(Walk& walk, const JoinArguments& given, int number) {
  const Partition& partition = given.partition;
  const District district = partition.districts[number];
  const int group = best_rival(given, number);
  const float* offered = given.elite + (Index)greater(group, 0) * partition.gene_stride;
  if (group >= 0 && still_gains(walk, given, district, offered)) {
    for (int gene = 0; gene < district.gene_count; ++gene) {
      given.design.genes[partition.ranges[(Index)number * partition.gene_stride + gene].place] = offered[gene];
    }
  }
  for (int at = district.first_visit; at < district.first_visit + district.visit_count; ++at) {
    if (partition.visits[at].kind != INLET) {
      lay_fresh(walk, given, partition.visits[at].row);
    }
  }
}

INLINE void join(const Team& team, const Launch&, const JoinArguments& given) {
  const Tables& tables = given.tables;
  const Contender holder = {given.best->cost, float(given.best->violation), 0};
  Walk walk;
  by_tiers(team, given.district_tiers, [&](int district) { join_district(walk, given, district); });

  // A cut pipe, or a node's depth, reaches across the borders of districts. So every row is laid once more.
  for (const int row : team.share(tables.row_count)) {
    given.fresh[row].cut_depth = cut_depth(walk, given, tables.rows[row]);
  }
  team.sync();
  by_tiers(team, given.row_tiers, [&](int row) { lay_fresh(walk, given, row); });

  Record part = {0, 0};
  for (const int row : team.share(tables.row_count)) {
    given.design.rows[row] = given.fresh[row];
    part.cost += given.fresh[row].cost;
    part.violation += given.fresh[row].violation;
  }
  const Contender design = {tables.fixed_cost + sum_of(team, part.cost), float(sum_of(team, part.violation)), 1};
  const bool is_best = beats(design, holder);
  for (const int gene : team.share(is_best ? given.gene_count : 0)) {
    given.best_genes[gene] = given.design.genes[gene];
  }
  if (team.leads()) {
    *given.present = {design.violation, design.cost};
    *given.best = is_best ? *given.present : *given.best;
  }
}

KERNEL(join, JoinArguments)
