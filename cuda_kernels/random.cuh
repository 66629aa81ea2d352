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

// The stream is well mixed already, so one multiplication by a factor of the counter's own is enough.
INLINE Bits draw(Bits stream, int counter) {
  const Bits product = stream * (scramble((unsigned)counter + 0x9e3779b9u) | 1u);
  return product ^ (product >> 16);
}

// Three numbers in [0, 1) from one draw.
INLINE Real uniform(Bits bits) { return to_real((Int)(bits >> 8)) * (1.0f / 16777216); }
INLINE Real second_uniform(Bits bits) { return uniform(bits * 0x2c1b3c6du); }
INLINE Real third_uniform(Bits bits) { return uniform(bits * 0x297a2d39u); }

// Calls `update(gene)(candidate, bits)` over a launch's items. Genes are the outer loop, so memory is read in runs.
template <class Update>
INLINE void for_each_gene(unsigned seed, unsigned step, int base, int first, int last, int gene_count, Update update) {
  const int RUN = LANES > 1 ? 512 : 1;
  for (int start = first; start < last; start += RUN) {
    const int end = lesser(start + RUN, last);
    Bits own[RUN / LANES];
    for (int c = start; c < end; c += LANES) own[(c - start) / LANES] = streams(seed, step, base + c);
    for (int g = 0; g < gene_count; ++g) {
      const auto at_gene = update(g);
      for (int c = start, v = 0; c < end; c += LANES, ++v) at_gene(c, draw(own[v], g));
    }
  }
}
