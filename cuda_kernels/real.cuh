// `Real` holds one float of each of LANES candidates: a scalar on a GPU, a vector register on a CPU.
// A launch covers `groups` blocks of `items` each. After LOCATE, a kernel owns items [first, last) of `group`.
#pragma once

typedef long long Index;

#ifdef __CUDACC__
#define LANES 1
#define INLINE __device__ __forceinline__
#define KERNEL extern "C" __global__ void
#define LAUNCH int groups, int items, unsigned step
#define LOCATE                                                         \
  const Index thread = (Index)blockIdx.x * blockDim.x + threadIdx.x;   \
  if (thread >= (Index)groups * items) return;                         \
  const int group = (int)(thread / items), first = (int)(thread % items), last = first + 1
#define PREFETCH(address)
#define INLINE_MEMBER INLINE
#define NO_UNROLL
#else
#ifndef LANES
#if defined(__AVX512F__)
#define LANES 16
#elif defined(__AVX2__)
#define LANES 8
#elif defined(__SSE2__) || defined(__ARM_NEON)
#define LANES 4
#else
#define LANES 1
#endif
#endif
#define INLINE static inline __attribute__((always_inline))
#define KERNEL static void
#define LAUNCH int group, int first, int last, unsigned step
#define LOCATE
#define PREFETCH(address) __builtin_prefetch(address)
#define INLINE_MEMBER
#define NO_UNROLL _Pragma("GCC unroll 1")
#endif

#define EACH_VECTOR(c) for (int c = first; c < last; c += LANES)
#define EACH_ITEM(c) for (int c = first; c < last; ++c)

#if LANES == 1
typedef float Real;
typedef int Int;
typedef unsigned Bits;
typedef bool Mask;
typedef double Total;
INLINE Total widen(Real x) { return x; }
INLINE void store_total(double* to, Total x) { *to = x; }
INLINE Real to_real(Int x) { return (float)x; }
INLINE Int truncate(Real x) { return (int)x; }
INLINE float lane(Real x, int) { return x; }
INLINE Real load(const float* from) { return *from; }
INLINE void store(float* to, Real x) { *to = x; }
INLINE Real lookup(const float* table, int, Int place) { return table[place]; }
INLINE Bits lane_numbers() { return 0; }
#ifdef __CUDACC__
INLINE Int bits_of(Real x) { return __float_as_int(x); }
INLINE Real from_bits(Int x) { return __int_as_float(x); }
INLINE Real root(Real x) { return sqrtf(x); }
#else
INLINE Int bits_of(Real x) { Int y; __builtin_memcpy(&y, &x, 4); return y; }
INLINE Real from_bits(Int x) { Real y; __builtin_memcpy(&y, &x, 4); return y; }
INLINE Real root(Real x) { return __builtin_sqrtf(x); }
#endif

#else
typedef float Real __attribute__((vector_size(4 * LANES)));
typedef int Int __attribute__((vector_size(4 * LANES)));
typedef unsigned Bits __attribute__((vector_size(4 * LANES)));
typedef Int Mask;
typedef double Total __attribute__((vector_size(8 * LANES)));
INLINE Total widen(Real x) { return __builtin_convertvector(x, Total); }
INLINE void store_total(double* to, const Total& x) { __builtin_memcpy(to, &x, sizeof x); }
INLINE Real to_real(Int x) { return __builtin_convertvector(x, Real); }
INLINE Int truncate(Real x) { return __builtin_convertvector(x, Int); }
INLINE float lane(Real x, int which) { return x[which]; }
INLINE Real load(const float* from) { Real x; __builtin_memcpy(&x, from, sizeof x); return x; }
INLINE void store(float* to, Real x) { __builtin_memcpy(to, &x, sizeof x); }
INLINE Int bits_of(Real x) { return (Int)x; }
INLINE Real from_bits(Int x) { return (Real)x; }

INLINE Bits lane_numbers() {
  Bits numbers = {};
  for (int i = 0; i < LANES; ++i) numbers[i] = i;
  return numbers;
}

INLINE Real root(Real x) {
  for (int i = 0; i < LANES; ++i) x[i] = __builtin_sqrtf(x[i]);
  return x;
}

// Tables are padded to a multiple of 16. A few permutes cost far less than a gather.
INLINE Real lookup(const float* table, int entries, Int place) {
#if LANES >= 8 && !defined(__clang__)
  if (entries <= LANES) return __builtin_shuffle(load(table), place);
  Real found = __builtin_shuffle(load(table), load(table + LANES), place);
  for (int from = 2 * LANES; from < entries; from += 2 * LANES) {
    const Real low = load(table + from), high = from + LANES < entries ? load(table + from + LANES) : low;
    found = place >= from ? __builtin_shuffle(low, high, place) : found;
  }
  return found;
#else
  Real found = {};
  for (int i = 0; i < LANES; ++i) found[i] = table[place[i]];
  return found;
#endif
}
#endif

INLINE Real splat(float x) { return x - Real{}; }
INLINE Int splat_int(int x) { return x + Int{}; }
INLINE float infinity() { return lane(from_bits(splat_int(0x7f800000)), 0); }

// Each gives `b` where either is NaN.
template <class T> INLINE T lesser(T a, T b) { return a < b ? a : b; }
template <class T> INLINE T greater(T a, T b) { return a > b ? a : b; }
template <class T> INLINE T clamp(T x, T low, T high) { return lesser(greater(x, low), high); }
