// What the shared code needs of a GPU. A thread holds one candidate at a time.
#pragma once

#define LANES 1
#define INLINE __device__ __forceinline__
#define MEMBER __device__ __forceinline__
#define RARE INLINE
#define MATH(name) name
#define NO_UNROLL _Pragma("unroll 1")

constexpr bool ON_GPU = true;

INLINE void prefetch(const void*) {}
INLINE int bits_of(float x) { return __float_as_int(x); }
INLINE float from_bits(int x) { return __int_as_float(x); }
