#include "fibres.hpp"

#include <algorithm>

#include "devices.hpp"
#include "grid.hpp"
#include "memory.hpp"

// Pushes the registers that a call must preserve, stores the stack pointer in `from`, and resumes the stack `to`.
// swapcontext would do, but it makes a system call each time.
extern "C" __attribute__((visibility("hidden"))) void switch_stack(void** from, void* to);
asm(R"(
  .pushsection .text
switch_stack:
  push %rbp
  push %rbx
  push %r12
  push %r13
  push %r14
  push %r15
  mov %rsp, (%rdi)
  mov %rsi, %rsp
  pop %r15
  pop %r14
  pop %r13
  pop %r12
  pop %rbx
  pop %rbp
  ret
  .popsection
)");

namespace {

constexpr int kSavedRegisters = 6;
constexpr u64 kStackBytes = 1 << 20;  // twice the local memory that CUDA allows a thread
constexpr u64 kStackStagger = 192;    // keeps the tops of the stacks out of each other's cache sets

struct Fibre {
  u8* stack;
  void* stack_pointer;
  // What it brought to the meeting of its warp, and what it takes away.
  u32 lanes;
  WarpRule rule;
  u32 source_lane;
  u32 value;
  u32 result;
};

// Sets of lanes, a bit for each.
struct Warp {
  u32 alive;
  u32 ready;
  u32 at_meeting;
};

struct Barrier {
  u32 site;
  u32 arrived;
  u32 in_favour;
};

Fibre fibres[kMostThreadsInBlock];
Warp warps[kMostThreadsInBlock / kWarpSize];
u32 warp_count;
u32 threads_alive;
u32 running;
u32 favoured_warp;
Barrier barrier;
Votes last_votes;
bool backwards;
u32 direction_seed;
const Kernel* running_kernel;
Thread* block_threads;
void* launcher_stack_pointer;

u32 lowest_lane(u32 lanes) { return __builtin_ctz(lanes); }

u32 highest_lane(u32 lanes) { return kWarpSize - 1 - __builtin_clz(lanes); }

// A warp runs as far ahead of the others as it can, which is when a missing barrier does most harm.
u32 take_next_ready() {
  for (u32 tried = 0; tried < warp_count; ++tried) {
    if (Warp& warp = warps[favoured_warp]; warp.ready) {
      const u32 lane = backwards ? highest_lane(warp.ready) : lowest_lane(warp.ready);
      warp.ready &= ~(1u << lane);
      return favoured_warp * kWarpSize + lane;
    }
    favoured_warp = (favoured_warp + (backwards ? warp_count - 1 : 1)) % warp_count;
  }
  abandon_launch(CUDA_ERROR_LAUNCH_FAILED,
                 "deadlock: its threads wait for each other at different barriers or shuffles");
}

void hand_on() {
  const u32 previous = running;
  running = take_next_ready();
  if (running != previous) {
    switch_stack(&fibres[previous].stack_pointer, fibres[running].stack_pointer);
  }
}

// The direction changes irregularly, so that no loop always sees the same one.
void choose_direction() {
  constexpr u32 kMultiplier = 1664525;
  constexpr u32 kIncrement = 1013904223;
  direction_seed = direction_seed * kMultiplier + kIncrement;
  backwards = direction_seed >> 31;
  favoured_warp = backwards ? warp_count - 1 : 0;
}

// As on a GPU, nobody waits for a thread that has returned.
void open_barrier_if_full() {
  if (barrier.arrived < threads_alive) {
    return;
  }
  last_votes = {barrier.in_favour, barrier.arrived - barrier.in_favour};
  barrier = {};
  for (u32 index = 0; index < warp_count; ++index) {
    warps[index].ready = warps[index].alive;
  }
  choose_direction();
}

u32 combine(WarpRule rule, u32 first, u32 second) {
  switch (rule) {
    case WarpRule::kSum:
      return first + second;
    case WarpRule::kAnd:
      return first & second;
    case WarpRule::kXor:
      return first ^ second;
    case WarpRule::kMin:
      return std::min(first, second);
    case WarpRule::kMax:
      return std::max(first, second);
    case WarpRule::kSignedMin:
      return std::min<s32>(first, second);
    case WarpRule::kSignedMax:
      return std::max<s32>(first, second);
    default:
      return first | second;
  }
}

u32 lanes_that_brought(u32 value, const Fibre* lanes, u32 present) {
  u32 found = 0;
  for (u32 rest = present; rest; rest &= rest - 1) {
    found |= u32(lanes[lowest_lane(rest)].value == value) << lowest_lane(rest);
  }
  return found;
}

// What all the lanes receive, under a rule that gives them all the same.
u32 common_result(WarpRule rule, const Fibre* lanes, u32 present) {
  if (rule == WarpRule::kBallot) {
    return lanes_that_brought(true, lanes, present);
  }
  u32 result = lanes[lowest_lane(present)].value;
  for (u32 rest = present & (present - 1); rest; rest &= rest - 1) {
    result = combine(rule, result, lanes[lowest_lane(rest)].value);
  }
  return result;
}

// Ends the meeting at which `lane` waits, if all the lanes that it names have come to the same one.
void close_meeting_if_full(u32 warp_index, u32 lane) {
  Warp& warp = warps[warp_index];
  Fibre* lanes = fibres + warp_index * kWarpSize;
  const u32 present = lanes[lane].lanes & warp.alive;
  if (present & ~warp.at_meeting) {
    return;
  }
  const WarpRule rule = lanes[lane].rule;
  const u32 common = rule == WarpRule::kShuffle ? 0 : common_result(rule, lanes, present);
  for (u32 rest = present; rest; rest &= rest - 1) {
    Fibre& fibre = lanes[lowest_lane(rest)];
    if (fibre.lanes != lanes[lane].lanes || fibre.rule != rule) {
      return;
    }
    if (rule == WarpRule::kShuffle) {
      fibre.result = present >> fibre.source_lane & 1 ? lanes[fibre.source_lane].value : kPoison;
    } else {
      fibre.result = rule == WarpRule::kMatch ? lanes_that_brought(fibre.value, lanes, present) : common;
    }
  }
  warp.at_meeting &= ~present;
  warp.ready |= present;
}

void run_thread() {
  Thread& thread = block_threads[running];
  running_kernel->run(thread);
  Warp& warp = warps[thread.warp];
  warp.alive &= ~(1u << thread.lane);
  threads_alive -= 1;
  if (threads_alive == 0) {
    switch_stack(&fibres[running].stack_pointer, launcher_stack_pointer);
  }
  for (u32 rest = warp.at_meeting; rest; rest = (rest & (rest - 1)) & warp.at_meeting) {
    close_meeting_if_full(thread.warp, lowest_lane(rest));
  }
  open_barrier_if_full();
  hand_on();
}

// Lays out a stack from which switch_stack returns into run_thread, aligned as if that had been called.
void prepare_fibre(u32 index) {
  Fibre& fibre = fibres[index];
  if (!fibre.stack) {
    fibre.stack = map_with_margins(kStackBytes);
  }
  void** top = reinterpret_cast<void**>(fibre.stack + kStackBytes - index * kStackStagger);
  *--top = nullptr;
  *--top = reinterpret_cast<void*>(run_thread);
  fibre.stack_pointer = top - kSavedRegisters;
}

}  // namespace

