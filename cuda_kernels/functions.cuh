// The functions of formulas, on Real. A C library has no portable vector exp or log, so they are written out.
#pragma once
#include "real.cuh"

INLINE Real magnitude(Real x) { return from_bits(bits_of(x) & 0x7fffffff); }

INLINE Real round_down(Real x) {
  const Mask small = magnitude(x) < 8388608.0f;  // larger floats are whole already
  const Real whole = to_real(truncate(small ? x : splat(0)));
  return small ? (whole > x ? whole - 1.0f : whole) : x;
}

INLINE Real round_up(Real x) { return -round_down(-x); }

#ifdef __CUDACC__
INLINE Real two_to(Real x) { return exp2f(x); }
INLINE Real log_two(Real x) { return log2f(x); }
#else
INLINE Real two_to(Real x) {
  x = lesser(splat(128), greater(splat(-127), x));
  const Real shifted = x + 12583039.0f;  // 1.5 * 2^23 + 127: the low bits become the biased exponent
  const Real f = x - (shifted - 12583039.0f);
  const Real curve = 1.0f + f * (0.693147182f + f * (0.240226477f + f * (0.0555033237f + f * (0.00961843692f +
                     f * (0.00133988739f + f * 0.000153533620f)))));
  return curve * from_bits((Int)((Bits)bits_of(shifted) << 23));
}

INLINE Real log_two(Real x) {
  const Int exponent = (bits_of(magnitude(x)) - 0x3f3504f3) >> 23;  // leaves a mantissa in [0.707, 1.414)
  const Real m = from_bits((Int)((Bits)bits_of(x) - ((Bits)exponent << 23)));
  const Real s = (m - 1.0f) / (m + 1.0f), z = s * s;
  const Real value = to_real(exponent) + s * (2.88539008f + z * (0.961798839f + z * (0.576715186f + z * 0.431717697f)));
  const Real special = x == 0.0f ? splat(-infinity()) : (x > 0.0f ? x : splat(infinity()) * 0.0f);
  return (Bits)bits_of(x) - 1u < 0x7f7fffffu ? value : special;
}
#endif

INLINE Real exponential(Real x) { return two_to(x * 1.44269504f); }
INLINE Real logarithm(Real x) { return log_two(x) * 0.693147181f; }
INLINE Real fractional_power(Real x, Real y) { return two_to(y * log_two(x)); }

INLINE Real power(Real x, Real y) {
  const Real size = fractional_power(round_down(y) == y ? magnitude(x) : x, y);
  const Real signed_size = x < 0.0f ? (round_down(y * 0.5f) * 2.0f == y ? size : -size) : size;
  return y == 0.0f ? splat(1) : signed_size;
}
