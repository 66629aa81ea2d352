// A population in memory, and the walk of its candidates through the whole network.
#pragma once
#include "shared/fixed/walk.cuh"

// Candidates side by side in memory, as [gene][candidate].
struct Candidates {
  const float* genes;
  int width;
  int first;  // of the tile

  // The last vector may overlap the one before it.
  MEMBER int place(int v) const { return LANES == 1 ? first + v : lesser(first + v * LANES, width - LANES); }
  MEMBER Real operator()(int own_place, int, int v) const { return load(genes + (Index)own_place * width + place(v)); }

  MEMBER void store_scores(const Walk& walk, double* cost, float* violation) const {
    for (int v = 0; v < walk.count(); ++v) {
      store(cost + place(v), walk.total[v]);
      store(violation + place(v), walk.violation[v]);
    }
  }
};

// Scores one tile of candidates that each stand for the whole network. Two spare visits follow the last.
INLINE void score_whole(const Tables& tables, const Visit* visits, int visit_count, const Candidates& candidates,
                        double* cost, float* violation) {
  constexpr int AHEAD = 2;
  constexpr int FLOATS_A_CACHE_LINE = 16;
  Walk walk;
  walk.begin(candidates.width - candidates.first, tables.fixed_cost);
  for (int at = 0; at < visit_count; ++at) {
    const float* wanted_soon = candidates.genes + (Index)visits[at + AHEAD].genes.end * candidates.width;
    for (int candidate = 0; !ON_GPU && candidate < walk.count() * LANES; candidate += FLOATS_A_CACHE_LINE) {
      prefetch(wanted_soon + candidates.first + candidate);
    }
    walk.take_quickly(tables, visits[at], candidates);
    if (at % FLUSH_EVERY == FLUSH_EVERY - 1 || at == visit_count - 1) {
      walk.flush();
    }
  }
  candidates.store_scores(walk, cost, violation);
}