void run_as_fibres(const Kernel& kernel, Thread* threads, u32 count) {
  running_kernel = &kernel;
  block_threads = threads;
  threads_alive = count;
  warp_count = (count + kWarpSize - 1) / kWarpSize;
  barrier = {};
  std::fill_n(warps, warp_count, Warp{});
  for (u32 index = 0; index < count; ++index) {
    prepare_fibre(index);
    Warp& warp = warps[index / kWarpSize];
    warp.alive |= 1u << index % kWarpSize;
    warp.ready = warp.alive;
  }
  backwards = true;
  direction_seed = threads->block->index.x;
  favoured_warp = warp_count - 1;
  running = take_next_ready();
  switch_stack(&launcher_stack_pointer, fibres[running].stack_pointer);
}

Votes wait_for_block(Thread&, u32 site, bool vote) {
  if (barrier.arrived && barrier.site != site) {
    abandon_launch(CUDA_ERROR_LAUNCH_FAILED, "the threads of a block wait at different barriers");
  }
  barrier.site = site;
  barrier.arrived += 1;
  barrier.in_favour += vote;
  open_barrier_if_full();
  hand_on();
  return last_votes;
}

u32 wait_for_warp(Thread& thread, u32 lanes, WarpRule rule, u32 value, u32 source_lane) {
  if (!(lanes >> thread.lane & 1)) {
    abandon_launch(CUDA_ERROR_LAUNCH_FAILED, "a thread is missing from the mask of its own shuffle or vote");
  }
  Fibre& fibre = fibres[running];
  fibre.lanes = lanes;
  fibre.rule = rule;
  fibre.source_lane = source_lane;
  fibre.value = value;
  warps[thread.warp].at_meeting |= 1u << thread.lane;
  close_meeting_if_full(thread.warp, thread.lane);
  hand_on();
  return fibre.result;
}
