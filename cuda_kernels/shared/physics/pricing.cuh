// What a laid pipe costs. gpusewer/physics/pricing.py is the same in NumPy.
// `prices` belongs to one pipe of one size, and has pipe(depth), manhole(depth), pump(height) and drop(height).
#pragma once
#include "shared/physics/laying.cuh"

// `mean_bulge` is what the ground between the manholes adds to the mean of the two depths.
template <class Prices, class T>
INLINE T trench_cost(const Prices& prices, T start, T end, T mean_bulge) {
  return prices.pipe((start + end) * 0.5f + mean_bulge);
}

// A manhole goes down to the deepest pipe that meets in it.
template <class Prices, class T>
INLINE T manhole_cost(const Prices& prices, T start, T deepest_other) {
  return prices.manhole(greater(start, deepest_other));
}

template <class Prices, class T>
INLINE T pump_cost(const Prices& prices, const LaidPipe<T>& laid) {
  return laid.pumped ? prices.pump(laid.lift) : T{};
}

// A pipe that ends deeper than `outfall_depth` is pumped into its outfall.
template <class Prices, class T>
INLINE T outfall_pump_cost(const Prices& prices, T end, T outfall_depth) {
  const T lift = end - outfall_depth;
  return lift > Tolerance<T>::HEIGHT ? prices.pump(lift) : T{};
}

// `prices` is the feeder's.
template <class Prices, class T>
INLINE T drop_cost(const Prices& prices, T height, T threshold) {
  return height > threshold + Tolerance<T>::HEIGHT ? prices.drop(height) : T{};
}
