// On a GPU a team is one block of whole warps.
#pragma once

constexpr int WARP = 32;
constexpr int LARGEST_BLOCK = 256;
constexpr unsigned WHOLE_WARP = 0xffffffffu;

INLINE double swap_lanes(double value, int distance) { return __shfl_xor_sync(WHOLE_WARP, value, distance); }

INLINE Contender swap_lanes(Contender own, int distance) {
  Contender other;
  other.cost = swap_lanes(own.cost, distance);
  other.violation = __shfl_xor_sync(WHOLE_WARP, own.violation, distance);
  other.place = __shfl_xor_sync(WHOLE_WARP, own.place, distance);
  return other;
}

struct Team {
  int group;

  // This thread's share of the places 0, stride, 2 * stride, ... below `count`.
  MEMBER Places share(int count, int stride = 1) const {
    return {int(threadIdx.x) * stride, count, int(blockDim.x) * stride};
  }

  MEMBER bool leads() const { return threadIdx.x == 0; }

  // After this, each thread sees what the others wrote before it.
  MEMBER void sync() const { __syncthreads(); }

  // Combines one value of each thread, first within warps and then across them. Every thread gets the same answer.
  template <class Value, class Combine>
  MEMBER Value reduce(Value value, Combine combine) const {
    __shared__ Value of_warps[LARGEST_BLOCK / WARP];
    for (int distance = WARP / 2; distance > 0; distance /= 2) {
      value = combine(value, swap_lanes(value, distance));
    }
    if (threadIdx.x % WARP == 0) {
      of_warps[threadIdx.x / WARP] = value;
    }
    sync();
    value = of_warps[0];
    NO_UNROLL
    for (int warp = 1; warp < blockDim.x / WARP; ++warp) {
      value = combine(value, of_warps[warp]);
    }
    sync();
    return value;
  }
};

// Asking for only one block on a multiprocessor lets the compiler use registers rather than spill.
#define KERNEL(name, Arguments)                                                                                      \
  extern "C" __global__ void __launch_bounds__(LARGEST_BLOCK, 1) name##_kernel(Launch launch, Arguments arguments) { \
    name(Team{launch.first_group + int(blockIdx.x)}, launch, arguments);                                             \
  }
