// MAX-MIN ant system; each group is a colony. Option j of a gene is the value origin + j * spacing.
// `trails` and `shares` (the running sum of the options' chances) are [group][gene][most_options].

// One thread a gene. Starts a stage, or evaporates and lays the trail of the last step's winner.
KERNEL lay_trails(LAUNCH, int width, int gene_count, const float* low, const float* high, const int* options,
                  const int* discrete, int most_options, int cycle, int stages, float shrink, float persistence,
                  float alpha, float least_trail, const float* genes, const int* winner, const float* elite,
                  float* origin, float* spacing, float* trails, float* shares) {
  LOCATE;
  EACH_ITEM(g) {
    const Index at = (Index)group * gene_count + g;
    float *trail = trails + at * most_options, *share = shares + at * most_options;
    const int count = options[g];
    if (step % cycle == 0) {
      const int stage = step / cycle % stages;
      float span = high[g] - low[g];
      for (int i = 0; i < stage; ++i) span *= shrink;
      origin[at] = discrete[g] ? low[g] + 0.5f : stage ? elite[at] - 0.5f * span : low[g];
      spacing[at] = discrete[g] ? 1.0f : greater(span / (count - 1), 1e-20f);
      for (int j = 0; j < count; ++j) trail[j] = 1.0f;
    } else {
      const int taken = (int)clamp((genes[at * width + winner[group]] - origin[at]) / spacing[at] + 0.5f, 0.0f, count - 1.0f);
      for (int j = 0; j < count; ++j)
        trail[j] = greater(persistence * trail[j] + (j == taken ? 1.0f - persistence : 0.0f), least_trail);
    }
    float sum = 0;
    for (int j = 0; j < count; ++j)
      share[j] = sum += alpha == 1.0f ? trail[j] : lane(fractional_power(splat(trail[j]), splat(alpha)), 0);
  }
}

KERNEL walk(LAUNCH, unsigned seed, int width, int gene_count, const float* low, const float* high,
            const int* options, int most_options, const float* origin, const float* spacing, const float* shares,
            float* genes) {
  LOCATE;
  for_each_gene(seed, step, group * width, first, last, gene_count, [=](int g) {
    const Index at = (Index)group * gene_count + g;
    const float* share = shares + at * most_options;
    const int count = options[g];
    const float least = low[g], most = high[g], sum = share[count - 1], start = origin[at], gap = spacing[at];
    return [=](int c, Bits bits) {
      const Real spin = uniform(bits) * sum;
      Real taken = splat(0);
      NO_UNROLL for (int j = 0; j + 1 < count; ++j) taken = spin >= share[j] ? taken + 1.0f : taken;
      store(genes + at * width + c, clamp(start + taken * gap, splat(least), splat(most)));
    };
  });
}
