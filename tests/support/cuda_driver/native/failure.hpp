// How a call fails: with one of CUDA's codes, and an explanation that CuPy then shows as that code's text.
#pragma once

#include <cuda.h>

#include <mutex>
#include <string>

// The runtime's codes have the same numbers as the driver's, so that one type serves both.
struct Failure {
  CUresult code;
  std::string explanation;
};

constexpr CUresult kInsufficientDriver = CUresult(35);  // only the runtime has a name for it

inline thread_local Failure last_failure;

inline void require(bool condition, CUresult code, const char* explanation) {
  if (!condition) {
    throw Failure{code, explanation};
  }
}

// One call at a time uses the devices. Nothing that holds this may call Python, whose own lock the next caller may
// hold.
inline std::mutex device_mutex;

template <typename Body>
CUresult status_without_lock(Body body) {
  try {
    body();
    return CUDA_SUCCESS;
  } catch (const Failure& failure) {
    last_failure = failure;
    return failure.code;
  }
}

template <typename Body>
CUresult status_of(Body body) {
  const std::lock_guard lock(device_mutex);
  return status_without_lock(body);
}
