// MAX-MIN ant system; each group is a colony. Option j of a gene is the value origin + j * spacing.
// gpusewer/search/ants.py is the same in NumPy.
#pragma once
#include "shared/search/population.cuh"
#include "shared/trails.cuh"

struct Colony {
  TrailRates rates;
  float least_trail;
  float first_trail;  // in districts, of the options that the shared design does not take
  int options;        // of a continuous gene
  int option_stride;
  int cycle;  // steps of a stage, after which the trails start afresh
  int stages;
  float shrink;   // of a continuous gene's span, from one stage to the next
  float* origin;  // [group][gene]
  float* spacing;
  float* trails;  // [group][gene][option_stride]
  float* shares;
};

INLINE int option_count(const Colony& colony, const GeneRange& range) {
  return range.discrete ? int(range.high - range.low) + 1 : colony.options;
}

INLINE int nearest_option(float value, float origin, float spacing, int count) {
  return int(clamp((value - origin) / spacing + 0.5f, 0.0f, count - 1.0f));
}

// A continuous gene first spans its range, and in later stages a narrower one round the elite's value.
INLINE void begin_stage(const Colony& colony, const Group& group, int gene) {
  constexpr float LEAST_SPACING = 1e-20f;
  const GeneRange range = group.ranges[gene];
  const Index at = group.at_gene(gene);
  const int count = option_count(colony, range);
  const int stage = group.age / colony.cycle % colony.stages;
  const float elite = group.all.elite[at];
  float span = range.high - range.low;
  for (int earlier = 0; earlier < stage; ++earlier) {
    span *= colony.shrink;
  }
  const float spacing = range.discrete ? 1.0f : greater(span / (count - 1), LEAST_SPACING);
  float origin = range.discrete ? range.low + 0.5f : (stage ? elite - 0.5f * span : range.low);
  const int standing = nearest_option(elite, origin, spacing, count);
  if (IN_DISTRICTS && !range.discrete) {
    origin = elite - standing * spacing;  // so that the shared design is among the options
  }
  colony.origin[at] = origin;
  colony.spacing[at] = spacing;
  for (int option = 0; option < count; ++option) {
    colony.trails[at * colony.option_stride + option] = IN_DISTRICTS && option != standing ? colony.first_trail : 1.0f;
  }
}

// The threads take a gene each. The last step's winner lays its trail.
INLINE void lay_trails(const Colony& colony, const Group& group) {
  for (const int gene : group.team.share(group.gene_count)) {
    const Index at = group.at_gene(gene);
    const int count = option_count(colony, group.ranges[gene]);
    float* trails = colony.trails + at * colony.option_stride;
    if (group.age % colony.cycle == 0) {
      begin_stage(colony, group, gene);
    } else {
      const float value = group.all.genes[group.at(gene, group.all.winner[group.team.group])];
      const int taken = nearest_option(value, colony.origin[at], colony.spacing[at], count);
      reinforce(trails, count, taken, colony.rates, colony.least_trail);
    }
    sum_appeal(trails, count, colony.rates, colony.shares + at * colony.option_stride);
  }
  group.team.sync();
}

INLINE void propose(const Colony& colony, const Group& group) {
  lay_trails(colony, group);
  group.set_genes([&](int gene, GeneRange range) {
    const Index at = group.at_gene(gene);
    const float* shares = colony.shares + at * colony.option_stride;
    const int count = option_count(colony, range);
    const float origin = colony.origin[at];
    const float spacing = colony.spacing[at];
    return [=](int, Bits bits) { return origin + to_real(pick_option(shares, count, uniform(bits))) * spacing; };
  });
}

INLINE void judge(const Colony&, const Group&, int) {}
