// Kernel: the cost and violation of each candidate layout. A group is a slice of the population. On a GPU each thread
// takes one layout of it; on a CPU one thread takes them in turn, since layouts branch too much for vector lanes.
#include "shared/layout/sizing.cuh"
#include "shared/team.cuh"

struct LayoutArguments {
  Network network;
  int width;  // candidates
  int slice;  // candidates of a group
  int has_wishes;
  const float* genes;   // [gene][candidate]
  Workspace workspace;  // keeps each link's size and pump for the caller
  double* cost;
  float* violation;
};

INLINE void evaluate_layouts(const Team& team, const Launch&, const LayoutArguments& given) {
  const int first = team.group * given.slice;
  for (const int place : team.share(lesser(given.slice, given.width - first))) {
    const int candidate = first + place;
    const LayoutGenes genes = {given.genes + candidate, given.width, given.has_wishes != 0};
    Layout layout(given.network, genes, given.workspace, candidate);
    layout.score();
    given.cost[candidate] = layout.cost;
    given.violation[candidate] = layout.violation;
  }
}

KERNEL(evaluate_layouts, LayoutArguments)
