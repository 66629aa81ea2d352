// Counter-based random numbers: a draw depends on the seed, step, candidate and gene, and never on the thread.
#pragma once
#include "real.cuh"

template <class T> INLINE T scramble(T x) {
  x = (x ^ (x >> 16)) * 0x7feb352du;
  x = (x ^ (x >> 15)) * 0x846ca68bu;
  return x ^ (x >> 16);
}

INLINE Bits streams(unsigned seed, unsigned step, unsigned first_candidate) {
  return scramble((lane_numbers() + first_candidate) ^ scramble(seed + step * 0x85ebca6bu));
}

INLINE Bits draw(Bits stream, int counter) { return scramble(stream + (unsigned)counter * 0x9e3779b9u); }

// Three numbers in [0, 1) from one draw.
INLINE Real uniform(Bits bits) { return to_real((Int)(bits >> 8)) * (1.0f / 16777216); }
INLINE Real second_uniform(Bits bits) { return uniform(bits * 0x2c1b3c6du); }
INLINE Real third_uniform(Bits bits) { return uniform(bits * 0x297a2d39u); }
