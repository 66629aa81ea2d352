// The trails of a MAX-MIN ant system, for one decision with several options. The strongest trail allowed is 1.
// gpusewer/search/trails.py is the same in NumPy.
#pragma once
#include "shared/functions.cuh"

constexpr float LEAST_APPEAL = 1e-20f;  // so that a time divided by it stays finite

struct TrailRates {
  float persistence;
  float alpha;  // the power of a trail in an ant's choice
};

INLINE void reinforce(float* trails, int count, int taken, const TrailRates& rates, float least_trail) {
  for (int option = 0; option < count; ++option) {
    const float deposit = option == taken ? 1.0f - rates.persistence : 0.0f;
    trails[option] = greater(rates.persistence * trails[option] + deposit, least_trail);
  }
}

INLINE float appeal(float trail, const TrailRates& rates) {
  return rates.alpha == 1.0f ? trail : first_lane(fractional_power(splat(trail), splat(rates.alpha)));
}

// `shares` gets the running sum of the options' appeal.
INLINE void sum_appeal(const float* trails, int count, const TrailRates& rates, float* shares) {
  float sum = 0;
  for (int option = 0; option < count; ++option) {
    sum += appeal(trails[option], rates);
    shares[option] = sum;
  }
}

// One of the first `count` options, for a `spin` in [0, 1).
INLINE Int pick_option(const float* shares, int count, Real spin) {
  const Real mark = spin * shares[count - 1];
  Int taken = {};
  NO_UNROLL
  for (int option = 0; option + 1 < count; ++option) {
    taken = count_if(taken, mark >= shares[option]);
  }
  return taken;
}
