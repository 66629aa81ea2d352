// The functions of formulas, on doubles, for code that handles one design at a time.
#pragma once
#include "shared/numbers.cuh"

INLINE double magnitude(double x) { return MATH(fabs)(x); }
INLINE double round_down(double x) { return MATH(floor)(x); }
INLINE double round_up(double x) { return MATH(ceil)(x); }
INLINE double root(double x) { return MATH(sqrt)(x); }
INLINE double exponential(double x) { return MATH(exp)(x); }
INLINE double logarithm(double x) { return MATH(log)(x); }
INLINE double power(double x, double y) { return MATH(pow)(x, y); }
INLINE double fractional_power(double x, double y) { return MATH(exp)(y * MATH(log)(x)); }

// Depths are priced to the nanometre, as in the audit, so that 0.8 + 0.2 lies in a band that ends at 1.
INLINE double priced(double depth) { return MATH(rint)(depth * 1e9) / 1e9; }
