// Runs kernels on the CPU's cores. Groups never read each other, so a thread takes a whole group through every
// step with no barrier, its data stays in that core's cache, and the thread count cannot change a result.
#pragma once
#include <pthread.h>

#include "arguments.hpp"

struct Call {
  void (*kernel)(const long long*);
  long long items;
  long long slots[32];  // group, first, last, step, then the kernel's own arguments
};

struct Work {
  const Call* calls;
  int call_count, groups, slices, slice, repeats;
  unsigned step;
  int next;
};

static void* work_through(void* shared) {
  Work& work = *(Work*)shared;
  Call calls[8];
  for (int k = 0; k < work.call_count; ++k) calls[k] = work.calls[k];
  for (int unit; (unit = __atomic_fetch_add(&work.next, 1, __ATOMIC_RELAXED)) < work.groups * work.slices;)
    for (int repeat = 0; repeat < work.repeats; ++repeat)
      for (int k = 0; k < work.call_count; ++k) {
        const int first = unit % work.slices * work.slice, rest = (int)calls[k].items - first;
        const int place[] = {unit / work.slices, first, first + (rest < work.slice ? rest : work.slice), int(work.step + repeat)};
        for (int i = 0; i < 4; ++i) __builtin_memcpy(calls[k].slots + i, place + i, 4);
        calls[k].kernel(calls[k].slots);
      }
  return nullptr;
}

// A lone kernel may also be cut into slices of `slice` items.
extern "C" void run(const Call* calls, int call_count, int groups, int slice, unsigned step, int repeats, int threads) {
  const int slices = slice ? int((calls[0].items + slice - 1) / slice) : 1;
  Work work = {calls, call_count, groups, slices, slice ? slice : 0x7fffffff, repeats, step, 0};
  pthread_t helpers[1024];
  pthread_attr_t roomy;
  pthread_attr_init(&roomy);
  pthread_attr_setstacksize(&roomy, 4 << 20);
  int started = 0;
  while (started + 1 < threads && started + 1 < groups * slices && started < 1024 &&
         !pthread_create(helpers + started, &roomy, work_through, &work))
    ++started;
  work_through(&work);
  while (started) pthread_join(helpers[--started], nullptr);
  pthread_attr_destroy(&roomy);
}

extern "C" int lanes() { return LANES; }
