// `Real` holds one float of each of LANES candidates: a scalar on a GPU, a vector register on a CPU.
// Code on it never branches on a value; it chooses with `mask ? a : b`.
#pragma once

#ifdef __CUDACC__
#include "cuda/platform.cuh"
#else
#include "cpu/platform.hpp"
#endif

typedef long long Index;

constexpr float FAR = 1e30f;  // stands for "no limit", and keeps sums finite

#if LANES > 1
#include "cpu/vectors.hpp"
#else
typedef float Real;
typedef int Int;
typedef unsigned Bits;
typedef double Total;
typedef bool Mask;

INLINE Total widen(Real x) { return x; }
INLINE Real to_real(Int x) { return (float)x; }
INLINE Int truncate(Real x) { return (int)x; }
INLINE Int count_if(Int count, Mask holds) { return count + holds; }
INLINE void store(float* to, Real x) { *to = x; }
INLINE void store(double* to, Total x) { *to = x; }
INLINE Real load(const float* from) { return *from; }
INLINE bool any_lane(Mask holds) { return holds; }
INLINE Bits lane_numbers() { return 0; }
INLINE Real root(Real x) { return MATH(sqrtf)(x); }
INLINE Real lookup(const float* table, int, Int place) { return table[place]; }

template <class T>
INLINE T first_lane(T x) {
  return x;
}

template <class T>
INLINE T in_lane(T x, int) {
  return x;
}
#endif

INLINE Real splat(float x) { return x - Real{}; }
INLINE Int splat_int(int x) { return x + Int{}; }
INLINE float infinity() { return from_bits(0x7f800000); }

// What comparing two of T gives: bool, or a Mask.
template <class T>
using Truth = decltype(T{} < T{});

// Each gives `b` where either is NaN.
template <class T>
INLINE T lesser(T a, T b) {
  return a < b ? a : b;
}

template <class T>
INLINE T greater(T a, T b) {
  return a > b ? a : b;
}

template <class T>
INLINE T clamp(T x, T low, T high) {
  return lesser(greater(x, low), high);
}
