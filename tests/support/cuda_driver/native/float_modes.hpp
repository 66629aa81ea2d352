// How floating-point instructions round, and whether they flush denormals. The processor keeps both in its MXCSR
// register.
//
// Kernels run in the mode of CuPy's float32, so that those instructions are plain operators. All others come here.
#pragma once

#include "kernel.hpp"

constexpr u32 kNeverTrap = 0x1f80;
constexpr u32 kFlushDenormals = 0x8040;  // results and operands
constexpr u32 kRoundToNearest = 0;
constexpr u32 kRoundDown = 0x2000;
constexpr u32 kRoundUp = 0x4000;
constexpr u32 kRoundTowardsZero = 0x6000;
constexpr u32 kKernelMode = kNeverTrap | kFlushDenormals | kRoundToNearest;

template <typename Result, typename Operation, typename... Operands>
OUT_OF_LINE Result in_mode(u32 mode, Operation operation, volatile Operands... operands) {
  // Operands and result are volatile, which keeps the operation between the two changes of mode.
  const u32 earlier_mode = __builtin_ia32_stmxcsr();
  __builtin_ia32_ldmxcsr((earlier_mode & ~kFlushDenormals) | mode);
  const volatile Result result = operation(operands...);
  __builtin_ia32_ldmxcsr(earlier_mode);
  return result;
}

// These look at the bits without the sign, since a comparison would flush its operands.
INLINE bool is_denormal(f64 value) { return (BITS(u64, value) << 1) - 1 < (BITS(u64, __DBL_MIN__) << 1) - 1; }
INLINE bool is_denormal(f32 value) { return (BITS(u32, value) << 1) - 1 < (BITS(u32, __FLT_MIN__) << 1) - 1; }
INLINE bool is_denormal(_Float16) { return false; }  // the processor flushes none

// Changing the mode is slow, and is needed only if an operand is a denormal or the result may have been one.
template <typename Result, typename Operation, typename... Operands>
OUT_OF_LINE Result keeping_denormals(Operation operation, Operands... operands) {
  const Result result = operation(operands...);
  const bool may_be_flushed = !__is_same(Result, bool) && result == 0;
  if (may_be_flushed || (is_denormal(operands) || ...)) {
    return in_mode<Result>(kRoundToNearest, operation, operands...);
  }
  return result;
}
