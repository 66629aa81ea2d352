// Lays one pipe below its feeders. gpusewer/physics/laying.py is the same in NumPy.
#pragma once
#include "shared/physics/limits.cuh"

// What the feeders leave to a pipe. Both are very negative where it has none.
template <class T>
struct Junction {
  T deepest_feeder;
  T least_start;  // by gravity, under the rule on crowns or inverts
};

template <class T>
struct Pump {
  bool allowed;
  Truth<T> wished;  // else it is built only where the pipe would lie too deep
  T min_lift;       // m; a wish for less is not granted
  T max_lift;       // m
};

template <class T>
struct LaidPipe {
  T start;
  T end;
  T lift;    // m, where it is pumped
  T excess;  // m by which it lies too deep
  Truth<T> pumped;
};

template <class T>
INLINE T lifted_start(T free_start, const Junction<T>& junction, T max_lift) {
  return greater(free_start, junction.deepest_feeder - max_lift);
}

template <class T>
INLINE T lift_to(T start, const Junction<T>& junction) {
  return greater(junction.deepest_feeder - start, T{});
}

// `free_start` is where the pipe would start with no feeders. It ends as high as it can.
template <class T>
INLINE LaidPipe<T> lay_pipe(const DepthLimits<T>& limits, T free_start, const Junction<T>& junction,
                            const Pump<T>& pump) {
  LaidPipe<T> laid = {};
  laid.start = greater(free_start, junction.least_start);
  if (pump.allowed) {
    const T lifted = lifted_start(free_start, junction, pump.max_lift);
    laid.lift = lift_to(lifted, junction);
    const Truth<T> gains = junction.least_start - lifted > Tolerance<T>::LIFT;
    const Truth<T> granted = pump.wished & (laid.lift >= pump.min_lift);
    const Truth<T> forced = junction.least_start - limits.deepest_start > Tolerance<T>::DEPTH;
    laid.pumped = gains & (granted | forced);
    laid.start = laid.pumped ? lifted : laid.start;
  }
  laid.end = highest_end(limits, laid.start);
  const T too_deep = laid.start - limits.deepest_start;
  laid.excess = too_deep > Tolerance<T>::DEPTH ? too_deep : T{};
  return laid;
}

// The metres by which a feeder drops too far into its manhole.
template <class T>
INLINE T drop_excess(T height, T max_drop) {
  return height - max_drop > Tolerance<T>::HEIGHT ? height - max_drop : T{};
}
