// Particle swarm; each group is a swarm, and its elite leads it. gpusewer/search/swarm.py is the same in NumPy.
#pragma once
#include "shared/search/population.cuh"

struct Pulls {
  float inertia;
  float own;     // towards the particle's own best
  float leader;  // towards the swarm's
};

struct Swarm {
  int cycle;              // steps from one scattering to the next
  const Pulls* schedule;  // [cycle]
  float top_speed;        // share of a gene's range
  float scatter;          // share of a particle's genes that start anywhere; the others start at the leader's
  float* own_best;        // [group][gene][candidate]
  float* velocity;
  float* improved;  // [group][candidate]: 1 where the last step was the particle's best
  double* ranks;    // of each particle's best
};

INLINE void scatter(const Swarm& swarm, const Group& group) {
  group.set_genes([&](int gene, GeneRange range) {
    const float top_speed = part_of(range, swarm.top_speed);
    const float leader = group.all.elite[group.at_gene(gene)];
    const float scattered_share = swarm.scatter;
    float* own_best = swarm.own_best + group.at(gene, 0);
    float* velocity = swarm.velocity + group.at(gene, 0);
    return [=](int candidate, Bits bits) {
      const Mask scattered = third_uniform(bits) < scattered_share;
      const Real position = scattered ? anywhere_in(range, uniform(bits)) : splat(leader);
      store(own_best + candidate, position);
      store(velocity + candidate, scattered ? (second_uniform(bits) * 2.0f - 1.0f) * top_speed : Real{});
      return position;
    };
  });
}

INLINE void fly(const Swarm& swarm, const Group& group, const Pulls pulls) {
  const float* improved = swarm.improved + group.at_candidate(0);
  group.set_genes([&](int gene, GeneRange range) {
    const Real top_speed = splat(part_of(range, swarm.top_speed));
    const float leader = group.all.elite[group.at_gene(gene)];
    const float* positions = group.all.genes + group.at(gene, 0);
    float* own_best = swarm.own_best + group.at(gene, 0);
    float* velocity = swarm.velocity + group.at(gene, 0);
    return [=](int candidate, Bits bits) {
      const Real position = load(positions + candidate);
      const Real best = load(improved + candidate) > 0.0f ? position : load(own_best + candidate);
      Real speed = pulls.inertia * load(velocity + candidate);
      speed += pulls.own * uniform(bits) * (best - position);
      speed += pulls.leader * second_uniform(bits) * (leader - position);
      speed = clamp(speed, -top_speed, top_speed);
      store(own_best + candidate, best);
      store(velocity + candidate, speed);
      return position + speed;
    };
  });
}

INLINE void propose(const Swarm& swarm, const Group& group) {
  const unsigned age = group.age % swarm.cycle;
  if (age == 0) {
    scatter(swarm, group);
  } else {
    fly(swarm, group, swarm.schedule[age]);
  }
}

INLINE void judge(const Swarm& swarm, const Group& group, int) {
  const bool scattered = group.age % swarm.cycle == 0;
  for (const int candidate : group.team.share(group.all.width)) {
    const Index at = group.at_candidate(candidate);
    const double rank = group.rank(candidate);
    const double best = scattered ? double(infinity()) : swarm.ranks[at];
    swarm.improved[at] = rank < best;
    swarm.ranks[at] = lesser(rank, best);
  }
}
