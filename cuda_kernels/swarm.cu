// Particle swarm; each group is a swarm. `schedule` holds inertia, own pull and leader's pull for each iteration.

KERNEL fly(LAUNCH, unsigned seed, int width, int gene_count, const float* low, const float* high, int cycle,
           const float* schedule, const float* top_speed, const float* leader, const float* improved,
           float* own_best, float* velocity, float* genes) {
  LOCATE;
  const unsigned age = step % cycle;
  const float inertia = schedule[3 * age], own_pull = schedule[3 * age + 1], leader_pull = schedule[3 * age + 2];
  for_each_gene(seed, step, group * width, first, last, gene_count, [=](int g) {
    const Index row = (Index)group * gene_count + g;
    const float least = low[g], most = high[g], fastest = top_speed[g], led = leader[row];
    return [=](int c, Bits bits) {
      const Index at = row * width + c;
      Real x, best, v;
      if (age == 0) {
        best = x = least + uniform(bits) * (most - least);
        v = (second_uniform(bits) * 2.0f - 1.0f) * fastest;
      } else {
        x = load(genes + at);
        best = load(improved + (Index)group * width + c) > 0.0f ? x : load(own_best + at);
        v = inertia * load(velocity + at) + own_pull * uniform(bits) * (best - x) + leader_pull * second_uniform(bits) * (led - x);
        v = clamp(v, splat(-fastest), splat(fastest));
        x = clamp(x + v, splat(least), splat(most));
      }
      store(own_best + at, best);
      store(velocity + at, v);
      store(genes + at, x);
    };
  });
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
