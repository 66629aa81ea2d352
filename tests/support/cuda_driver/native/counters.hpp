// What the devices have done since the counters were last reset.
#pragma once

#include <string>

#include "kernel.hpp"

// Python reads these in place. Traffic in control.py has the same fields.
struct Traffic {
  u64 uploads;
  u64 uploaded_bytes;
  u64 downloads;
  u64 downloaded_bytes;
  u64 allocations;
  u64 allocated_bytes;
};

extern "C" Traffic stand_in_traffic;

// The work of one launch.
struct Work {
  u64 instructions;
  u64 float64_instructions;
  u64 longest_thread;  // in instructions
};

void count_launch(const std::string& kernel, Dimensions grid, Dimensions block, const Work& work);
