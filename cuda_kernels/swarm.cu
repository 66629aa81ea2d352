// Particle swarm; each group is a swarm. `schedule` holds inertia, own pull and leader's pull for each iteration.

KERNEL fly(LAUNCH, unsigned seed, int width, int gene_count, const float* low, const float* high, int cycle,
           const float* schedule, const float* top_speed, const float* leader, const float* improved,
           float* own_best, float* velocity, float* genes) {
  LOCATE;
  const unsigned age = step % cycle;
  const float inertia = schedule[3 * age], own_pull = schedule[3 * age + 1], leader_pull = schedule[3 * age + 2];
  EACH_VECTOR(c) {
    const Bits stream = streams(seed, step, group * width + c);
    const Real better = load(improved + (Index)group * width + c);
    for (int g = 0; g < gene_count; ++g) {
      const Index row = (Index)group * gene_count + g, at = row * width + c;
      const Bits bits = draw(stream, g);
      Real x, best, v;
      if (age == 0) {
        best = x = low[g] + uniform(bits) * (high[g] - low[g]);
        v = (second_uniform(bits) * 2.0f - 1.0f) * top_speed[g];
      } else {
        x = load(genes + at);
        best = better > 0.0f ? x : load(own_best + at);
        v = inertia * load(velocity + at) + own_pull * uniform(bits) * (best - x) +
            leader_pull * second_uniform(bits) * (leader[row] - x);
        v = clamp(v, splat(-top_speed[g]), splat(top_speed[g]));
        x = clamp(x + v, splat(low[g]), splat(high[g]));
      }
      store(own_best + at, best);
      store(velocity + at, v);
      store(genes + at, x);
    }
  }
}

KERNEL judge_particles(LAUNCH, int width, int cycle, double penalty, const double* cost, const float* violation,
                       double* __restrict__ ranks, float* __restrict__ improved) {
  LOCATE;
  const bool fresh = step % cycle == 0;
  EACH_ITEM(c) {
    const Index at = (Index)group * width + c;
    const double rank = cost[at] + penalty * violation[at], best = fresh ? (double)infinity() : ranks[at];
    improved[at] = rank < best;
    ranks[at] = lesser(rank, best);
  }
}
