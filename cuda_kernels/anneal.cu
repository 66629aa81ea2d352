// Simulated annealing; each candidate is a chain of its own.

// Changes one gene, or two. `tolerance` is the rise in rank that the Metropolis rule will accept this time.
KERNEL perturb(LAUNCH, unsigned seed, int width, int gene_count, const float* low, const float* high,
               const int* discrete, int hold, int stages, const float* temperatures, const float* accepted,
               float* current, float* genes, float* tolerance) {
  LOCATE;
  EACH_VECTOR(c) {
    const Index own = (Index)group * width + c;
    const Bits stream = streams(seed, step, (unsigned)own);
    store(tolerance + own, -temperatures[step / hold % stages] * logarithm(1.0f - uniform(draw(stream, -1))));
    const Bits one = draw(stream, -2), other = draw(stream, -3);
    const Int gene = truncate(uniform(one) * (float)gene_count), partner = truncate(uniform(other) * (2.0f * gene_count));
    const Real sign = second_uniform(one) < 0.5f ? splat(-1) : splat(1);
    const Real partner_sign = second_uniform(other) < 0.5f ? splat(-1) : splat(1);
    const Real reach = two_to(third_uniform(one) * -9.0f), moved = load(accepted + own);
    for (int g = 0; g < gene_count; ++g) {
      const Index at = ((Index)group * gene_count + g) * width + c;
      Real x = moved > 0.0f ? load(genes + at) : load(current + at);
      if (step == 0) x = low[g] + uniform(draw(stream, g)) * (high[g] - low[g]);
      store(current + at, x);
      const Real direction = gene == g ? sign : partner == g ? partner_sign : splat(0);
      x += direction * (discrete[g] ? splat(1) : reach * (high[g] - low[g]));
      store(genes + at, clamp(x, splat(low[g]), splat(high[g])));
    }
  }
}

// `changes` counts the accepted moves that changed the rank: [group][this stage, the last stage][candidate].
KERNEL metropolis(LAUNCH, int width, int hold, double penalty, const double* cost, const float* violation,
                  const float* tolerance, double* __restrict__ ranks, float* __restrict__ accepted,
                  int* __restrict__ changes) {
  LOCATE;
  changes += (Index)group * 2 * width;
  EACH_ITEM(c) {
    const Index at = (Index)group * width + c;
    const double rank = cost[at] + penalty * violation[at], before = ranks[at];
    const bool taken = rank <= before + tolerance[at];
    accepted[at] = taken;
    changes[c] += taken & (rank != before);
    ranks[at] = taken ? rank : before;
  }
  if (step % hold == hold - 1) EACH_ITEM(c) changes[width + c] = changes[c], changes[c] = 0;
}
