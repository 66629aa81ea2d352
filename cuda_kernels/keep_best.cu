// One thread a group. Notes the step's winner, the best since the cycle began (leader), and the best ever (elite).
// A record is (violation, cost). Arrays of genes are [group][gene][candidate].

INLINE bool beats(double violation, double cost, const double* record) {
  return violation < record[0] || (violation == record[0] && cost < record[1]);
}

KERNEL keep_best(LAUNCH, int width, int live, int gene_count, int cycle, const float* genes, const double* cost,
                 const float* violation, int* winner, float* leader, double* leader_record, float* elite,
                 double* elite_record) {
  LOCATE;
  const Index base = (Index)group * width;
  double best[2] = {violation[base], cost[base]};
  int place = 0;
  for (int c = 1; c < live; ++c)
    if ((cost[base + c] < best[1]) | (violation[base + c] < best[0]))
      if (beats(violation[base + c], cost[base + c], best)) best[0] = violation[base + c], best[1] = cost[base + c], place = c;
  winner[group] = place;
  for (int which = 0; which < 2; ++which) {
    double* record = (which ? elite_record : leader_record) + 2 * group;
    if (!beats(best[0], best[1], record) && (which || step % cycle)) continue;
    record[0] = best[0], record[1] = best[1];
    float* kept = (which ? elite : leader) + (Index)group * gene_count;
    for (int g = 0; g < gene_count; ++g) kept[g] = genes[((Index)group * gene_count + g) * width + place];
  }
}
