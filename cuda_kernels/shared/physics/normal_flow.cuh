// The fill and velocity of a flow in a circular pipe, without trigonometry or a search.
// gpusewer/physics/normal_flow.py is the same in NumPy, explains `strain` and `fullness`, and fits the
// polynomials.
#pragma once
#include "shared/functions.cuh"

struct PartFullPipe {
  float fill[CURVE_TERMS];    // over fullness², by rising powers of the fullness
  float area[CURVE_TERMS];    // over D² and fullness³
  float radius[CURVE_TERMS];  // over D and fullness²
};

// One pipe of one size, with its design flow.
struct LoadedPipe {
  float flow;        // m³/s
  Real diameter;     // m
  Real roughness;    // m; only under Colebrook-White
  Real unit_strain;  // at a slope of 1, and under Colebrook-White at an n of 1
};

struct NormalFlow {
  Real fill;
  Real velocity;  // m/s
};

INLINE Real polynomial(const float* terms, Real x) {
  Real sum = splat(terms[CURVE_TERMS - 1]);
  for (int term = CURVE_TERMS - 2; term >= 0; --term) {
    sum = sum * x + terms[term];
  }
  return sum;
}

INLINE Real fullness_at(Real strain) { return 1.0f - root(greater(1.0f - strain, Real{})); }

// The Manning's n that gives the velocity of Colebrook-White at this hydraulic radius. Lengths are in metres.
INLINE Real equivalent_manning(Real roughness, Real radius, Real slope) {
  constexpr float GRAVITY = 9.81f;       // m/s²
  constexpr float VISCOSITY = 1.31e-6f;  // m²/s
  constexpr float LOG_TEN_OF_TWO = 0.30103f;
  constexpr float LEAST_SMOOTHNESS = 0.5f;  // the law itself gives no flow in a film of water
  const Real scale = root(8 * GRAVITY * radius * slope);
  const Real resistance = (roughness / 14.8f + 2.51f * VISCOSITY / 4 / scale) / radius;
  const Real smoothness = greater(-2 * LOG_TEN_OF_TWO * log_two(resistance), splat(LEAST_SMOOTHNESS));
  return fractional_power(radius, splat(1.0f / 6)) / (smoothness * root(splat(8 * GRAVITY)));
}

// A pipe that cannot carry its flow is full.
INLINE NormalFlow normal_flow(const PartFullPipe& shape, const LoadedPipe& pipe, Real slope) {
  constexpr float STRAIN_POWER = 3.0f / 13;
  constexpr float FLATTEST = 1e-20f;
  constexpr float MOST_STRAIN = 1.00005f;  // a pipe at just its capacity passes it by the rounding of its slope
  constexpr float QUARTER_PI = 0.785398163f;
  if (pipe.flow == 0) {
    return {splat(0), splat(0)};
  }
  slope = greater(slope, splat(FLATTEST));
  const Real first_strain = pipe.unit_strain * fractional_power(slope, splat(-STRAIN_POWER / 2));
  Real strain = first_strain;
  Real fullness = COLEBROOK_ROUNDS ? splat(1) : fullness_at(strain);
  NO_UNROLL
  for (int round = 0; round < COLEBROOK_ROUNDS; ++round) {
    const Real radius = pipe.diameter * fullness * fullness * polynomial(shape.radius, fullness);
    strain = first_strain * fractional_power(equivalent_manning(pipe.roughness, radius, slope), splat(STRAIN_POWER));
    fullness = fullness_at(strain);
  }
  const Mask full = strain > MOST_STRAIN;
  const Real square = fullness * fullness;
  const Real fill = full ? splat(1) : square * polynomial(shape.fill, fullness);
  const Real area = full ? splat(QUARTER_PI) : square * fullness * polynomial(shape.area, fullness);
  return {fill, pipe.flow / (area * pipe.diameter * pipe.diameter)};
}
