// The pretended machine: how many devices it has, what they are like, and which one a host thread is using.
#pragma once

#include "kernel.hpp"

// Python changes these in place. Settings in control.py has the same fields.
struct Settings {
  s64 device_count;
  s64 memory_limit;        // bytes on each device
  s64 compute_capability;  // 86 for 8.6
  s64 multiprocessors;
  s64 driver_version;  // 13000 for 13.0
};

extern "C" Settings stand_in_settings;

constexpr u32 kMostThreadsInBlock = 1024;
constexpr u32 kMostThreadsInMultiprocessor = 1536;
constexpr u32 kMostBlocksInMultiprocessor = 16;
constexpr Dimensions kLargestBlock = {1024, 1024, 64};
constexpr Dimensions kLargestGrid = {0x7fffffff, 0xffff, 0xffff};
constexpr u32 kUsualSharedBytes = 48 * 1024;
constexpr u32 kMostSharedBytes = 99 * 1024;  // for a kernel that asks for more than the usual

// Both fail if the runtime could use no device.
int current_device();
void check_device(int device);
