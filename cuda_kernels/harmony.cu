// Harmony search; each candidate is a search of its own. The memory is [group][gene][row][candidate].

INLINE Real recall(const float* memory, int rows, int width, Int row) {
#if LANES == 1
  return memory[(Index)row * width];
#else
  Real found = load(memory);
  for (int r = 1; r < rows; ++r) found = row == r ? load(memory + r * width) : found;
  return found;
#endif
}

KERNEL improvise(LAUNCH, unsigned seed, int width, int gene_count, const float* low, const float* high, int rows,
                 float memory_rate, float pitch_rate, const float* fret, const float* memory, float* genes) {
  LOCATE;
  const float recalled = step < (unsigned)rows ? 0.0f : memory_rate;  // the first steps fill the memory
  for_each_gene(seed, step, group * width, first, last, gene_count, [=](int g) {
    const Index at = (Index)group * gene_count + g;
    const float least = low[g], most = high[g], nudge = fret[g];
    return [=](int c, Bits bits) {
      const Real choice = uniform(bits), amount = second_uniform(bits);
      Real x = recall(memory + at * rows * width + c, rows, width, truncate(third_uniform(bits) * (float)rows));
      x = choice < recalled * pitch_rate ? x + (amount * 2.0f - 1.0f) * nudge : x;
      x = choice < recalled ? x : least + amount * (most - least);
      store(genes + at * width + c, clamp(x, splat(least), splat(most)));
    };
  });
}

// `ranks` is [group][row][candidate], with the worst of each search repeated in a last row.
KERNEL remember(LAUNCH, int width, int gene_count, int rows, double penalty, const float* genes, const double* cost,
                const float* violation, float* memory, double* ranks) {
  LOCATE;
  EACH_ITEM(c) {
    const double rank = cost[(Index)group * width + c] + penalty * violation[(Index)group * width + c];
    double* own = ranks + (Index)group * (rows + 1) * width + c;
    if (!(rank < own[rows * width])) continue;
    int worst = 0;
    while (own[worst * width] != own[rows * width]) ++worst;
    own[worst * width] = rank;
    double highest = rank;
    for (int r = 0; r < rows; ++r) highest = greater(highest, own[r * width]);
    own[rows * width] = highest;
    for (Index at = (Index)group * gene_count; at < (Index)(group + 1) * gene_count; ++at)
      memory[(at * rows + worst) * width + c] = genes[at * width + c];
  }
}
