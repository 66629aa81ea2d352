// The limits on a pipe's depth. gpusewer/physics/limits.py is the same in NumPy.
// All of the physics is written for any number type T: double, float, or a Real with a candidate in each lane.
// Depths are metres below the ground, to the invert.
#pragma once
#include "shared/numbers.cuh"

// Rounding that does not count, in metres.
template <class T>
struct Tolerance {
  static constexpr float DEPTH = 1e-5f;
  static constexpr float HEIGHT = 1e-5f;  // of a drop, or of a lift into an outfall
  static constexpr float LIFT = 1e-3f;    // the least that a pump must gain
};

template <>
struct Tolerance<double> {
  static constexpr double DEPTH = 2e-10;
  static constexpr double HEIGHT = 1e-9;
  static constexpr double LIFT = 0;
};

constexpr float DEEPEST = 1e4f;  // m; stands for "no limit" on a depth

// Where one pipe of one size may lie.
template <class T>
struct DepthLimits {
  T shallowest_start;
  T deepest_start;
  T shallowest_end;
  T deepest_end;
  T least_deepening;  // from its start to its end, at its least slope
  T most_deepening;
};

template <class T>
struct Interval {
  T least;
  T most;
};

template <class T>
INLINE Interval<T> overlap(Interval<T> one, Interval<T> other) {
  return {greater(one.least, other.least), lesser(one.most, other.most)};
}

// The depths of one end at which the whole pipe keeps its cover, under ground that sags and humps between manholes.
template <class T>
INLINE Interval<T> covered_depths(Interval<T> cover, T diameter, T sag, T hump) {
  return {cover.least + diameter + sag, cover.most + diameter - hump};
}

template <class T>
INLINE T highest_start(const DepthLimits<T>& limits, T end) {
  return greater(limits.shallowest_start, end - limits.most_deepening);
}

template <class T>
INLINE T highest_end(const DepthLimits<T>& limits, T start) {
  return greater(limits.shallowest_end, start + limits.least_deepening);
}

// The limits come out tight: where the size fits, every start between them has a valid end.
template <class T>
INLINE DepthLimits<T> depth_limits(Interval<T> start, Interval<T> end, Interval<T> fall, T ground_fall) {
  DepthLimits<T> limits;
  limits.shallowest_start = start.least;
  limits.shallowest_end = end.least;
  limits.deepest_end = end.most;
  limits.least_deepening = lesser(lesser(fall.least, fall.most) - ground_fall, T(DEEPEST));
  limits.most_deepening = fall.most - ground_fall;
  limits.shallowest_start = highest_start(limits, limits.shallowest_end);
  limits.shallowest_end = highest_end(limits, limits.shallowest_start);
  limits.deepest_start = lesser(start.most, end.most - limits.least_deepening);
  return limits;
}

// A misfit is 0 where a size fits, and otherwise grows with how badly it does not.
template <class T>
INLINE T slope_misfit(Interval<T> fall) {
  return fall.least > fall.most + Tolerance<T>::DEPTH ? 2 - fall.most / fall.least : T{};
}

template <class T>
INLINE T depth_misfit(const DepthLimits<T>& limits) {
  const T LEAST_MISFIT = 1e-3;
  const T start_too_deep = limits.shallowest_start - limits.deepest_start;
  const T too_deep = greater(start_too_deep, limits.shallowest_end - limits.deepest_end);
  return too_deep > Tolerance<T>::DEPTH ? too_deep + LEAST_MISFIT : T{};
}
