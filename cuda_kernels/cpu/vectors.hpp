// The types and moves of shared/numbers.cuh, for LANES candidates at once.
#pragma once

typedef float Real __attribute__((vector_size(4 * LANES)));
typedef int Int __attribute__((vector_size(4 * LANES)));
typedef unsigned Bits __attribute__((vector_size(4 * LANES)));
typedef double Total __attribute__((vector_size(8 * LANES)));
typedef Int Mask;  // -1 where true

INLINE Total widen(Real x) { return __builtin_convertvector(x, Total); }
INLINE Real to_real(Int x) { return __builtin_convertvector(x, Real); }
INLINE Int truncate(Real x) { return __builtin_convertvector(x, Int); }
INLINE Int bits_of(Real x) { return (Int)x; }
INLINE Real from_bits(Int x) { return (Real)x; }
INLINE float first_lane(Real x) { return x[0]; }
INLINE int first_lane(Int x) { return x[0]; }
INLINE double first_lane(const Total& x) { return x[0]; }
INLINE float in_lane(Real x, int lane) { return x[lane]; }
INLINE int in_lane(Int x, int lane) { return x[lane]; }
INLINE Int count_if(Int count, Mask holds) { return count - holds; }
INLINE void store(float* to, Real x) { __builtin_memcpy(to, &x, sizeof x); }
INLINE void store(double* to, const Total& x) { __builtin_memcpy(to, &x, sizeof x); }

INLINE Real load(const float* from) {
  Real x;
  __builtin_memcpy(&x, from, sizeof x);
  return x;
}

INLINE bool any_lane(Mask holds) {
#if LANES == 8 && defined(__AVX__)
  return __builtin_ia32_movmskps256((Real)holds);
#else
  int found = 0;
  for (int lane = 0; lane < LANES; ++lane) {
    found |= holds[lane];
  }
  return found;
#endif
}

// Against a constant, g++ would compare and then blend. These too give `b` where either is NaN.
#if LANES == 8 && defined(__AVX__)
INLINE Real lesser(Real a, Real b) { return __builtin_ia32_minps256(a, b); }
INLINE Real greater(Real a, Real b) { return __builtin_ia32_maxps256(a, b); }
#endif

INLINE Bits lane_numbers() {
  Bits numbers = {};
  for (int lane = 0; lane < LANES; ++lane) {
    numbers[lane] = lane;
  }
  return numbers;
}

INLINE Real root(Real x) {
  for (int lane = 0; lane < LANES; ++lane) {
    x[lane] = __builtin_sqrtf(x[lane]);
  }
  return x;
}

#if LANES >= 8 && !defined(__clang__)
#define PERMUTE __builtin_shuffle
#elif LANES == 16 && defined(__AVX512F__)
#define PERMUTE __builtin_ia32_permvarsf512
#elif LANES == 8 && defined(__AVX2__)
#define PERMUTE __builtin_ia32_permvarsf256
#endif

// A few permutes cost far less than a gather. They read whole vectors, so a table must be followed by other memory.
INLINE Real lookup(const float* table, int entries, Int place) {
#ifdef PERMUTE
  Real first = load(table);
#ifdef __x86_64__
  asm("" : "+v"(first));  // some processors permute from memory at half the pace
#endif
  Real found = PERMUTE(first, place);
  for (int from = LANES; from < entries; from += LANES) {
    found = place >= from ? PERMUTE(load(table + from), place) : found;
  }
  return found;
#else
  Real found = {};
  for (int lane = 0; lane < LANES; ++lane) {
    found[lane] = table[place[lane]];
  }
  return found;
#endif
}
