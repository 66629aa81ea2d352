// What the shared code needs of a CPU. A thread holds a candidate in each lane of a vector register.
#pragma once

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

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C"
#endif

#define INLINE static inline __attribute__((always_inline))
#define MEMBER inline __attribute__((always_inline))
#define RARE static __attribute__((noinline))  // keeps a hot loop small
#define MATH(name) __builtin_##name
#define NO_UNROLL _Pragma("GCC unroll 1")

constexpr bool ON_GPU = false;

INLINE void prefetch(const void* address) { __builtin_prefetch(address); }

INLINE int bits_of(float x) {
  int bits;
  __builtin_memcpy(&bits, &x, sizeof bits);
  return bits;
}

INLINE float from_bits(int bits) {
  float x;
  __builtin_memcpy(&x, &bits, sizeof x);
  return x;
}

EXPORT int lanes() { return LANES; }
