#include "grid.hpp"

#include <setjmp.h>
#include <signal.h>

#include <algorithm>

#include "devices.hpp"
#include "failure.hpp"
#include "fibres.hpp"
#include "float_modes.hpp"
#include "memory.hpp"

namespace {

constexpr u32 kSharedAlignment = 16;

Thread threads[kMostThreadsInBlock];
sigjmp_buf launch_start;
CUresult abandoned_with;
const char* abandoned_because;
thread_local bool in_kernel;

// While it lives, a bad address in a kernel ends the launch and not the process.
class FaultCatcher {
 public:
  FaultCatcher() {
    struct sigaction action = {};
    action.sa_handler = on_fault;
    action.sa_flags = SA_NODEFER | SA_ONSTACK;
    sigaction(SIGSEGV, &action, &usual_segv_);
    sigaction(SIGBUS, &action, &usual_bus_);
    in_kernel = true;
  }

  ~FaultCatcher() {
    in_kernel = false;
    restore();
  }

 private:
  static void restore() {
    sigaction(SIGSEGV, &usual_segv_, nullptr);
    sigaction(SIGBUS, &usual_bus_, nullptr);
  }

  static void on_fault(int) {
    if (in_kernel) {
      abandon_launch(CUDA_ERROR_ILLEGAL_ADDRESS,
                     "an illegal memory access: out of bounds, or through a pointer of the host or of another device");
    }
    restore();  // the fault of another host thread will come again, and go where it belongs
  }

  static inline struct sigaction usual_segv_;
  static inline struct sigaction usual_bus_;
};

u64 volume(Dimensions size) { return u64(size.x) * size.y * size.z; }

Dimensions position(u64 index, Dimensions size) {
  return {u32(index % size.x), u32(index / size.x % size.y), u32(index / size.x / size.y)};
}

void trap() { abandon_launch(CUDA_ERROR_LAUNCH_FAILED, "it ran into a trap or a failed assertion"); }

void run_block(const Kernel& kernel, u32 thread_count, Work& work) {
  if (kernel.threads_meet) {
    run_as_fibres(kernel, threads, thread_count);
  } else {
    for (u32 index = thread_count; index-- > 0;) {
      kernel.run(threads[index]);
    }
  }
  for (u32 index = 0; index < thread_count; ++index) {
    Thread& thread = threads[index];
    if (thread.misalignment) {
      abandon_launch(CUDA_ERROR_MISALIGNED_ADDRESS, "misaligned address");
    }
    work.instructions += thread.instructions;
    work.float64_instructions += thread.float64_instructions;
    work.longest_thread = std::max(work.longest_thread, thread.instructions);
    thread.instructions = 0;
    thread.float64_instructions = 0;
  }
}

// Blocks and threads run backwards, so that a kernel which relies on their order fails.
Work run_blocks(const Kernel& kernel, Block& block, u32 shared_bytes) {
  const u32 thread_count = volume(block.size);
  for (u32 index = 0; index < thread_count; ++index) {
    threads[index] = {&block, position(index, block.size), index % kWarpSize, index / kWarpSize};
  }
  Work work = {};
  for (u64 index = volume(block.grid); index-- > 0;) {
    block.index = position(index, block.grid);
    poison(block.shared, shared_bytes);
    run_block(kernel, thread_count, work);
  }
  return work;
}

}  // namespace

void abandon_launch(CUresult code, const char* explanation) {
  abandoned_with = code;
  abandoned_because = explanation;
  siglongjmp(launch_start, 1);
}

Work run_grid(const Kernel& kernel, Block block) {
  // A block's shared memory ends at the margin, so that a kernel which was given too little faults.
  static u8* const shared_end = map_with_margins(kMostSharedBytes) + kMostSharedBytes;
  const u32 asked_bytes = kernel.static_shared_bytes + block.dynamic_shared_bytes;
  const u32 shared_bytes = (asked_bytes + kSharedAlignment - 1) / kSharedAlignment * kSharedAlignment;
  block.shared = shared_end - shared_bytes;
  block.wait_for_block = wait_for_block;
  block.wait_for_warp = wait_for_warp;
  block.trap = trap;

  const FaultCatcher catcher;
  const u32 usual_mode = __builtin_ia32_stmxcsr();
  if (sigsetjmp(launch_start, false)) {
    __builtin_ia32_ldmxcsr(usual_mode);
    throw Failure{abandoned_with, abandoned_because};
  }
  __builtin_ia32_ldmxcsr(kKernelMode);
  const Work work = run_blocks(kernel, block, shared_bytes);
  __builtin_ia32_ldmxcsr(usual_mode);
  return work;
}
