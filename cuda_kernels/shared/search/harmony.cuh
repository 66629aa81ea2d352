// Harmony search. gpusewer/search/harmony.py is the same in NumPy.
#pragma once
#include "shared/search/population.cuh"

struct Improvisation {
  int rows;  // of a memory
  float memory_rate;
  float pitch_rate;
  float fret_width;
};

// Each candidate is a search of its own, with its own memory.
struct SoloHarmony {
  Improvisation rates;
  float* memory;  // [group][gene][row][candidate]
  double* ranks;  // [group][row][candidate], with the worst of each search repeated in a last row
};

// A group's candidates all draw on one memory, and the best of each step goes into it.
struct SharedHarmony {
  Improvisation rates;
  int row_stride;
  float* memory;  // [group][gene][row_stride]
  double* ranks;  // [group][row]
};

// `recall(gene, candidate, row)` reads the memory.
template <class Recall>
INLINE void improvise(const Improvisation& rates, const Group& group, float memory_rate, Recall recall) {
  const float rows = rates.rows;
  const float nudge_rate = memory_rate * rates.pitch_rate;
  group.set_genes([&](int gene, GeneRange range) {
    const float fret = part_of(range, rates.fret_width);
    return [=](int candidate, Bits bits) {
      const Real choice = uniform(bits);
      const Real amount = second_uniform(bits);
      const Real recalled = recall(gene, candidate, truncate(third_uniform(bits) * rows));
      const Real nudged = choice < nudge_rate ? recalled + (amount * 2.0f - 1.0f) * fret : recalled;
      return choice < memory_rate ? nudged : anywhere_in(range, amount);
    };
  });
}

INLINE void propose(const SoloHarmony& rule, const Group& group) {
  const int rows = rule.rates.rows;
  const int width = group.all.width;
  const float* memory = rule.memory + group.at_gene(0) * rows * width;
  const bool filling = group.age < unsigned(rows);
  improvise(rule.rates, group, filling ? 0.0f : rule.rates.memory_rate, [=](int gene, int candidate, Int row) {
    const float* column = memory + (Index)gene * rows * width + candidate;
    if (LANES == 1) {
      return load(column + (Index)first_lane(row) * width);
    }
    Real found = load(column);
    for (int other = 1; other < rows; ++other) {
      found = row == other ? load(column + other * width) : found;
    }
    return found;
  });
}

INLINE void judge(const SoloHarmony& rule, const Group& group, int) {
  const int rows = rule.rates.rows;
  const int width = group.all.width;
  for (const int candidate : group.team.share(width)) {
    const double rank = group.rank(candidate);
    double* ranks = rule.ranks + (Index)group.team.group * (rows + 1) * width + candidate;
    double& worst_rank = ranks[rows * width];
    if (!(rank < worst_rank)) {
      continue;
    }
    int worst = 0;
    while (ranks[worst * width] != worst_rank) {
      ++worst;
    }
    ranks[worst * width] = rank;
    worst_rank = rank;
    for (int row = 0; row < rows; ++row) {
      worst_rank = greater(worst_rank, ranks[row * width]);
    }
    for (int gene = 0; gene < group.gene_count; ++gene) {
      rule.memory[(group.at_gene(gene) * rows + worst) * width + candidate] =
          group.all.genes[group.at(gene, candidate)];
    }
  }
}

// Every row starts as the shared design, but only the first is held to its rank.
INLINE void fill_memory(const SharedHarmony& rule, const Group& group) {
  for (const int gene : group.team.share(group.gene_count)) {
    for (int row = 0; row < rule.rates.rows; ++row) {
      rule.memory[group.at_gene(gene) * rule.row_stride + row] = group.all.elite[group.at_gene(gene)];
    }
  }
  for (const int row : group.team.share(rule.rates.rows)) {
    rule.ranks[(Index)group.team.group * rule.rates.rows + row] = row == 0 ? 0.0f : infinity();
  }
  group.team.sync();
}

INLINE void propose(const SharedHarmony& rule, const Group& group) {
  if (group.age == 0) {
    fill_memory(rule, group);
  }
  const int rows = rule.rates.rows;
  const int stride = rule.row_stride;
  const float* memory = rule.memory + group.at_gene(0) * stride;
  improvise(rule.rates, group, rule.rates.memory_rate,
            [=](int gene, int, Int row) { return lookup(memory + gene * stride, rows, row); });
}

// A harmony that ranks the same as one in the memory is left out, or copies of the best would soon fill it.
INLINE void judge(const SharedHarmony& rule, const Group& group, int winner) {
  constexpr double SAME_RANK = 0.05;  // in money; float32 sums differ by this much
  double* ranks = rule.ranks + (Index)group.team.group * rule.rates.rows;
  const double rank = group.rank(winner);
  int worst = 0;
  bool known = false;
  for (int row = 0; row < rule.rates.rows; ++row) {
    worst = ranks[row] > ranks[worst] ? row : worst;
    known |= MATH(fabs)(ranks[row] - rank) < SAME_RANK;
  }
  const bool enters = !known && rank < ranks[worst];
  group.team.sync();
  for (const int gene : group.team.share(enters ? group.gene_count : 0)) {
    rule.memory[group.at_gene(gene) * rule.row_stride + worst] = group.all.genes[group.at(gene, winner)];
  }
  if (enters && group.team.leads()) {
    ranks[worst] = rank;
  }
}
