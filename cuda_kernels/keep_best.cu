// One thread a group. Notes the step's winner, and keeps the group's best ever, its elite.
// A record is (violation, cost). Arrays of genes are [group][gene][candidate].

INLINE bool beats(double violation, double cost, const double* record) {
  return violation < record[0] || (violation == record[0] && cost < record[1]);
}

KERNEL keep_best(LAUNCH, int width, int live, int gene_count, const float* genes, const double* cost,
                 const float* violation, int* winner, float* elite, double* records) {
  LOCATE;
  const Index base = (Index)group * width;
  double best[2] = {violation[base], cost[base]};
  int place = 0;
  for (int c = 1; c < live; ++c)
    if ((cost[base + c] < best[1]) | (violation[base + c] < best[0]))
      if (beats(violation[base + c], cost[base + c], best)) best[0] = violation[base + c], best[1] = cost[base + c], place = c;
  winner[group] = place;
  if (!beats(best[0], best[1], records + 2 * group)) return;
  records[2 * group] = best[0], records[2 * group + 1] = best[1];
  for (Index at = (Index)group * gene_count; at < (Index)(group + 1) * gene_count; ++at) elite[at] = genes[at * width + place];
}
