// The candidates of a search, in groups that never read each other. Group g searches district g % partition.count.
// A method is a structure of settings and state with two functions: propose(rule, group) writes the group's genes, and
// judge(rule, group, winner) learns from their scores.
#pragma once
#include "shared/fixed/districts.cuh"
#include "shared/random.cuh"
#include "shared/team.cuh"

struct Record {
  double violation;
  double cost;
};

struct Population {
  unsigned seed;
  int width;       // candidates of a group, in whole vectors
  int live;        // those of them that count
  double penalty;  // for a metre of violation, where a method needs one number
  float* genes;    // [group][gene][candidate]
  double* cost;    // [group][candidate]
  float* violation;
  int* winner;      // [group]: the best of the last step
  float* elite;     // [group][gene]: the best so far
  Record* records;  // [group]: the elite's scores
};

// One group at one step. In districts a method starts afresh in each round, with the shared design as its elite.
// A search of the whole network is one long round.
struct Group {
  const Team& team;
  const Population& all;
  const GeneRange* ranges;
  int gene_count;
  int gene_stride;
  unsigned step;
  unsigned age;  // steps since the round began

  // Places in arrays of [group][gene], of [group][candidate], and of [group][gene][candidate].
  MEMBER Index at_gene(int gene) const { return (Index)team.group * gene_stride + gene; }
  MEMBER Index at_candidate(int candidate) const { return (Index)team.group * all.width + candidate; }
  MEMBER Index at(int gene, int candidate) const { return at_gene(gene) * all.width + candidate; }

  MEMBER Bits stream(int candidate) const { return streams(all.seed, step, (unsigned)at_candidate(candidate)); }

  MEMBER double rank(int candidate) const {
    return all.cost[at_candidate(candidate)] + all.penalty * all.violation[at_candidate(candidate)];
  }

  // `at_gene(gene, range)` gives a function of (candidate, bits), which gives that gene's new value.
  // On a CPU genes are the outer loop, so that memory is read in runs.
  template <class AtGene>
  MEMBER void set_genes(AtGene at_gene) const {
    constexpr int RUN = ON_GPU ? 1 : 512;
    for (const int first : team.share(all.width, RUN)) {
      const int vectors = ON_GPU ? 1 : lesser(RUN, all.width - first) / LANES;
      Bits own[RUN / LANES];
      for (int v = 0; v < vectors; ++v) {
        own[v] = stream(first + v * LANES);
      }
      NO_UNROLL
      for (int gene = 0; gene < gene_count; ++gene) {
        const GeneRange range = ranges[gene];
        const auto new_value = at_gene(gene, range);
        float* genes = all.genes + at(gene, first);
        for (int v = 0; v < vectors; ++v) {
          const Real value = new_value(first + v * LANES, draw(own[v], gene));
          store(genes + v * LANES, clamp(value, splat(range.low), splat(range.high)));
        }
      }
    }
  }
};

INLINE Real anywhere_in(const GeneRange& range, Real share) { return range.low + share * (range.high - range.low); }

// A share of a gene's range, but at least one size.
INLINE float part_of(const GeneRange& range, float share) {
  return greater(share * (range.high - range.low), float(range.discrete));
}
