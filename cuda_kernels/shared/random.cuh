// Counter-based random numbers: a draw depends on the seed, step, candidate and gene, and never on the thread.
// gpusewer/search/random.py is the same in NumPy.
#pragma once
#include "shared/numbers.cuh"

// Odd factors whose bits look random.
constexpr unsigned FIRST_MIX = 0x7feb352du;
constexpr unsigned SECOND_MIX = 0x846ca68bu;
constexpr unsigned STEP_MIX = 0x85ebca6bu;
constexpr unsigned COUNTER_MIX = 0x9e3779b9u;
constexpr unsigned SECOND_NUMBER_MIX = 0x2c1b3c6du;
constexpr unsigned THIRD_NUMBER_MIX = 0x297a2d39u;

template <class T>
INLINE T scramble(T x) {
  x = (x ^ (x >> 16)) * FIRST_MIX;
  x = (x ^ (x >> 15)) * SECOND_MIX;
  return x ^ (x >> 16);
}

INLINE Bits streams(unsigned seed, unsigned step, unsigned first_candidate) {
  return scramble((lane_numbers() + first_candidate) ^ scramble(seed + step * STEP_MIX));
}

// The stream is well mixed already, so one multiplication by a factor of the counter's own is enough.
INLINE Bits draw(Bits stream, int counter) {
  const Bits product = stream * (scramble((unsigned)counter + COUNTER_MIX) | 1u);
  return product ^ (product >> 16);
}

// Three numbers in [0, 1) from one draw.
INLINE Real uniform(Bits bits) { return to_real((Int)(bits >> 8)) * 0x1p-24f; }
INLINE Real second_uniform(Bits bits) { return uniform(bits * SECOND_NUMBER_MIX); }
INLINE Real third_uniform(Bits bits) { return uniform(bits * THIRD_NUMBER_MIX); }
