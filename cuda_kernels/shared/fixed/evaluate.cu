// Kernel: the cost and violation of each candidate of a fixed layout.
// A group is a slice of the population. On a GPU each thread scores one candidate of it; on a CPU each lane does.
#include "shared/fixed/candidates.cuh"
#include "shared/team.cuh"

struct EvaluateArguments {
  Tables tables;
  const Visit* visits;
  int visit_count;
  int width;           // candidates
  int slice;           // candidates of a group; a multiple of the tile
  const float* genes;  // [gene][candidate]
  double* cost;
  float* violation;
};

INLINE void evaluate(const Team& team, const Launch&, const EvaluateArguments& given) {
  const int first = team.group * given.slice;
  for (const int tile : team.share(lesser(given.slice, given.width - first), TILE * LANES)) {
    const Candidates candidates = {given.genes, given.width, first + tile};
    score_whole(given.tables, given.visits, given.visit_count, candidates, given.cost, given.violation);
  }
}

KERNEL(evaluate, EvaluateArguments)
