// What the driver and a translated kernel know of each other. It includes nothing, so that kernels compile quickly.
#pragma once

using u8 = unsigned char;
using u16 = unsigned short;
using u32 = unsigned int;
using u64 = unsigned long long;
using u128 = unsigned __int128;
using s8 = signed char;
using s16 = short;
using s32 = int;
using s64 = long long;
using s128 = __int128;
using f32 = float;
using f64 = double;

#define INLINE static inline __attribute__((always_inline))
#define OUT_OF_LINE static __attribute__((noinline))
#define BITS(Type, value) __builtin_bit_cast(Type, value)

constexpr u32 kWarpSize = 32;

struct Dimensions {
  u32 x;
  u32 y;
  u32 z;
};

// What a lane receives when the lanes of a warp meet.
enum class WarpRule { kShuffle, kBallot, kMatch, kSum, kAnd, kOr, kXor, kMin, kMax, kSignedMin, kSignedMax };

// How the threads that met at a barrier voted.
struct Votes {
  u32 in_favour;
  u32 against;
};

// The site of a barrier that threads may reach through different instructions.
constexpr u32 kAnySite = 0;

struct Thread;

// What the threads of the running block have in common.
struct Block {
  Dimensions index;
  Dimensions size;
  Dimensions grid;
  u64 address_tag;  // a device address, less this, is the host address of the same byte
  u8* shared;
  u32 dynamic_shared_bytes;
  u8* const* parameters;
  const u64* variables;  // device addresses, in the order of Kernel::variable_names

  Votes (*wait_for_block)(Thread& thread, u32 site, bool vote);
  u32 (*wait_for_warp)(Thread& thread, u32 lanes, WarpRule rule, u32 value, u32 source_lane);
  void (*trap)();
};

struct Thread {
  const Block* block;
  Dimensions index;
  u32 lane;
  u32 warp;
  u64 instructions;
  u64 float64_instructions;
  u64 misalignment;  // not zero once an address was no multiple of the size of its access
};

// Each compiled kernel exports one of these, as `kernel`.
struct Kernel {
  void (*run)(Thread& thread);
  bool threads_meet;  // at a barrier, shuffle or vote, so that each needs a fibre
  u32 most_threads;
  u32 static_shared_bytes;
  u32 parameter_count;
  const u32* parameter_bytes;
  u32 variable_count;
  const char* const* variable_names;
};
