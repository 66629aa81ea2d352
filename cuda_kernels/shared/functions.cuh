// The functions of formulas, on Real. A C library has no portable vector exp or log, so they are written out.
#pragma once
#include "shared/numbers.cuh"

INLINE Real magnitude(Real x) {
  constexpr int ALL_BUT_THE_SIGN = 0x7fffffff;
  return from_bits(bits_of(x) & ALL_BUT_THE_SIGN);
}

INLINE Real round_down(Real x) {
  constexpr float ALWAYS_WHOLE = 8388608.0f;  // 2^23
  const Mask small = magnitude(x) < ALWAYS_WHOLE;
  const Real whole = to_real(truncate(small ? x : splat(0)));
  const Real below = whole > x ? whole - 1.0f : whole;
  return small ? below : x;
}

INLINE Real round_up(Real x) { return -round_down(-x); }

#ifdef __CUDACC__
INLINE Real two_to(Real x) { return exp2f(x); }
INLINE Real log_two(Real x) { return log2f(x); }
#else
constexpr int MANTISSA_BITS = 23;

// Splits x into a whole number, which becomes the exponent, and a rest within a half, for a polynomial.
INLINE Real two_to(Real x) {
  constexpr float SHIFT = 12583039.0f;  // 1.5 * 2^23 + 127: the low bits of a sum with it are the biased exponent
  x = lesser(splat(128), greater(splat(-127), x));
  const Real shifted = x + SHIFT;
  const Real rest = x - (shifted - SHIFT);
  Real curve = 0.00133988739f + rest * 0.000153533620f;
  curve = 0.00961843692f + rest * curve;
  curve = 0.0555033237f + rest * curve;
  curve = 0.240226477f + rest * curve;
  curve = 0.693147182f + rest * curve;
  curve = 1.0f + rest * curve;
  return curve * from_bits((Int)((Bits)bits_of(shifted) << MANTISSA_BITS));
}

// Splits x into its exponent and a mantissa between 0.707 and 1.414, for an odd series.
INLINE Real log_two(Real x) {
  constexpr int BITS_OF_ROOT_HALF = 0x3f3504f3;
  constexpr unsigned BITS_OF_LARGEST = 0x7f7fffffu;
  const Int exponent = (bits_of(magnitude(x)) - BITS_OF_ROOT_HALF) >> MANTISSA_BITS;
  const Real mantissa = from_bits((Int)((Bits)bits_of(x) - ((Bits)exponent << MANTISSA_BITS)));
  const Real ratio = (mantissa - 1.0f) / (mantissa + 1.0f);
  const Real square = ratio * ratio;
  Real series = 0.576715186f + square * 0.431717697f;
  series = 0.961798839f + square * series;
  series = 2.88539008f + square * series;
  const Mask positive_and_finite = (Bits)bits_of(x) - 1u < BITS_OF_LARGEST;
  const Real no_number = splat(infinity()) * 0.0f;
  const Real special = x == 0.0f ? splat(-infinity()) : (x > 0.0f ? x : no_number);
  return positive_and_finite ? to_real(exponent) + ratio * series : special;
}
#endif

constexpr float LOG_OF_TWO = 0.693147181f;

INLINE Real exponential(Real x) { return two_to(x * (1 / LOG_OF_TWO)); }
INLINE Real logarithm(Real x) { return log_two(x) * LOG_OF_TWO; }
INLINE Real fractional_power(Real x, Real y) { return two_to(y * log_two(x)); }

INLINE Real power(Real x, Real y) {
  const Mask whole = round_down(y) == y;
  const Mask even = round_down(y * 0.5f) * 2.0f == y;
  const Real size = fractional_power(whole ? magnitude(x) : x, y);
  const Real signed_size = x < 0.0f ? (even ? size : -size) : size;
  return y == 0.0f ? splat(1) : signed_size;
}

// In float32 the formulas' own comparisons allow for rounding; see gpusewer/backends/formulas.py.
INLINE Real priced(Real depth) { return depth; }
