// Simulated annealing; each candidate is a chain of its own. gpusewer/search/anneal.py is the same in NumPy.
#pragma once
#include "shared/search/population.cuh"

struct Chains {
  int hold;  // steps at one temperature
  int stages;
  const float* temperatures;  // in money
  float* current;             // [group][gene][candidate]; one move behind where `accepted` is 1
  float* accepted;            // [group][candidate]
  float* tolerance;           // the rise in rank that the Metropolis rule will accept this time
  double* ranks;
  int* changes;  // accepted moves that changed the rank: [group][this stage, the last stage][candidate]
};

// The counters of a chain's draws that belong to no gene.
constexpr int TOLERANCE_DRAW = -1;
constexpr int GENE_DRAW = -2;
constexpr int PARTNER_DRAW = -3;
constexpr float HALVINGS_OF_REACH = 9;

INLINE Real random_sign(Bits bits) { return second_uniform(bits) < 0.5f ? splat(-1) : splat(1); }

// Changes one gene, and half of the time a second.
INLINE void propose(const Chains& chains, const Group& group) {
  const float temperature = chains.temperatures[group.age / chains.hold % chains.stages];
  for (const int candidate : group.team.share(group.all.width, LANES)) {
    const Bits stream = group.stream(candidate);
    const Real luck = uniform(draw(stream, TOLERANCE_DRAW));
    store(chains.tolerance + group.at_candidate(candidate), -temperature * logarithm(1.0f - luck));

    const Bits first_bits = draw(stream, GENE_DRAW);
    const Bits partner_bits = draw(stream, PARTNER_DRAW);
    const Int first = truncate(uniform(first_bits) * float(group.gene_count));
    const Int partner = truncate(uniform(partner_bits) * (2.0f * group.gene_count));
    const Real first_sign = random_sign(first_bits);
    const Real partner_sign = random_sign(partner_bits);
    const Real reach = two_to(third_uniform(first_bits) * -HALVINGS_OF_REACH);
    const Mask accepted = load(chains.accepted + group.at_candidate(candidate)) > 0.0f;
    NO_UNROLL
    for (int gene = 0; gene < group.gene_count; ++gene) {
      const GeneRange range = group.ranges[gene];
      const Index at = group.at(gene, candidate);
      Real value = accepted ? load(group.all.genes + at) : load(chains.current + at);
      if (group.age == 0) {
        value = IN_DISTRICTS ? splat(group.all.elite[group.at_gene(gene)])
                             : anywhere_in(range, uniform(draw(stream, gene)));
      }
      store(chains.current + at, value);
      const Real direction = first == gene ? first_sign : (partner == gene ? partner_sign : Real{});
      value += direction * (range.discrete ? splat(1) : reach * (range.high - range.low));
      store(group.all.genes + at, clamp(value, splat(range.low), splat(range.high)));
    }
  }
}

INLINE void judge(const Chains& chains, const Group& group, int) {
  const int width = group.all.width;
  const bool stage_ends = group.age % chains.hold == chains.hold - 1;
  int* changes = chains.changes + (Index)group.team.group * 2 * width;
  for (const int candidate : group.team.share(width)) {
    const Index at = group.at_candidate(candidate);
    const double rank = group.rank(candidate);
    const double before = IN_DISTRICTS && group.age == 0 ? 0 : chains.ranks[at];
    const bool taken = rank <= before + chains.tolerance[at];
    const int changed = changes[candidate] + (taken && rank != before);
    chains.accepted[at] = taken;
    chains.ranks[at] = taken ? rank : before;
    changes[candidate] = stage_ends ? 0 : changed;
    changes[width + candidate] = stage_ends ? changed : changes[width + candidate];
  }
}
